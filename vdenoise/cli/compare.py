"""The command `vdenoise compare`."""

from pathlib import Path
from typing import Annotated

import typer

from vdenoise.cli import options as shared
from vdenoise.cli.options import SOURCE_HELP, option
from vdenoise.cli.waiting import showing_progress


def compare(
    reference: Annotated[str, typer.Argument(metavar="A", help=f"The reference. {SOURCE_HELP}")],
    other: Annotated[str, typer.Argument(metavar="B", help="What is scored against it.")],
    per_frame: Annotated[bool, option("Print a line for each frame too.", None, "--per-frame")] = False,
    as_json: Annotated[bool, option("Print everything as JSON.", None, "--json")] = False,
    plot: Annotated[Path | None, option("Draw the scores by frame.", "FILE.png", callback=shared.png_name)] = None,
    offset: Annotated[str | None, option("B begins at this frame or time of A; either may end first.", "AT")] = None,
    clip: Annotated[bool, option("Clip floats to black and white first, as papers do.", None, "--clip")] = False,
    salvage: shared.Salvage = False,
    overwrite: shared.Overwrite = False,
) -> None:
    """Score B against A by PSNR and SSIM."""
    from vdenoise.compare.comparison import Comparison
    from vdenoise.pipeline.jobs.saving import check_free, save_file

    if plot:
        check_free(plot, overwrite)
    with showing_progress() as progress:
        scores = Comparison(reference, other, offset, clip, salvage).run(progress, plot)
    if plot:
        save_file(plot, scores.plot_png())
    print(scores.to_json() if as_json else scores.describe(per_frame))
