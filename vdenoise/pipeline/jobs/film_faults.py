"""Finding whether a clip has the faults of film, by repairing a small sample of it."""

import numpy as np

from vdenoise.flow.resampling import resized
from vdenoise.pipeline.clip.arrays import ArraySource
from vdenoise.pipeline.clip.clip import Clip
from vdenoise.pipeline.clip.raster import Raster
from vdenoise.pipeline.clip.sampling import sample_stretches
from vdenoise.pipeline.clip.section import AnalysisSpec, Section
from vdenoise.pipeline.config.chain import load_chain
from vdenoise.pipeline.config.settings import Settings
from vdenoise.pipeline.engine.engine import Engine
from vdenoise.pipeline.engine.repairs import RepairTotals, summed

_WIDEST = 720
_MOST_FRAMES = 48
_FEWEST_FRAMES = 3
_OFTEN = 0.3  # The share of the frames with a fault that makes a preset worth suggesting.
_PLAIN = 0.5  # The root mean square change, in levels, that does.


def film_faults(engine: Engine, frames: range, raster: Raster) -> list[str]:
    """Return the names of the faults that show often and plainly in the luma of these frames."""
    if len(frames) < _FEWEST_FRAMES:
        return []
    settings, stretches = Settings(chain=load_chain("dust")), sample_stretches(frames)
    rows, columns = raster.shapes[0]
    rows = (rows + 1) // 2 if raster.interlaced else rows
    shrink = -(-columns // _WIDEST)
    small = Raster(((max(rows // shrink, 1), columns // shrink),), "gray")
    repairs: list[RepairTotals] = []
    for stretch in stretches[:: -(-len(stretches) // 3)]:
        engine.release(stretch.start)
        lumas = [resized(engine.planes(index, raster)[0][:rows], small.shapes[0]) for index in stretch[:_MOST_FRAMES]]
        sample = Clip.whole(ArraySource.of(np.divide(lumas, 255, dtype=np.float32)))
        section = Section(sample.frames, sample.frames, AnalysisSpec.of(sample.frames, small, settings))
        with Engine(sample, engine.budget) as repairer:
            repairs += (frame.repairs for frame in repairer.render([section], settings))
    return [
        fault
        for fault, total in summed(repairs).items()
        if total.frames >= _OFTEN * len(repairs) and total.energy / len(repairs) >= _PLAIN**2
    ]
