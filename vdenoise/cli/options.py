"""Options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from vdenoise.errors import ConfigError
from vdenoise.pipeline.config.controls import CONTROLS
from vdenoise.pipeline.config.presets import DEFAULT_PRESET, preset_names

CODECS = ["h264", "hevc", "av1", "vp9", "prores", "ffv1"]
SOURCE_HELP = "A video, an image, a folder or pattern of images, or - for y4m on a pipe."


def option(text: str, metavar: str | None = None, *names: str, **settings: Any) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, show_default=False, **settings)


def control(name: str, metavar: str = "X") -> Any:
    default, _, text = CONTROLS[name]
    return option(text if default is None else f"{text} Default: {default:g}.", metavar)


Preset = Annotated[
    str | None,
    option(f"A chain from 'vdenoise presets'. Default: {DEFAULT_PRESET}.", "NAME", autocompletion=preset_names),
]
Config = Annotated[Path | None, option("A look or a chain in YAML. Other options override it.", "FILE")]
Overrides = Annotated[
    list[str] | None,
    option("Change a setting in every such stage; STAGE.N.KEY for the Nth. Repeatable.", "STAGE.KEY=VALUE", "--set"),
]
NoiseFile = Annotated[Path | None, option("Use a profile from 'vdenoise noise --save' instead of measuring.", "FILE")]
Sigma = Annotated[float | None, control("sigma", "S")]
Strength = Annotated[float | None, control("strength")]
LumaStrength = Annotated[float | None, control("luma_strength")]
ChromaStrength = Annotated[float | None, control("chroma_strength")]
ShadowStrength = Annotated[float | None, control("shadow_strength")]
HighlightStrength = Annotated[float | None, control("highlight_strength")]
FineStrength = Annotated[float | None, control("fine_strength")]
CoarseStrength = Annotated[float | None, control("coarse_strength")]
Grain = Annotated[float | None, control("grain", "SHARE")]
Sharpen = Annotated[float | None, control("sharpen")]
Regrain = Annotated[float | None, control("regrain")]
Mask = Annotated[str | None, option("An image or a video: white is denoised, black stays as it is.", "FILE")]
KeepDefects = Annotated[
    bool | None,
    option(
        "Leave hot pixels, stripes and a fixed pattern; --remove-defects overrides a look that does.",
        None,
        "--keep-defects/--remove-defects",
    ),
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
