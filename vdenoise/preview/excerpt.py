"""Rendering a region of a few frames under several settings, and timing that for the forecast."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from time import perf_counter

from vdenoise.noise.blending import typical_noise
from vdenoise.noise.profile import Profile
from vdenoise.pipeline.clip.clip import Clip
from vdenoise.pipeline.clip.cutting import context_frames, filtered_context, overlap, with_context
from vdenoise.pipeline.clip.section import Section
from vdenoise.pipeline.config.settings import Settings
from vdenoise.pipeline.engine.engine import Engine, Frame
from vdenoise.pipeline.engine.filtering import analysis_under
from vdenoise.pipeline.engine.repairs import in_words, summed
from vdenoise.preview.forecast import Timings
from vdenoise.preview.view import whole_frame
from vdenoise.video import Picture
from vdenoise.video.format.region import Region

_MOST_ANALYSED = 200e6  # Samples. Reading them takes two or three seconds.
_MOST_TIMED = 4
_WARM_UP = 48  # Pixels a side.


class Excerpt:
    """A `region` of some `frames`, which is to be shown under each of the `candidates`.

    The analysis is always of whole frames, as in the full run. If it is quick, it is the full run's own.

    Attributes:
        exact: Whether the results are the full run's, bit for bit.
        read: How many frames go into the results, and how many do in the full run.
        timings: What decoding, analysing and encoding cost.
    """

    def __init__(self, engine: Engine, candidates: Sequence[Settings], frames: range, region: Region) -> None:
        self._engine, self._frames, self._region, clip = engine, frames, region, engine.clip
        spans = spans_of_run(clip, candidates, frames)
        needed, wanted = (
            with_context(frames, max(context(settings.chain) for settings in candidates), clip.frames)
            for context in (filtered_context, context_frames)
        )
        self._is_whole = region == whole_frame(clip.source)
        self.exact = self._is_whole and (is_quick_to_read(clip, spans) or spans == {needed})
        self._analysed = _surroundings(frames, needed, min(spans, key=min), int(_MOST_ANALYSED / clip.samples))
        self.read = len(wanted if self.exact else overlap(wanted, self._analysed)), len(wanted)

        first = replace(candidates[0].at(frames.start), zones=())
        section = self._sections(replace(first, strength=1, grain=0, fine_strength=1, shadow_strength=1))[0]
        engine.picture(section.spec.frames.start)  # Seeking is not timed, since the full run hardly does any.
        began, found = perf_counter(), engine.analysis(section.spec)
        self.timings = Timings((perf_counter() - began) / len(found.frames), len(found.distinct) / len(found.frames))
        self.timings.keep_sample(map(engine.picture, found.frames))
        used = analysis_under(first, section, found)
        noise = typical_noise(used.noise[used.position(frame)] for frame in section.frames)
        self.profile: Profile = section.raster.profile_of(noise, len(frames))

    def noisy(self) -> list[Picture]:
        return [self._region.cut(self._engine.picture(index)) for index in self._frames]

    def denoised(
        self, settings: Settings, on_advance: Callable[[range, float], None]
    ) -> tuple[list[Picture], list[float]]:
        """Return the frames as the encoder would get them, and each stage's seconds for one whole frame."""
        engine, sections = self._engine, self._sections(settings)
        # The kernels are loaded or compiled on a corner, so that their time is not taken for that of filtering.
        corner = replace(
            self._region, width=min(self._region.width, _WARM_UP), height=min(self._region.height, _WARM_UP)
        )
        self._render([replace(sections[0], frames=sections[0].frames[:1])], settings, corner)
        engine.stopwatch.take()
        # A task that has the processor to itself is quicker than the full run's, so idle threads get frames too.
        last = sections[-1]
        stop = min(max(last.frames.stop, last.frames.start + min(engine.threads.count, _MOST_TIMED)), last.span.stop)
        sections[-1] = replace(last, frames=range(last.frames.start, stop))
        frames = self._render(sections, settings, on_advance=on_advance)[: len(self._frames)]
        (seconds, counts), source = engine.stopwatch.take(), engine.clip.source
        # Few frames of the result take many frames of the early stages, so each stage has its own divisor.
        labels = settings.at(self._frames.start).chain.labels
        each = [seconds[label] / counts[label] if counts.get(label) else 0.0 for label in labels]
        each[-1] += seconds.get("finish", 0.0) / sum(len(section.frames) for section in sections)
        return [frame.picture for frame in frames], [
            one * source.width * source.height / self._region.area for one in each
        ]

    def repaired(self, settings: Settings) -> tuple[list[Picture], str]:
        """Return the frames after the chain's repairs alone, and a line that counts those."""
        frames = self._render(self._sections(settings), settings.in_every_zone(grain=1, sharpen=0))
        return [frame.picture for frame in frames], in_words(summed(frame.repairs for frame in frames))

    def _sections(self, settings: Settings) -> list[Section]:
        clip = self._engine.clip
        if self.exact:
            return list(clip.sections(self._frames, settings))
        span = with_context(self._frames, context_frames(settings.chain), self._analysed)
        return [clip.section(self._frames, span, settings, analysed=self._analysed)]

    def _render(
        self, sections: Sequence[Section], settings: Settings, corner: Region | None = None, **options: object
    ) -> list[Frame]:
        region = corner or (None if self._is_whole else self._region)
        return list(self._engine.render(sections, settings, region=region, convert=rounded, **options))


def spans_of_run(clip: Clip, candidates: Sequence[Settings], frames: range) -> set[range]:
    """Return the frames that the full run analyses to denoise these."""
    segments = (segment for settings in candidates for segment in clip.segments(settings.chain))
    return {segment.span for segment in segments if overlap(segment.frames, frames)}


def is_quick_to_read(clip: Clip, spans: set[range]) -> bool:
    return sum(map(len, spans)) * clip.samples <= _MOST_ANALYSED


def _surroundings(frames: range, needed: range, span: range, most: int) -> range:
    """Choose the frames to analyse: the `needed` ones, and about `most` of the `span` that the full run analyses."""
    start = max(span.start, min(frames.start - most // 2, span.stop - most))
    return range(min(start, needed.start), max(min(start + most, span.stop), needed.stop))


def rounded(picture: Picture) -> Picture:
    """Return a changed picture as a file of its own format would store it."""
    return replace(picture, samples=picture.samples_for(picture.coding), changes=(None, None, None))
