import pytest

from vdenoise.stages import registry


@pytest.fixture(autouse=True)
def fresh_registry():
    registry._plugins.cache_clear()
    yield
    registry._plugins.cache_clear()


@pytest.fixture
def offer(tmp_path, monkeypatch, request):
    """Installs a package with these entry points, in which HERE stands for the test's module."""

    def offer(package, *lines):
        info = tmp_path / f"{package}-1.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1\n")
        entries = "\n".join(["[vdenoise.stages]", *lines])
        (info / "entry_points.txt").write_text(entries.replace("HERE", request.module.__name__))
        monkeypatch.syspath_prepend(tmp_path)

    return offer
