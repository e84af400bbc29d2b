import pytest

from tests.browsers import browser  # noqa: F401
from tests.cli.commands import vdenoise  # noqa: F401
from tests.pipeline.conftest import cheap_stages, plugin_folder  # noqa: F401


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mean.yaml").write_text("stages: [mean]")
    return tmp_path
