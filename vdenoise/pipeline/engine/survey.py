"""One pass over a stretch of frames before the chain runs: its repeats, scenes, noise and defects."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from itertools import chain, islice, pairwise
from typing import Self

from vdenoise.errors import InputError
from vdenoise.flow.cuts import mark_cuts
from vdenoise.frames import Planes, Shape, subsampling_of
from vdenoise.noise.blending import median_noise
from vdenoise.noise.defects.finder import DefectFinder
from vdenoise.noise.defects.model import Correction
from vdenoise.noise.model import Noise
from vdenoise.noise.profile import ColourModel, Profile
from vdenoise.noise.repeats import mark_repeats
from vdenoise.noise.tracker import SceneTracker
from vdenoise.pipeline.engine.raster import Raster
from vdenoise.pipeline.engine.sensor import StageDefectFinder

_STRETCHES = 6
_STRETCH_FRAMES = 14


@dataclass(frozen=True)
class Survey:
    """What the chain needs to know. The chain sees only the distinct frames, numbered from 0.

    Attributes:
        distinct: The input index of each frame that does not merely repeat the one before.
        source: For each input frame, the distinct frame whose result it gets.
        scenes: Ranges that together cover the distinct frames.
        noise: One for each distinct frame.
        corrections: What takes the sensor's defects out of each distinct frame. Empty if none were looked for.
    """

    distinct: list[int]
    source: list[int]
    scenes: list[range]
    noise: list[Noise]
    corrections: list[Correction | None] = field(default_factory=list)

    def part(self, span: range) -> Self:
        """What was found in some of the input's frames, numbered from the first of them."""
        first, stop = self.source[span.start], self.source[span[-1]] + 1
        scenes = (range(max(scene.start, first) - first, min(scene.stop, stop) - first) for scene in self.scenes)
        return type(self)(
            [max(index - span.start, 0) for index in self.distinct[first:stop]],
            [index - first for index in self.source[span.start : span.stop]],
            [scene for scene in scenes if scene],
            self.noise[first:stop],
            self.corrections[first:stop],
        )


def survey(
    frames: Iterable[Planes],
    *,
    known: Noise | None = None,
    new_finder: Callable[[], DefectFinder] | None = None,
    compression: Iterable[float] = (),
    threads: int = 1,
) -> Survey:
    """Read `frames` once, in bounded memory. Each scene gets a `new_finder`, if any.

    `known` noise is not measured, and gets no `compression`: for each frame, the sigma of its codec's error.
    """
    distinct: list[int] = []
    traits: list[tuple[bool, float]] = []  # Of each distinct frame: whether it is held, and its compression.
    source: list[int] = []
    starts: list[int] = []
    noise: list[Noise] = []
    corrections: list[Correction | None] = []

    def distinct_frames() -> Iterator[Planes]:
        sigmas = iter(compression)
        for index, (frame, repeat, held) in enumerate(mark_repeats(frames)):
            sigma = next(sigmas, 0.0)
            if not repeat:
                distinct.append(index)
                traits.append((held, sigma))
                yield frame
            source.append(len(distinct) - 1)

    with ThreadPoolExecutor(threads, "vdenoise-survey") as pool:
        tracker: SceneTracker | None = None
        finder: DefectFinder | None = None

        def end_scene() -> None:
            defects = pool.submit(finder.finish) if finder else None
            noise.extend(tracker.finish() if tracker else [])
            corrections.extend(defects.result().corrections if defects else [])

        for number, (frame, cut) in enumerate(mark_cuts(distinct_frames())):
            if cut:
                end_scene()
                starts.append(number)
                tracker = None if known else SceneTracker(pool, threads)
                finder = new_finder() if new_finder else None
            if tracker:
                tracker.add(frame, *traits[number])
            if finder:
                finder.add(frame)
        end_scene()
    scenes = [range(*ends) for ends in pairwise([*starts, len(distinct)])]
    return Survey(distinct, source, scenes, [known] * len(distinct) if known else noise, corrections)


def sample_stretches(frame_count: int) -> list[range]:
    """The frames that a clip's profile is measured on: all of a short clip, evenly spread stretches of a long one."""
    if frame_count <= _STRETCHES * _STRETCH_FRAMES:
        return [range(frame_count)]
    middles = (frame_count * (2 * index + 1) // (2 * _STRETCHES) for index in range(_STRETCHES))
    return [range(middle - _STRETCH_FRAMES // 2, middle + _STRETCH_FRAMES // 2) for middle in middles]


def measure_profile(
    stretches: Iterable[Iterable[Planes]], colour: ColourModel, *, raster: Raster | None = None, threads: int = 1
) -> Profile:
    """The typical noise and the defects of a clip, from some stretches of consecutive frames.

    Args:
        raster: The clip's, unless it is progressive.
    """
    raster = raster or Raster((), colour)
    finder = StageDefectFinder(raster)

    def examined(frames: Iterable[Planes]) -> Iterator[Planes]:
        for frame, repeat, _ in mark_repeats(frames):
            if not repeat:
                finder.add(frame)
            yield frame

    noise: list[Noise] = []
    shapes: list[Shape] = []
    for stretch in map(iter, stretches):
        first = list(islice(stretch, 1))
        shapes = shapes or [(plane.shape[0], plane.shape[1]) for frame in first for plane in frame]
        known = raster.scaling.evident_noise(len(shapes))
        noise += survey(examined(chain(first, stretch)), known=known, threads=threads).noise
    if not noise:
        raise InputError("there are no frames to measure the noise on")
    planes = tuple(median_noise(plane) for plane in zip(*noise, strict=True))
    return Profile(planes, colour, len(noise), subsampling_of(shapes), defects=finder.finish().defects)
