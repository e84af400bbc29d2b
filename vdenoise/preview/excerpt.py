"""Denoising part of a few frames, with one recipe after another.

Noise, defects, cuts and repeats are always found on whole frames, as in the full run, and once for all recipes.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from time import perf_counter

from vdenoise.frames import Planes
from vdenoise.noise.blending import median_noise
from vdenoise.noise.profile import Profile
from vdenoise.pipeline.config.recipe import Recipe
from vdenoise.pipeline.engine.filtering import Result, filter_footage, survey_for
from vdenoise.pipeline.engine.meter import Meter
from vdenoise.pipeline.engine.raster import Footage, Reader
from vdenoise.pipeline.engine.repairs import in_words
from vdenoise.pipeline.engine.segments import Segment, segment_within
from vdenoise.pipeline.engine.survey import Survey
from vdenoise.pipeline.tasks.clip import Clip
from vdenoise.preview.forecast import Pace, StageClock
from vdenoise.video import Picture
from vdenoise.video.format.region import Region

_MOST_SURVEYED = 200e6  # Samples. Reading them takes two or three seconds.
_MOST_TIMED = 4
_WARM_UP = 48  # Pixels a side.


@dataclass(frozen=True)
class _Stretch:
    """The worked part of some consecutive frames, and what the survey found in the whole of them."""

    seen: range
    pictures: list[Picture]
    guide: list[Picture] | None
    survey: Survey


class Excerpt:
    """The `worked` part of `frames`, for `clips` that differ only in their chains and strengths.

    Attributes:
        exact: Whether the results are the full run's, bit for bit.
        pace: What reading has cost.
        first: The whole of the first frame.
    """

    first: Picture

    def __init__(self, clips: Sequence[Clip], frames: range, worked: Region, threads: int) -> None:
        self._clip, self._frames, self._worked, self._threads = clips[0], frames, worked, threads
        source = self._clip.source
        spans = {segment.seen for clip in clips for segment in self._run_segments(clip)}
        is_short = sum(map(len, spans)) * self._clip.raster.samples <= _MOST_SURVEYED
        widest = max((clip.recipe.chain for clip in clips), key=lambda chain: chain.reach)
        self._own_segment = segment_within(0, frames, self._clip.frames, widest)
        is_whole = worked == Region(source.width, source.height)
        self.exact = is_whole and (is_short or spans == {self._own_segment.seen})
        self.pace = Pace()
        if self.exact:
            self._stretches = {seen: self._read(seen, seen) for seen in spans}
        else:
            self._stretches = {self._own_segment.seen: self._read(self._own_segment.seen, self._surroundings())}

    def noisy(self) -> list[Picture]:
        pictures = {one.index: one for stretch in self._stretches.values() for one in stretch.pictures}
        return [pictures[index] for index in self._frames]

    def profile(self) -> Profile:
        """The noise of these frames."""
        stretch = self._stretches[self._segments(self._clip)[0].seen]
        sources = (stretch.survey.source[i - stretch.seen.start] for i in self._frames if i in stretch.seen)
        planes = zip(*(stretch.survey.noise[source] for source in sources), strict=True)
        return self._clip.raster.profile_of(tuple(map(median_noise, planes)), len(self._frames))

    def denoised(self, clip: Clip, on_advance: Callable[[float], None]) -> tuple[list[Picture], list[float]]:
        """The frames as the encoder would get them, and each stage's seconds for one whole frame."""
        segments = self._segments(clip)
        self._warm_up(clip.recipe, segments[0])
        clock = StageClock(clip.recipe.chain)
        recipe, pictures = replace(clip.recipe, chain=clock.chain), []
        meter = Meter(recipe.chain, lambda _: on_advance(clock.share_done(len(self._frames), len(segments[0].seen))))
        for segment in segments:
            wanted = segment.local(self._frames)
            # A task that has the processor to itself is quicker than the full run's, so idle threads get frames too.
            stop = min(max(wanted.stop, wanted.start + min(self._threads, _MOST_TIMED)), len(segment.seen))
            results = self._filter(recipe, self._stretches[segment.seen], range(wanted.start, stop), meter)
            pictures += results[: len(wanted)]
        scale = clip.source.width * clip.source.height / self._worked.area
        return pictures, [seconds * scale for seconds in clock.seconds_per_frame(meter)]

    def repaired(self, clip: Clip) -> tuple[list[Picture], str]:
        """The frames after the chain's repairs alone, and a line on those."""
        recipe = replace(clip.recipe, grain=1)
        meter, pictures = Meter(recipe.chain), []
        for segment in self._segments(clip):
            pictures += self._filter(recipe, self._stretches[segment.seen], segment.local(self._frames), meter)
        return pictures, in_words(meter.repairs())

    def _run_segments(self, clip: Clip) -> list[Segment]:
        return [segment for segment in clip.segments() if segment.local(self._frames)]

    def _segments(self, clip: Clip) -> list[Segment]:
        return self._run_segments(clip) if self.exact else [self._own_segment]

    def _surroundings(self) -> range:
        """The frames to measure on: as many as is quick of those that the full run measures on."""
        needed, home = self._own_segment.seen, self._run_segments(self._clip)[0].seen
        most = int(_MOST_SURVEYED / self._clip.raster.samples)
        start = max(home.start, min(self._frames.start - most // 2, home.stop - most))
        return range(min(start, needed.start), max(min(start + most, home.stop), needed.stop))

    def _read(self, seen: range, surveyed: range) -> _Stretch:
        clip, pictures = self._clip, []

        def whole_frames() -> Iterator[Planes]:
            for picture in self.pace.decoded(clip.source.read(surveyed.start, surveyed.stop)):
                if picture.index in seen:
                    pictures.append(self._worked.cut(picture))
                if picture.index == self._frames.start:
                    self.first = picture
                yield clip.raster.to_stages(picture.planes())

        began = perf_counter()
        found = survey_for(clip.recipe, clip.raster, whole_frames(), surveyed.start, self._threads)
        self.pace.surveyed(found, perf_counter() - began)
        guide = [self._worked.cut(one) for one in clip.guide.read(seen.start, seen.stop)] if clip.guide else None
        return _Stretch(
            seen, pictures, guide, found.part(range(seen.start - surveyed.start, seen.stop - surveyed.start))
        )

    def _warm_up(self, recipe: Recipe, segment: Segment) -> None:
        """Load or compile the kernels on a corner, so that their time is not taken for that of filtering."""
        stretch = self._stretches[segment.seen]
        corner = Region(min(self._worked.width, _WARM_UP), min(self._worked.height, _WARM_UP))
        guide = list(map(corner.cut, stretch.guide)) if stretch.guide else None
        small = replace(stretch, pictures=list(map(corner.cut, stretch.pictures)), guide=guide)
        self._filter(recipe, small, segment.local(self._frames)[:1], Meter(recipe.chain))

    def _filter(self, recipe: Recipe, stretch: _Stretch, wanted: range, meter: Meter) -> list[Picture]:
        results = []

        def keep(index: int, result: Result) -> None:
            picture = stretch.pictures[index]
            results.append(replace(picture, samples=picture.replaced(list(result)).samples_for(picture.coding)))

        rows, columns = stretch.pictures[0].samples[0].shape
        shapes = self._clip.source.layout.shapes(columns, rows)
        raster = replace(self._clip.raster, shapes=shapes, corner=(self._worked.top, self._worked.left))
        guide = _reader(stretch.guide) if stretch.guide else None
        footage = Footage(raster, len(stretch.seen), _reader(stretch.pictures), guide)
        found = self._on_the_part(stretch.survey) if recipe.stages(len(raster.shapes)) else None
        filter_footage(recipe, footage, found, wanted, keep, meter, self._threads)
        return results

    def _on_the_part(self, found: Survey) -> Survey:
        part, (height, width) = self._worked, self._clip.raster.shapes[0]
        rows = self._clip.raster.stage_nodes(0, part.top / height, (part.top + part.height) / height)
        columns = self._clip.raster.stage_nodes(1, part.left / width, (part.left + part.width) / width)
        return replace(found, noise=[tuple(plane.cropped(rows, columns) for plane in one) for one in found.noise])


def _reader(pictures: Sequence[Picture]) -> Reader:
    return lambda indices: (pictures[index].planes() for index in indices)
