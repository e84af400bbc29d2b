import os
from contextlib import ExitStack

import pytest

from tests.browsers import browser  # noqa: F401
from tests.cli.commands import vdenoise  # noqa: F401
from tests.pipeline.conftest import cheap_stages, plugin_folder, processes  # noqa: F401
from tests.pipeline.processes import ROOT
from tests.preview.conftest import folder  # noqa: F401
from tests.tune.serving import served


@pytest.fixture
def serve(plugin_folder, monkeypatch):  # noqa: F811
    """Starts a server in this process. The runs that it starts have the cheap stages too."""
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(map(str, [plugin_folder, ROOT])))
    monkeypatch.setattr("gc.freeze", lambda: None)
    with ExitStack() as stack:
        yield lambda *arguments, **options: stack.enter_context(served(*arguments, **options))
