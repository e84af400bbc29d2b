"""The settings of a look that are numbers, under their names in Python. Importing this loads no library."""

from numbers import Real
from typing import NamedTuple

from vdenoise.errors import ConfigError

MAX_SIGMA = 255
MAX_STRENGTH = 10


class Control(NamedTuple):
    """A number from 0 to `limit`. Where the default is None, it need not be set."""

    default: float | None
    limit: float
    help: str


CONTROLS = {
    "strength": Control(1.0, MAX_STRENGTH, "Above 1 smooths more, below 1 keeps more, 0 changes nothing."),
    "luma_strength": Control(None, MAX_STRENGTH, "Replaces --strength for brightness."),
    "chroma_strength": Control(None, MAX_STRENGTH, "Replaces --strength for colour."),
    "shadow_strength": Control(1.0, MAX_STRENGTH, "Multiplies the strength in dark parts; 0 leaves their noise."),
    "highlight_strength": Control(1.0, MAX_STRENGTH, "Multiplies the strength in bright parts."),
    "fine_strength": Control(1.0, MAX_STRENGTH, "Multiplies the strength for fine grain; 0 leaves it."),
    "coarse_strength": Control(1.0, MAX_STRENGTH, "Multiplies the strength for coarse blotches."),
    "grain": Control(0.0, 1, "The share of the original grain to keep, from 0 to 1."),
    "sharpen": Control(0.0, 4, "Steepen edges without halos; 1 is moderate, and 4 the most."),
    "regrain": Control(0.0, 4, "Add fresh grain like the source's; 1 matches it, and 4 is the most."),
    "sigma": Control(None, MAX_SIGMA, "Assume white noise of this many 8-bit levels instead of measuring it."),
}


def flag_name(name: str) -> str:
    """Return a setting's name as flags and configs spell it."""
    return name.replace("_", "-")


def check_control(name: str, value: object) -> None:
    default, limit, _ = CONTROLS[name]
    if value is None and default is None:
        return
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= limit:
        words = "sigma (in 8-bit levels)" if name == "sigma" else name.replace("_", " ")
        raise ConfigError(f"{words} must be a number from 0 to {limit}, not {repr(value)[:40]}")
