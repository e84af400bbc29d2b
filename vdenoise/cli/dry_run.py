"""What `vdenoise run --dry-run` prints."""

from vdenoise.cli.display import counted
from vdenoise.pipeline.engine.memory import gigabytes
from vdenoise.pipeline.jobs.job import Job
from vdenoise.pipeline.tasks.resources import Resources


def print_plan(job: Job, resources: Resources) -> None:
    clip, source, recipe = job.clip, job.clip.source, job.clip.recipe
    budget = resources.budget(clip)
    scan = " and ".join(sorted({"interlaced" if each.raster.interlaced else "progressive" for each in clip.series}))
    noise = "from the profile" if recipe.profile else "measured" if recipe.sigma is None else f"sigma {recipe.sigma:g}"
    work = "frames as they arrive"
    if clip.length is not None:
        work = f"{counted(clip.length, 'frame')} in {counted(len(list(clip.segments())), 'segment')}"
    print(f"input:  {source.name}: {source.width}x{source.height} {source.layout.name}, {scan}")
    print(f"output: {job.plan.destination or 'standard output'}: {job.plan.summary}")
    print(f"chain:  {recipe.chain.origin}: {', '.join(recipe.chain.names)}")
    print(f"noise:  {noise}; strength {', '.join(f'{one:g}' for one in recipe.strengths(len(source.shapes))[:2])}")
    print(f"work:   {work}; here {counted(budget.threads, 'thread')} and about {gigabytes(budget.peak)}")
    if saved := job.saved_work(resources.work_dir):
        print(f"saved:  {saved}")
