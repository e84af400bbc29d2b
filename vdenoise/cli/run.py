"""The command `vdenoise run`."""

from __future__ import annotations

import gc
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from vdenoise.cli import options as shared
from vdenoise.cli.cluster import ClusterChoice
from vdenoise.cli.display import Style, messages
from vdenoise.cli.exits import report
from vdenoise.cli.options import CODECS, SOURCE_HELP, option
from vdenoise.errors import ConfigError, InputError, OutputError

if TYPE_CHECKING:
    from vdenoise.pipeline.jobs.files import Job
    from vdenoise.pipeline.segments.resources import Resources

HEADINGS = {
    "preset": "How much is removed",
    "grain": "Finishing",
    "start": "Input",
    "container": "Output",
    "workers": "Machines",
    "progress": "What it prints",
}


def run(
    names: Annotated[
        list[str],
        typer.Argument(
            metavar="IN... OUT", help=f"{SOURCE_HELP} With several inputs, or a folder of videos, OUT is a folder."
        ),
    ],
    preset: shared.Preset = None,
    config: shared.Config = None,
    overrides: shared.Overrides = None,
    strength: shared.Strength = None,
    luma_strength: shared.LumaStrength = None,
    chroma_strength: shared.ChromaStrength = None,
    shadow_strength: shared.ShadowStrength = None,
    highlight_strength: shared.HighlightStrength = None,
    fine_strength: shared.FineStrength = None,
    coarse_strength: shared.CoarseStrength = None,
    mask: shared.Mask = None,
    keep_defects: shared.KeepDefects = None,
    sigma: shared.Sigma = None,
    noise: shared.NoiseFile = None,
    guide: shared.Guide = None,
    grain: shared.Grain = None,
    sharpen: shared.Sharpen = None,
    regrain: shared.Regrain = None,
    start: shared.Start = None,
    end: shared.End = None,
    recursive: Annotated[
        bool, option("Take the folders inside IN too, and mirror them in OUT.", None, "--recursive", "-r")
    ] = False,
    salvage: shared.Salvage = False,
    frame_rate: shared.FrameRate = None,
    field_order: shared.FieldOrder = None,
    container: Annotated[
        str | None, option("mp4, mkv, mov... for the files in an OUT folder. Default: each input's.", "EXT")
    ] = None,
    codec: Annotated[
        str | None, option(f"{', '.join(CODECS)}... Default: the input's.", "NAME", autocompletion=lambda: CODECS)
    ] = None,
    crf: Annotated[
        float | None, option("Encoder quality; lower is better. Default: one that keeps the gain.", "N")
    ] = None,
    pix_fmt: Annotated[str | None, option("Such as yuv420p10le. Default: the input's.", "NAME")] = None,
    encoder_option: Annotated[list[str] | None, option("Passed to the encoder. Repeatable.", "KEY=VALUE")] = None,
    audio_codec: Annotated[
        str | None, option("aac, opus, flac, alac or copy. Default: copy what OUT usually holds.", "NAME")
    ] = None,
    lossless: Annotated[bool, option("Encode without loss.", None, "--lossless")] = False,
    grain_table: Annotated[Path | None, option("Also write the removed noise as an AV1 grain table.", "FILE")] = None,
    overwrite: shared.Overwrite = False,
    workers: shared.Workers = None,
    memory: Annotated[str | None, option("Use no more threads than fit in this, such as 4GB.", "SIZE")] = None,
    work_dir: Annotated[Path | None, option("Keep finished segments here. Default: beside OUT.", "FOLDER")] = None,
    scheduler: Annotated[str | None, option("Run on this Dask cluster.", "ADDRESS")] = None,
    scheduler_file: Annotated[Path | None, option("Run on the Dask cluster that wrote this file.", "FILE")] = None,
    local_cluster: Annotated[int | None, option("Start N worker processes here.", "N", min=1, max=1024)] = None,
    wait: Annotated[float, option("How long to wait for a cluster's workers. Default: 20.", "SECONDS", min=0)] = 20.0,
    progress: Annotated[
        Style, option("bar, log, json or none. Default: a bar on a terminal, else a line a minute.", "STYLE")
    ] = Style.AUTO,
    stats: Annotated[bool, option("Print the time of each stage.", None, "--stats")] = False,
    dry_run: Annotated[bool, option("Check everything, print the plan and stop.", None, "--dry-run")] = False,
) -> None:
    """Denoise IN into OUT, keeping all but the noise.

    The noise is measured, so no option is needed. To resume a stopped run, repeat its command.
    """
    arguments = dict(locals())
    *sources, destination = names
    if not sources:
        raise ConfigError("name the output too: vdenoise run IN OUT")
    cluster = ClusterChoice(scheduler, scheduler_file, local_cluster)

    from vdenoise.arguments import look_of
    from vdenoise.cli.dry_run import print_plan, print_total
    from vdenoise.pipeline.clip.memory import MemoryCheck, memory_cap
    from vdenoise.pipeline.clip.opening import InputOptions, open_clip
    from vdenoise.pipeline.jobs.batch import open_batch
    from vdenoise.pipeline.jobs.files import Job
    from vdenoise.pipeline.runtime.allocator import share_freed_memory
    from vdenoise.pipeline.segments.resources import Resources
    from vdenoise.video import OutputOptions

    gc.freeze()  # The collections after each segment need not look through all that was imported.
    settings = look_of(arguments)
    chain, guide = settings.dearest_chain, guide or settings.guide
    share_freed_memory(frugal=any(stage.gives == "groups" for stage in chain.stages))  # Their sums come in all sizes.
    input_options = InputOptions(start, end, salvage, frame_rate, settings.field_order)
    output = OutputOptions(
        codec=codec,
        crf=crf,
        pix_fmt=pix_fmt,
        encoder_options=_pairs(encoder_option or []),
        audio_codec=audio_codec,
        lossless=lossless,
        overwrite=overwrite,
    )
    resources = Resources(workers, memory_cap(memory), work_dir, wait=wait)
    check = MemoryCheck() if scheduler or scheduler_file else MemoryCheck(chain, resources.memory)
    failures, needs = 0, []
    opening = open_batch(sources, destination, container, guided=guide is not None, recursive=recursive)
    with opening as batch, ExitStack() as stack:
        if grain_table and len(batch.pairs) > 1:
            raise ConfigError("a grain table goes with one input, not several")
        for source, target in batch.unfinished(overwrite, messages.begin_input):
            try:
                with open_clip(source, input_options, guide, check) as clip:
                    inputs, companions = dict(batch.pairs), batch.companions(source, target)
                    job = Job.planned(clip, settings, target, output, inputs, grain_table, companions)
                    if dry_run:
                        needs.append(print_plan(job, resources))
                        continue
                    if resources.client is None:
                        resources = replace(resources, client=stack.enter_context(cluster.connect(resources)))
                    _run_job(job, resources, stats)
            except (InputError, OutputError, ConfigError) as error:
                if len(batch.pairs) == 1:
                    raise
                failures += bool(report(error, source))
    messages.input = None
    print_total(list(filter(None, needs)))
    if failures:
        raise InputError(f"{failures} of {len(batch.pairs)} inputs failed")


def _pairs(texts: list[str]) -> dict[str, str]:
    for text in texts:
        if not all(text.partition("=")[:2]):
            raise ConfigError(f"--encoder-option {text!r}: write KEY=VALUE, such as preset=slow")
    return dict(text.split("=", 1) for text in texts)


def _run_job(job: Job, resources: Resources, stats: bool) -> None:
    messages.advice_if_stopped = "; run the same command again to continue" if job.resumable else ""
    try:
        summary = job.run(resources, messages.progress)
    finally:
        messages.end_progress()
    messages.summary(summary, stats)
