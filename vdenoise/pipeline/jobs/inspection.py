"""Whether a clip has the faults of film, found by repairing a sample of it."""

from collections.abc import Callable, Iterator

from vdenoise.flow.resampling import resized
from vdenoise.frames import Planes
from vdenoise.pipeline.config.chain import load_chain
from vdenoise.pipeline.config.recipe import Recipe
from vdenoise.pipeline.engine.filtering import filter_footage, survey_footage
from vdenoise.pipeline.engine.meter import Meter
from vdenoise.pipeline.engine.raster import Footage, Raster
from vdenoise.pipeline.engine.repairs import Amount, Tally
from vdenoise.pipeline.engine.survey import sample_stretches

_WIDEST = 720
_MOST_FRAMES = 48
_FEWEST_FRAMES = 3
_OFTEN = 0.3  # The share of the frames with a fault that makes a preset worth suggesting.
_PLAIN = 0.5  # The root mean square change, in levels, that does.


def film_faults(read: Callable[[range], Iterator[Planes]], frames: range, raster: Raster, threads: int) -> list[str]:
    """The names of those that show often and plainly. `read` yields the stages' planes."""
    if len(frames) < _FEWEST_FRAMES:
        return []
    recipe = Recipe(load_chain("dust"))
    meter, stretches = Meter(recipe.chain), sample_stretches(len(frames))
    rows, columns = raster.shapes[0]
    rows = (rows + 1) // 2 if raster.interlaced else rows
    shrink, count = -(-columns // _WIDEST), 0
    small = Raster(((max(rows // shrink, 1), columns // shrink),), "gray")
    for stretch in stretches[:: -(-len(stretches) // 3)]:
        span = frames[stretch.start : stretch.stop][:_MOST_FRAMES]
        lumas = [(resized(frame[0][:rows], small.shapes[0]),) for frame in read(span)]
        footage = Footage(small, len(lumas), lambda indices, lumas=lumas: (lumas[index] for index in indices))  # type: ignore[misc]
        found = survey_footage(recipe, footage, meter, threads)
        filter_footage(recipe, footage, found, range(len(lumas)), lambda *_: None, meter, threads)
        count += len(lumas)
    return _frequent(meter.repairs(), count)


def _frequent(tally: Tally, count: int) -> list[str]:
    def matters(amount: Amount) -> bool:
        return amount.frames >= _OFTEN * count and amount.energy / count >= _PLAIN**2

    return [fault for fault, amount in tally.items() if matters(amount)]
