from tests.cli.commands import vdenoise  # noqa: F401
from tests.pipeline.conftest import cheap_stages, plugin_folder, processes  # noqa: F401
