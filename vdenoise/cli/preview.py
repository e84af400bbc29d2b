"""The command `vdenoise preview`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from vdenoise.cli import options as shared
from vdenoise.cli.display import show
from vdenoise.cli.options import option
from vdenoise.cli.waiting import showing_progress
from vdenoise.pipeline.config.controls import CONTROLS
from vdenoise.pipeline.config.presets import DEFAULT_PRESET, preset_names

_MAX_FRAMES = 250
HEADINGS = {"at": "What is shown", "preset": "Settings to try", "salvage": "Other options"}


def _to_try(name: str, metavar: str = "X") -> Any:
    return option(f"{CONTROLS[name].help} Repeatable.", metavar)


def preview(
    source: Annotated[str, typer.Argument(metavar="IN", help="A video, an image, or a folder or pattern of images.")],
    output: Annotated[
        Path, typer.Argument(metavar="OUT", help="A .html page, a .png picture or a split-screen video.")
    ],
    at: Annotated[
        str | None, option("A frame number, a time (90s, 1:30.5) or a timecode. Default: the middle.", "AT")
    ] = None,
    crop: Annotated[
        str | None,
        option("The part to show; WxH is the middle, 'full' is all. Default: as much as is quick.", "WxH+X+Y"),
    ] = None,
    frames: Annotated[
        int | None, option("How many frames. Default: 6 in a page, 25 in a video.", "N", min=1, max=_MAX_FRAMES)
    ] = None,
    brighten: Annotated[float, option("Show dark footage this much brighter, up to 6.", "STOPS")] = 0.0,
    preset: Annotated[
        list[str] | None,
        option(f"A preset to try. Repeatable. Default: {DEFAULT_PRESET}.", "NAME", autocompletion=preset_names),
    ] = None,
    config: Annotated[list[Path] | None, option("A look or a chain to try. Repeatable.", "FILE")] = None,
    strength: Annotated[
        list[float] | None, option("A strength to try. Repeatable. Default: 1; in a page also 0.7 and 1.4.", "X")
    ] = None,
    overrides: shared.Overrides = None,
    luma_strength: Annotated[list[float] | None, _to_try("luma_strength")] = None,
    chroma_strength: Annotated[list[float] | None, _to_try("chroma_strength")] = None,
    shadow_strength: Annotated[list[float] | None, _to_try("shadow_strength")] = None,
    highlight_strength: Annotated[list[float] | None, _to_try("highlight_strength")] = None,
    fine_strength: Annotated[list[float] | None, _to_try("fine_strength")] = None,
    coarse_strength: Annotated[list[float] | None, _to_try("coarse_strength")] = None,
    grain: Annotated[list[float] | None, _to_try("grain", "SHARE")] = None,
    sharpen: Annotated[list[float] | None, _to_try("sharpen")] = None,
    regrain: Annotated[list[float] | None, _to_try("regrain")] = None,
    mask: shared.Mask = None,
    keep_defects: shared.KeepDefects = None,
    sigma: shared.Sigma = None,
    noise: shared.NoiseFile = None,
    guide: shared.Guide = None,
    salvage: shared.Salvage = False,
    frame_rate: shared.FrameRate = None,
    field_order: shared.FieldOrder = None,
    overwrite: shared.Overwrite = False,
    workers: shared.Workers = None,
) -> None:
    """Try settings on a few frames, and estimate the full run.

    A page has a wipe, zoom and frame stepping. A picture shows before, after and the removed noise, enlarged.
    """
    arguments = dict(locals())

    from vdenoise.noise.report import summary
    from vdenoise.pipeline.runtime.allocator import share_freed_memory
    from vdenoise.preview.candidates import Choices
    from vdenoise.preview.outputs import write_preview
    from vdenoise.preview.request import Request

    share_freed_memory(frugal=True)
    choices = Choices(
        presets=preset or (),
        configs=config or (),
        overrides=overrides or (),
        numbers={name: arguments[name] for name in CONTROLS if name != "sigma" and arguments[name]},
        mask=mask,
        keep_defects=keep_defects,
        sigma=sigma,
        noise=noise,
        guide=guide,
        salvage=salvage,
        frame_rate=frame_rate,
        field_order=field_order,
    )
    request = Request(source, output, choices, at, frames, crop, workers)
    with showing_progress() as progress:
        made = write_preview(request, brighten, overwrite, progress)
    show(f"noise:    {summary(made.profile)}")
    show(f"preview:  {output}: {made.place}")
    for variant in made.variants:
        if variant.repairs:
            show(f"repair:   {variant.label}: {variant.repairs}")
        show(f"full run: {variant.forecast}: {variant.command}")
