"""One segment of a file as work to do, here or on a worker, and what comes of it."""

from dataclasses import dataclass, field, replace
from typing import Self

from vdenoise.noise.defects.model import Removed
from vdenoise.pipeline.config.recipe import Recipe
from vdenoise.pipeline.engine.raster import Raster
from vdenoise.pipeline.engine.repairs import Tally
from vdenoise.pipeline.engine.segments import Segment
from vdenoise.video import Source


@dataclass(frozen=True)
class Outcome:
    """What a finished segment leaves beside its frames: its noise, seconds by activity, repairs and sensor defects."""

    sigma: float
    noise: str
    timings: dict[str, float] = field(default_factory=dict)
    repairs: Tally = field(default_factory=dict)
    defects: Removed = field(default_factory=dict)


@dataclass(frozen=True)
class SegmentTask:
    recipe: Recipe
    segment: Segment
    raster: Raster
    source: Source
    guide: Source | None = None

    def self_contained(self) -> Self:
        """The same task carrying its compressed frames, for a worker that cannot see the files."""
        span = self.segment.seen.start, self.segment.seen.stop
        return replace(self, source=self.source.piece(*span), guide=self.guide.piece(*span) if self.guide else None)
