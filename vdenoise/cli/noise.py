"""The command `vdenoise noise`."""

from pathlib import Path
from typing import Annotated

import typer

from vdenoise.cli import options as shared
from vdenoise.cli.options import SOURCE_HELP, option
from vdenoise.cli.waiting import showing_progress
from vdenoise.errors import ConfigError


def noise(
    source: Annotated[str, typer.Argument(metavar="IN", help=SOURCE_HELP)],
    as_json: Annotated[bool, option("Print the profile, or the scenes, as JSON.", None, "--json")] = False,
    scenes: Annotated[bool, option("List each scene with its range and noise instead.", None, "--scenes")] = False,
    plot: Annotated[Path | None, option("Draw the levels and spectra.", "FILE.png", callback=shared.png_name)] = None,
    save: Annotated[Path | None, option("Save the profile, for 'run --noise' on other clips.", "FILE")] = None,
    region: Annotated[
        str | None,
        option("Measure on this flat area of the frame at --start, such as a wall or the sky.", "WxH+LEFT+TOP"),
    ] = None,
    start: shared.Start = None,
    end: shared.End = None,
    salvage: shared.Salvage = False,
    field_order: shared.FieldOrder = None,
    overwrite: shared.Overwrite = False,
    workers: shared.Workers = None,
) -> None:
    """Measure the noise of IN and describe it."""
    from vdenoise.noise.report import describe, plot_png
    from vdenoise.pipeline.clip.opening import InputOptions
    from vdenoise.pipeline.jobs.measuring import measure_file
    from vdenoise.pipeline.jobs.saving import check_free, one_file, save_file
    from vdenoise.pipeline.jobs.scenes import find_scenes, scenes_json, scenes_table
    from vdenoise.pipeline.runtime.machine import thread_count

    input_options = InputOptions(start, end, salvage, field_order=field_order)
    if scenes:
        if plot or save or region:
            raise ConfigError(
                "--scenes only lists; for --plot, --save or --region, choose a scene by --start and --end"
            )
        with showing_progress() as progress:
            found_scenes = find_scenes(source, input_options, thread_count(workers), progress)
        print(scenes_json(found_scenes) if as_json else scenes_table(found_scenes))
        return
    outputs = [path for path in (plot, save) if path]
    for path in outputs:
        check_free(path, overwrite)
    if plot and save and one_file(plot, save):
        raise ConfigError("--plot and --save need different names")
    faults: list[str] | None = None if as_json else []
    profile = measure_file(source, input_options, thread_count(workers), outputs, faults, region)
    if save:
        save_file(save, profile.to_json().encode())
    if plot:
        save_file(plot, plot_png(profile))
    print(profile.to_json() if as_json else describe(profile))
    if faults:
        found = " and ".join(", ".join(faults).rsplit(", ", 1))
        print(f"It has {found}: try --preset film, or --preset dust to keep the grain.")
