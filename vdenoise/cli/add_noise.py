"""The command `vdenoise add-noise`."""

import logging
import sys
from enum import StrEnum
from typing import Annotated

import typer

from vdenoise.cli import options as shared
from vdenoise.cli.display import counted, say
from vdenoise.cli.options import SOURCE_HELP, option
from vdenoise.cli.waiting import showing_progress

_NOTABLE_CLIPPING = 0.005


class Kind(StrEnum):
    WHITE = "white"
    CAMERA = "camera"


def add_noise(
    source: Annotated[str, typer.Argument(metavar="IN", help=SOURCE_HELP)],
    destination: Annotated[str, typer.Argument(metavar="OUT", help="The same kinds. OpenEXR is not clipped.")],
    sigma: Annotated[float, option("The standard deviation, in 8-bit levels at any depth.", "S")],
    kind: Annotated[Kind, option("Camera noise is smeared and stronger in the shadows. Default: white.")] = Kind.WHITE,
    seed: Annotated[int, option("The same seed gives the same noise. Default: 0.", "N", min=0)] = 0,
    start: shared.Start = None,
    end: shared.End = None,
    salvage: shared.Salvage = False,
    frame_rate: shared.FrameRate = None,
    codec: Annotated[str | None, option("h264, hevc, ffv1... Default: one that loses nothing.", "NAME")] = None,
    crf: Annotated[float | None, option("Compress at this quality, as a camera would. Default: lossless.", "N")] = None,
    pix_fmt: Annotated[str | None, option("Convert to this format first, such as gray or rgb24.", "NAME")] = None,
    overwrite: shared.Overwrite = False,
) -> None:
    """Copy IN to OUT with seeded noise added, for experiments."""
    from vdenoise.compare.metrics import psnr
    from vdenoise.compare.noisy_copy import NoiseAdder, write_noisy_copy
    from vdenoise.pipeline.clip.opening import InputOptions
    from vdenoise.video import OutputOptions

    adder = NoiseAdder(sigma, seed, camera=kind is Kind.CAMERA)
    input_options = InputOptions(start, end, salvage, frame_rate)
    options = OutputOptions(codec=codec, crf=crf, pix_fmt=pix_fmt, overwrite=overwrite)
    with showing_progress() as progress:
        plan = write_noisy_copy(source, destination, adder, input_options, options, progress)
    added = adder.added
    if (clipped := added.clipped / added.samples) >= _NOTABLE_CLIPPING:
        advice = "for unclipped noise, as in papers, write OpenEXR (noisy/%05d.exr)"
        logging.getLogger("vdenoise").warning("%s", f"{clipped:.1%} of the samples were clipped; {advice}")
    stage = "as stored" if plan.encoding.is_exact else "before compression"
    print(
        f"noise:  {kind}, seed {seed}; {stage}, sigma {added.sigma:.2f} ({psnr(added.sigma**2):.2f} dB)",
        file=sys.stderr,
    )
    say(f"output: {plan.target}: {counted(added.frames, 'frame')}, {plan.summary}")
