"""Options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from vdenoise.errors import ConfigError
from vdenoise.pipeline.config.presets import DEFAULT_PRESET, preset_names

SOURCE_HELP = "A video, an image, a folder or pattern of images, or - for y4m on a pipe."


def option(text: str, metavar: str | None = None, *names: str, **settings: Any) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, show_default=False, **settings)


Preset = Annotated[
    str | None,
    option(f"A chain from 'vdenoise presets'. Default: {DEFAULT_PRESET}.", "NAME", autocompletion=preset_names),
]
Config = Annotated[Path | None, option("A chain of your own, in YAML.", "FILE")]
Overrides = Annotated[
    list[str] | None,
    option("Change a setting in every such stage; STAGE.N.KEY for the Nth. Repeatable.", "STAGE.KEY=VALUE", "--set"),
]
Sigma = Annotated[float | None, option("Assume white noise of this many 8-bit levels instead of measuring it.", "S")]
NoiseFile = Annotated[Path | None, option("Use a profile from 'vdenoise noise --save' instead of measuring.", "FILE")]
Strength = Annotated[float, option("Above 1 smooths more, below 1 keeps more, 0 changes nothing. Default: 1.", "X")]
LumaStrength = Annotated[float | None, option("Replaces --strength for brightness.", "X")]
ChromaStrength = Annotated[float | None, option("Replaces --strength for colour.", "X")]
Grain = Annotated[float, option("The share of the original grain to keep, from 0 to 1. Default: 0.", "SHARE")]
KeepDefects = Annotated[
    bool, option("Do not look for hot pixels, row and column noise or a fixed pattern.", None, "--keep-defects")
]
Guide = Annotated[str | None, option("Another denoiser's output, as the first estimate.", "FILE")]

Start = Annotated[
    str | None, option("The first frame: its number from 0, a time (90s, 1:30.5) or a timecode (01:00:05:12).", "AT")
]
End = Annotated[str | None, option("Stop before this frame, time or timecode.", "AT")]
Salvage = Annotated[bool, option("Take what decodes of a damaged input.", None, "--salvage")]
FrameRate = Annotated[str | None, option("The frame rate of images or a stack. Default: 25.", "RATE")]
FieldOrder = Annotated[
    str | None,
    option(
        "tff, bff or progressive. Default: by the flags and the picture.",
        "ORDER",
        autocompletion=lambda: ["tff", "bff", "progressive", "auto"],
    ),
]
Overwrite = Annotated[bool, option("Replace an existing output.", None, "--overwrite")]
Workers = Annotated[int | None, option("Threads (of each worker, on a cluster). Default: by cores and memory.", "N")]


def png_name(path: Path | None) -> Path | None:
    if path and path.suffix.lower() != ".png":
        raise ConfigError(f"--plot {path}: the name must end in .png")
    return path
