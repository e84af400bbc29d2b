"""A file job's part in AV1's grain synthesis: choosing it for the output, and writing a grain table."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from vdenoise.errors import ConfigError
from vdenoise.pipeline.config.settings import Settings
from vdenoise.pipeline.jobs.saving import check_free, one_file, save_file
from vdenoise.pipeline.segments.grain import joined
from vdenoise.pipeline.segments.store import Outcome
from vdenoise.video import OutputPlan, Source, is_media
from vdenoise.video.write.av1.table import grain_table


def with_grain(plan: OutputPlan, settings: Settings, table: Path | None) -> OutputPlan:
    """Return the plan with its grain table, and with fresh grain left to the decoder where that can add it."""
    encoding, notices = plan.encoding, list(plan.notices)
    regrained = [one for one in settings.variants if one.regrain]
    if table:
        if str(table) == "-" or is_media(table):
            raise ConfigError(f"the grain table is a text file; give it a name like grain.tbl, not {table}")
        check_free(table, plan.overwrite)
        if plan.destination and plan.destination.parent.is_dir() and one_file(table, plan.destination):
            raise ConfigError("the grain table and the output need different names")
        notices += ["with both regrain and its grain table, the film would get its grain twice"] * bool(regrained)
    if regrained and encoding.encoder.codec == "av1" and not encoding.lossless:
        if "film-grain" in str(encoding.options):
            raise ConfigError("regrain and the encoder's own film-grain exclude each other")
        if any(one.mask for one in regrained):
            notices.append("AV1's grain synthesis cannot follow a mask, so the grain is encoded and takes more bits")
        else:
            encoding = replace(encoding, synthesises_grain=True)
    return replace(plan, encoding=encoding, notices=tuple(notices), grain_table=table)


def write_grain_table(path: Path, outcomes: Iterable[Outcome], source: Source) -> None:
    """Write the table from the outcomes of all segments, in their order."""
    scenes = joined(part for outcome in outcomes for part in outcome.grain)
    save_file(path, grain_table([(scene.frames, scene.sample) for scene in scenes], source.timeline).encode())
