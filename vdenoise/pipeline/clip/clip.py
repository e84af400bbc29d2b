"""An open input, and what holds for the whole of it."""

from bisect import bisect
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count, groupby

from vdenoise.errors import ConfigError, InputError
from vdenoise.noise.defects.model import Places
from vdenoise.pipeline.clip.arrays import ArraySource
from vdenoise.pipeline.clip.cutting import (
    Segment,
    array_segments,
    context_frames,
    file_segments,
    overlap,
    section_length,
    with_context,
    zone_context,
)
from vdenoise.pipeline.clip.memory import Footprint
from vdenoise.pipeline.clip.raster import Raster
from vdenoise.pipeline.clip.sampling import find_hot_pixels, fitted_raster
from vdenoise.pipeline.clip.section import AnalysisSpec, Section
from vdenoise.pipeline.clip.series import Series
from vdenoise.pipeline.config.chain import Chain
from vdenoise.pipeline.config.settings import Settings
from vdenoise.pipeline.config.zones import fitted_look
from vdenoise.pipeline.runtime.threads import Threads
from vdenoise.video import Source
from vdenoise.video.format.fields import order_named
from vdenoise.video.format.stream_info import PROGRESSIVE
from vdenoise.video.read.quantiser import compression_sigmas


@dataclass(frozen=True)
class Clip:
    """Some frames of a source, with any guide. It cuts them into sections, for any settings.

    What all sections must agree on is found here, from a few frames, when it is first needed: the scaling of the
    values, the codec's error and the hot pixels.

    Attributes:
        frames: For a pipe, this range may end beyond the last frame.
        piped: Whether the frames were still arriving when it was opened.
    """

    source: Source
    frames: range
    series: tuple[Series, ...]
    guide: Source | None = None
    piped: bool = False
    _rasters: dict[tuple[range, bool], Raster] = field(default_factory=dict, init=False)
    _hot_pixels: dict[tuple[Series, Raster], Places] = field(default_factory=dict, init=False)

    @classmethod
    def whole(cls, source: Source, guide: Source | None = None) -> "Clip":
        """Take all frames of a source as one progressive series."""
        frames = range(source.frames)
        return cls(source, frames, (Series(frames, frames),), guide)

    @property
    def length(self) -> int | None:
        return None if self.piped else len(self.frames)

    @property
    def sources(self) -> list[Source]:
        return [self.source] if self.guide is None else [self.source, self.guide]

    @property
    def samples(self) -> int:
        """The number of values in one frame."""
        return Raster.of(self.source).samples

    def footprint(self, chain: Chain) -> Footprint:
        return Footprint.of(chain, Raster.of(self.source), self.length)

    def fitted(self, settings: Settings) -> Settings:
        """Return the settings with their zones placed. A zone, a mask or a profile that does not fit is an error."""
        has_rate = not isinstance(self.source, ArraySource)
        if not has_rate and (settings.guide or order_named(settings.field_order) not in (None, PROGRESSIVE)):
            raise ConfigError("a config's guide and field-order are for files, not arrays")
        settings = fitted_look(settings, self.source, has_rate=has_rate)
        for own in (one for one in settings.variants if one.profile):
            Raster.of(self.source).known_noise(own)
        return settings

    def series_at(self, frame: int) -> Series:
        return self.series[bisect(self.series, frame, key=lambda series: series.frames.start) - 1]

    def raster(self, series: Series, sigma: float | None = None, *, warns: bool = True) -> Raster:
        """Return how a series reaches the stages. A stated `sigma` leaves ordinary pictures at their own levels."""
        if (key := (series.fitted_on, sigma is None)) not in self._rasters:
            warns = warns and not self._rasters
            self._rasters[key] = fitted_raster(self.source, series.fitted_on, sigma, piped=self.piped, warns=warns)
        return replace(self._rasters[key], interlaced=series.interlaced)

    def segments(self, chain: Chain) -> Iterator[Segment]:
        """Cut the clip for this chain. For a pipe, each segment is given once its frames have arrived."""
        if self.piped:
            return self._arriving_segments(chain)
        if isinstance(self.source, ArraySource):
            return iter(array_segments(self.frames, chain))
        cut = (one for series in self.series for one in file_segments(series.frames, self.samples, chain))
        return (replace(segment, index=index) for index, segment in enumerate(cut))

    def runs(self, segments: Iterable[Segment]) -> Iterator[list[Segment]]:
        """Group the segments that follow each other within one section. A pipe is not read ahead for that."""
        if self.piped:
            return ([segment] for segment in segments)
        groups = groupby(enumerate(segments), lambda pair: (pair[1].span, pair[1].index - pair[0]))
        return ([segment for _, segment in group] for _, group in groups)

    def sections(self, frames: range, settings: Settings, threads: Threads | None = None) -> Iterator[Section]:
        """Yield the sections that hold these frames, each narrowed to them."""
        for run in self.runs(self.segments(settings.chain)):
            if own := overlap(frames, range(run[0].frames.start, run[-1].frames.stop)):
                yield self.section(own, run[0].span, settings, threads)
            if run[-1].frames.stop >= frames.stop:
                return

    def section_of(self, run: Sequence[Segment], settings: Settings, threads: Threads | None = None) -> Section:
        return self.section(range(run[0].frames.start, run[-1].frames.stop), run[0].span, settings, threads)

    def section(
        self,
        frames: range,
        span: range,
        settings: Settings,
        threads: Threads | None = None,
        analysed: range | None = None,
    ) -> Section:
        """Describe the rendering of `frames` from those of `span`. Any `threads` help to sample the clip.

        A quick approximation can name the frames to be `analysed`. No others are then looked at for hot pixels.
        """
        series, further = self.series_at(frames.start), zone_context(settings)
        if further:
            self.source.extend(min(span.stop + further, self.frames.stop))
        arrived = overlap(series.frames, range(self.source.frames))

        def spec_for(span: range, own: Settings) -> AnalysisSpec:
            spec = AnalysisSpec.of(analysed or span, self.raster(series, own.stated_sigma), own)
            if not own.changes(len(spec.raster.shapes)):
                return spec
            if spec.noise and own.stated_sigma is None:
                spec = replace(spec, compression=self.compression)
            if spec.defects and not analysed and (span != arrived or self.source.growing):
                if (key := (series, spec.raster)) not in self._hot_pixels:
                    self._hot_pixels[key] = find_hot_pixels(self.source, arrived, spec.raster, threads)
                spec = replace(spec, hot_pixels=self._hot_pixels[key])
            return spec

        return Section.of(frames, span, analysed or arrived, settings, spec_for)

    @cached_property
    def compression(self) -> tuple[tuple[int, float], ...]:
        """The sigmas that stand for the codec's error, each with the first frame that has it."""
        return compression_sigmas(self.source)

    def _arriving_segments(self, chain: Chain) -> Iterator[Segment]:
        length, context = section_length(self.samples, chain), context_frames(chain)
        for index, start in enumerate(count(self.frames.start, length)):
            known = self.source.extend(min(start + length + context, self.frames.stop))
            arrived = overlap(self.frames, range(known))
            if not arrived:
                raise InputError(f"{self.source.name}: it ends after {known} frames, before the start that was given")
            if start not in arrived:
                return
            if self.guide and self.guide.frames < arrived.stop:
                raise InputError(
                    f"{self.guide.name}: the guide ends after {self.guide.frames} frames; the input goes on"
                )
            own = overlap(range(start, start + length), arrived)
            yield Segment(index, own, with_context(own, context, arrived))
