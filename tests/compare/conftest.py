from tests.preview.conftest import cheap_stages, folder, plugin_folder, vdenoise  # noqa: F401
