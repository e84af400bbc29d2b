"""What `vdenoise run --dry-run` prints."""

import logging
from dataclasses import replace

from vdenoise.cli.display import counted, show
from vdenoise.pipeline.clip.memory import gigabytes
from vdenoise.pipeline.config.settings import Settings
from vdenoise.pipeline.jobs.disk import DiskNeed, shortfalls
from vdenoise.pipeline.jobs.files import Job
from vdenoise.pipeline.segments.resources import Resources
from vdenoise.video import UNKNOWN_END

_ON_THE_NOISE_LINE = ("sigma", "strength", "luma_strength", "chroma_strength")


def print_plan(job: Job, resources: Resources) -> DiskNeed | None:
    """Print a job's plan, and return what it needs of the disks."""
    clip, source, settings = job.clip, job.clip.source, job.settings
    budget = resources.budget(clip, settings.dearest_chain)
    scan = " and ".join(sorted({"interlaced" if each.interlaced else "progressive" for each in clip.series}))
    stated = "measured" if settings.sigma is None else f"sigma {settings.sigma:g}"
    noise = "from the profile" if settings.profile else stated
    work = "frames as they arrive"
    if clip.length is not None:
        work = f"{counted(clip.length, 'frame')} in {counted(len(list(job.segments())), 'segment')}"
    show(f"input:  {source.name}: {source.width}x{source.height} {source.layout.name}, {scan}")
    show(f"output: {job.plan.destination or 'standard output'}: {job.plan.summary}")
    if job.plan.grain_table:
        show(f"grain:  {job.plan.grain_table}: the removed noise as an AV1 film grain table")
    show(f"chain:  {settings.chain.origin}: {', '.join(settings.chain.names)}")
    show(f"noise:  {noise}; strength {', '.join(f'{one:g}' for one in settings.strengths(len(source.shapes))[:2])}")
    if changes := settings.changes_from(Settings(chain=settings.chain), but=_ON_THE_NOISE_LINE):
        show(f"look:   {changes}")
    for zone in settings.zones:
        stop = "the end" if zone.frames.stop == UNKNOWN_END else zone.frames.stop - 1
        show(f"zone:   frames {zone.frames.start} to {stop}: {zone.settings.changes_from(settings) or 'as the rest'}")
    show(f"work:   {work}; here {counted(budget.threads, 'thread')} and about {gigabytes(budget.peak)}")
    if need := job.disk_need(resources.work_dir):
        show(f"disk:   {need}")
    if saved := job.saved_work(resources.work_dir):
        show(f"saved:  {saved}")
    return need


def print_total(needs: list[DiskNeed]) -> None:
    """Print what a batch needs in all, and warn of any disk that is too small."""
    if len(needs) > 1:
        total = replace(needs[0], output=sum(each.output for each in needs), work=max(each.work for each in needs))
        show(f"in all: {counted(len(needs), 'input')}; {total}")
    for warning in shortfalls(needs):
        logging.getLogger("vdenoise").warning("%s", warning)
