import os
import subprocess
import sys
import zipfile
from pathlib import Path

from pydantic import BaseModel

from vdenoise.pipeline.config.presets import preset_names
from vdenoise.plugin import Filter
from vdenoise.stages.plugin_adapter import _KINDS

ROOT = Path(__file__).parents[1]


def test_the_wheel_carries_all_it_needs(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path)
        sources = (path for path in (ROOT / "vdenoise").rglob("*.*") if "__pycache__" not in path.parts)
        assert {path.relative_to(ROOT).as_posix() for path in sources} <= set(wheel.namelist())
    code = "import vdenoise.pipeline.config.presets as p; print(p.__file__, *p.preset_names())"
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    found, *presets = subprocess.check_output(
        [sys.executable, "-c", code], cwd=tmp_path, env=environment, text=True
    ).split()
    assert Path(found).is_relative_to(tmp_path)
    assert presets == list(preset_names())


def test_no_further_name_is_taken_from_the_settings_of_plugins():
    names = {name for _, adapter in _KINDS.values() for name in dir(adapter)} | set(dir(Filter))
    taken = {name for name in names - set(dir(BaseModel)) if not name.startswith("_")} - {"denoise", "needs_estimate"}
    manual = (ROOT / "docs" / "plugins.md").read_text(encoding="utf-8")
    assert len(taken) == 12 and all(f"`{name}`" in manual for name in taken)
