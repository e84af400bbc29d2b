"""A section as a piece of work: all that the engine must know to render it, here or on a cluster's worker."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Self

from vdenoise.noise.defects.model import Defects, Places
from vdenoise.pipeline.clip.cutting import with_context, zone_context
from vdenoise.pipeline.clip.raster import Raster
from vdenoise.pipeline.config.settings import Settings
from vdenoise.video.format.region import Region


@dataclass(frozen=True)
class AnalysisSpec:
    """Which frames to analyse, and what to look for besides repeats and cuts. An analysis depends on nothing else.

    Attributes:
        noise: Whether to measure the noise.
        defects: Whether to look for the sensor's defects.
        compression: The sigmas that stand for the codec's error, each with the first frame that has it.
        known_defects: Those of a noise profile. Its hot pixels are removed even where a scene does not show them.
        hot_pixels: The places of those that other parts of the clip have shown to be faulty.
        region: The part of each frame to look at, if not the whole.
    """

    frames: range = range(0)
    raster: Raster = field(default=Raster((), "gray"))
    noise: bool = True
    defects: bool = False
    compression: tuple[tuple[int, float], ...] = ()
    known_defects: Defects | None = None
    hot_pixels: Places = frozenset()
    region: Region | None = None

    @classmethod
    def of(cls, frames: range, raster: Raster, settings: Settings) -> Self:
        """Ask for what the settings do not state. Strength and grain play no part, so changing them costs nothing."""
        known = settings.profile.defects if settings.profile else None
        may_have_defects = settings.sigma is None and (settings.profile is None or bool(known))
        defects = may_have_defects and settings.chain.has_filter and not (settings.keep_defects or raster.bayer)
        noise = raster.known_noise(settings) is None
        return cls(frames, raster, noise, defects, known_defects=known if defects else None)

    def covers(self, other: Self) -> bool:
        """Tell whether this analysis finds all that the other would."""
        mine = self if other.noise else replace(self, noise=False, compression=())
        mine = mine if other.defects else replace(mine, defects=False, known_defects=None, hot_pixels=frozenset())
        return mine == other


@dataclass(frozen=True)
class Section:
    """Frames to render.

    Attributes:
        span: The frames that the stages may read. A frame's pixels depend on this, and not on `frames`.
        spec: Its analysis, of at least the span.
        zones: The frames of its span that lie in zones, each with the span and the analysis that its settings need.
    """

    frames: range
    span: range
    spec: AnalysisSpec
    zones: tuple["Section", ...] = ()

    @classmethod
    def of(
        cls,
        frames: range,
        span: range,
        within: range,
        settings: Settings,
        spec_for: Callable[[range, Settings], AnalysisSpec],
    ) -> Self:
        """Describe a section, and the zones in it. One whose chain needs more context takes that from `within`."""
        zoned = ((run, own) for run, own in settings.runs(span) if own is not settings)
        spans = ((run, with_context(span, zone_context(settings, own), within), own) for run, own in zoned)
        zones = tuple(Section(run, wider, spec_for(wider, own)) for run, wider, own in spans)
        return cls(frames, span, spec_for(span, settings), zones)

    def parts(self, settings: Settings) -> Iterator[tuple["Section", Settings]]:
        """Cut the frames at the zones' borders. Each part keeps the whole span, so a zone changes no other frame."""
        for frames, own in settings.runs(self.frames):
            holder = next((zone for zone in self.zones if frames.start in zone.frames), self)
            yield Section(frames, holder.span, holder.spec), own

    @property
    def reads(self) -> range:
        """The frames that it or any of its zones may read."""
        return max((one.span for one in (self, *self.zones)), key=len)

    @property
    def raster(self) -> Raster:
        return self.spec.raster
