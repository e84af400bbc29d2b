import pytest

from tests.pipeline.processes import Processes
from vdenoise.stages import registry

_ENTRY_POINTS = """\
[vdenoise.stages]
mean = tests.pipeline.stages:Mean
gate = tests.pipeline.stages:Gate
crash = tests.pipeline.stages:Crash
"""


@pytest.fixture(scope="session")
def plugin_folder(tmp_path_factory):
    """With this folder on its path, a process has the stages of `stages.py` as a plugin."""
    folder = tmp_path_factory.mktemp("plugin")
    info = folder / "cheap_stages-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: cheap-stages\nVersion: 1\n")
    (info / "entry_points.txt").write_text(_ENTRY_POINTS)
    return folder


@pytest.fixture(autouse=True)
def cheap_stages(plugin_folder, monkeypatch):
    monkeypatch.syspath_prepend(plugin_folder)
    registry._plugins.cache_clear()
    yield
    registry._plugins.cache_clear()


@pytest.fixture
def processes(plugin_folder, tmp_path):
    with Processes(plugin_folder, tmp_path) as started:
        yield started
