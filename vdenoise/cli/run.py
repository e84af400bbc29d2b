"""`vdenoise run`."""

from __future__ import annotations

import gc
import logging
import os
import warnings
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from vdenoise.cli import options as shared
from vdenoise.cli.display import Style, counted, messages
from vdenoise.cli.exits import report
from vdenoise.cli.options import SOURCE_HELP, option
from vdenoise.errors import ConfigError, InputError, OutputError

if TYPE_CHECKING:
    from distributed import Client

    from vdenoise.pipeline.jobs.job import Job
    from vdenoise.pipeline.tasks.resources import Resources

_CODECS = ["h264", "hevc", "av1", "vp9", "prores", "ffv1"]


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
    strength: shared.Strength = 1.0,
    luma_strength: shared.LumaStrength = None,
    chroma_strength: shared.ChromaStrength = None,
    grain: shared.Grain = 0.0,
    sigma: shared.Sigma = None,
    noise: shared.NoiseFile = None,
    guide: shared.Guide = None,
    start: shared.Start = None,
    end: shared.End = None,
    salvage: shared.Salvage = False,
    frame_rate: shared.FrameRate = None,
    codec: Annotated[
        str | None, option(f"{', '.join(_CODECS)}... Default: the input's.", "NAME", autocompletion=lambda: _CODECS)
    ] = None,
    crf: Annotated[float | None, option("Encoder quality; lower is better. Default: transparent.", "N")] = None,
    pix_fmt: Annotated[str | None, option("Such as yuv420p10le. Default: the input's.", "NAME")] = None,
    encoder_option: Annotated[list[str] | None, option("Passed to the encoder. Repeatable.", "KEY=VALUE")] = None,
    lossless: Annotated[bool, option("Encode without loss.", None, "--lossless")] = False,
    overwrite: shared.Overwrite = False,
    workers: shared.Workers = None,
    memory: Annotated[str | None, option("Use no more threads than fit in this, such as 4GB.", "SIZE")] = None,
    work_dir: Annotated[Path | None, option("Keep finished segments here. Default: beside OUT.", "FOLDER")] = None,
    scheduler: Annotated[str | None, option("Run on this Dask cluster.", "ADDRESS")] = None,
    scheduler_file: Annotated[Path | None, option("Run on the Dask cluster that wrote this file.", "FILE")] = None,
    local_cluster: Annotated[int | None, option("Start N worker processes here.", "N", min=1, max=1024)] = None,
    wait: Annotated[float, option("How long a cluster may have no worker. Default: 20.", "SECONDS", min=0)] = 20.0,
    progress: Annotated[Style, option("Default: a bar on a terminal, else a line a minute.")] = Style.AUTO,
    stats: Annotated[bool, option("Print the time of each stage.", None, "--stats")] = False,
    dry_run: Annotated[bool, option("Check everything, print the plan and stop.", None, "--dry-run")] = False,
) -> None:
    """Denoise IN into OUT, keeping all but the noise.

    The noise is measured, so no option is needed. If a run is stopped, the same command goes on from there.
    """
    messages.choose(progress)
    *sources, destination = names
    if not sources:
        raise ConfigError("name the output too: vdenoise run IN OUT")
    if sum(choice is not None for choice in (scheduler, scheduler_file, local_cluster)) > 1:
        raise ConfigError("give only one of --scheduler, --scheduler-file and --local-cluster")

    from vdenoise.pipeline.config.chain import load_chain
    from vdenoise.pipeline.config.recipe import Recipe, load_profile
    from vdenoise.pipeline.engine.memory import memory_cap
    from vdenoise.pipeline.jobs.batch import destinations
    from vdenoise.pipeline.jobs.job import Job
    from vdenoise.pipeline.runtime.allocator import share_freed_memory
    from vdenoise.pipeline.tasks.clip import open_clip
    from vdenoise.pipeline.tasks.inputs import InputOptions
    from vdenoise.pipeline.tasks.resources import Resources
    from vdenoise.video import OutputOptions

    share_freed_memory()
    gc.freeze()  # The collections after each segment need not look through all that was imported.
    chain = load_chain(preset, config, overrides, guided=guide is not None)
    recipe = Recipe(chain, sigma, load_profile(noise), strength, luma_strength, chroma_strength, grain)
    output = OutputOptions(
        codec=codec,
        crf=crf,
        pix_fmt=pix_fmt,
        encoder_options=_pairs(encoder_option or []),
        lossless=lossless,
        overwrite=overwrite,
    )
    resources = Resources(workers, memory_cap(memory), work_dir, wait=wait)
    failures = 0
    with destinations(sources, destination, guided=guide is not None) as pairs, ExitStack() as stack:
        for source, target in pairs:
            messages.input = source
            if len(pairs) > 1 and not overwrite and os.path.isfile(target):  # noqa: PTH113
                logging.getLogger("vdenoise").warning("%s exists, and is skipped; --overwrite replaces it", target)
                continue
            try:
                with open_clip(recipe, source, InputOptions(start, end, salvage, frame_rate), guide) as clip:
                    job = Job.planned(clip, target, output)
                    if dry_run:
                        _print_plan(job, resources)
                        continue
                    if resources.client is None:
                        client = stack.enter_context(_cluster(scheduler, scheduler_file, local_cluster, resources))
                        resources = replace(resources, client=client)
                    _run_job(job, resources, stats)
            except (InputError, OutputError, ConfigError) as error:
                if len(pairs) == 1:
                    raise
                failures += bool(report(error, source))
    messages.input = None
    if failures:
        raise InputError(f"{failures} of {len(pairs)} inputs failed")


def _pairs(texts: list[str]) -> dict[str, str]:
    for text in texts:
        if not all(text.partition("=")[:2]):
            raise ConfigError(f"--encoder-option {text!r}: write KEY=VALUE, such as preset=slow")
    return dict(text.split("=", 1) for text in texts)


def _cluster(
    address: str | None, file: Path | None, processes: int | None, resources: Resources
) -> AbstractContextManager[Client | None]:
    if (address, file, processes) == (None, None, None):
        return nullcontext()
    from vdenoise.pipeline.cluster.connection import connected, local_cluster, scheduler_address

    # Whatever matters in Dask's own reports comes back as one of our errors.
    for name in ("distributed", "distributed.client", "tornado", "tornado.application", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    warnings.filterwarnings("ignore", module="distributed")
    if processes is not None:
        return local_cluster(processes, resources.workers, resources.memory)
    return connected(scheduler_address(file) if file else str(address))


def _run_job(job: Job, resources: Resources, stats: bool) -> None:
    messages.advice_if_stopped = "; run the same command again to continue" if job.resumable else ""
    try:
        summary = job.run(resources, messages.progress)
    finally:
        messages.end_progress()
    messages.summary(summary, stats)


def _print_plan(job: Job, resources: Resources) -> None:
    from vdenoise.pipeline.engine.memory import gigabytes

    clip, source, recipe = job.clip, job.clip.source, job.clip.recipe
    budget = resources.budget(clip)
    scan = "interlaced" if source.interlaced else "progressive"
    noise = "from the profile" if recipe.profile else "measured" if recipe.sigma is None else f"sigma {recipe.sigma:g}"
    work = "frames as they arrive"
    if clip.length is not None:
        work = f"{counted(clip.length, 'frame')} in {counted(len(list(clip.segments())), 'segment')}"
    print(f"input:  {source.name}: {source.width}x{source.height} {source.layout.name}, {scan}")
    print(f"output: {job.plan.destination or 'standard output'}: {job.plan.summary}")
    print(f"chain:  {recipe.chain.origin}: {', '.join(recipe.chain.names)}")
    print(f"noise:  {noise}; strength {', '.join(f'{one:g}' for one in recipe.strengths(len(source.shapes))[:2])}")
    print(f"work:   {work}; here {counted(budget.threads, 'thread')} and about {gigabytes(budget.peak)}")
