"""The chains that ship with vdenoise."""

from pathlib import Path

from vdenoise.errors import ConfigError
from vdenoise.names import match_name

DEFAULT_PRESET = "balanced"

_PACKAGE = Path(__file__).parents[2]
# Inside the package in a wheel, beside it in a checkout.
_FOLDER = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"


def preset_names() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.yaml"))


def preset_path(name: str) -> Path:
    if str(name).lower().endswith((".yaml", ".yml")):
        raise ConfigError(f"{name} is a config, not a preset; give it with --config")
    return _FOLDER / f"{match_name(name, preset_names(), 'preset')}.yaml"


def preset_summary(name: str) -> str:
    """Return the first line of the comment that opens the preset's file."""
    first = preset_path(name).read_text(encoding="utf-8").partition("\n")[0]
    return first.lstrip("# ") if first.startswith("#") else ""
