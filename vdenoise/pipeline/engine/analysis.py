"""The analysis: one pass over some frames that finds their repeats, scenes, noise and sensor defects."""

from bisect import bisect
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Self

from vdenoise.flow.cuts import mark_cuts
from vdenoise.frames import Planes
from vdenoise.noise.defects.finder import DefectFinder
from vdenoise.noise.defects.model import Correction, Places
from vdenoise.noise.model import Noise
from vdenoise.noise.repeats import mark_repeats
from vdenoise.noise.tracker import SceneTracker
from vdenoise.pipeline.clip.section import AnalysisSpec
from vdenoise.pipeline.runtime.threads import Threads


@dataclass(frozen=True)
class Analysis:
    """What was found in some consecutive frames.

    A frame that only repeats the one before is hidden from the stages. They see the distinct frames, numbered from 0.

    Attributes:
        frames: The frames of the clip that were analysed.
        distinct: For each distinct frame, its number in the clip.
        scenes: Ranges that together cover the distinct frames.
        noise: Each distinct frame's noise. Empty if it was not measured.
        corrections: What takes the sensor's defects out of each distinct frame. Empty if none were looked for.
        hot_pixels: The places of the hot and dead pixels of any scene, with those that the spec named.
    """

    frames: range
    distinct: list[int]
    scenes: list[range]
    noise: list[Noise] = field(default_factory=list)
    corrections: list[Correction | None] = field(default_factory=list)
    hot_pixels: Places = frozenset()

    def position(self, frame: int) -> int:
        """Return the distinct frame whose result this frame of the clip gets."""
        return bisect(self.distinct, frame) - 1

    def starts_scene(self, frame: int) -> bool:
        return any(self.distinct[scene.start] == frame for scene in self.scenes)

    def part(self, frames: range) -> Self:
        """Return what was found in some of the frames, as if they had been all."""
        first, stop = self.position(frames[0]), self.position(frames[-1]) + 1
        scenes = (range(max(scene.start, first) - first, min(scene.stop, stop) - first) for scene in self.scenes)
        return type(self)(
            frames,
            [max(frame, frames.start) for frame in self.distinct[first:stop]],
            [scene for scene in scenes if scene],
            self.noise[first:stop],
            self.corrections[first:stop],
            self.hot_pixels,
        )


def analyse(frames: Iterable[Planes], spec: AnalysisSpec, threads: Threads) -> Analysis:
    """Read the stages' planes of the spec's frames once, in bounded memory. Each scene is measured by itself."""
    distinct: list[int] = []
    is_held: list[bool] = []
    starts: list[int] = []
    noise: list[Noise] = []
    corrections: list[Correction | None] = []
    faulty: list[Places] = []
    tracker: SceneTracker | None = None
    finder: DefectFinder | None = None

    def distinct_frames() -> Iterator[Planes]:
        for index, (frame, repeat, held) in zip(spec.frames, mark_repeats(frames), strict=True):
            if not repeat:
                distinct.append(index)
                is_held.append(held)
                yield frame

    def end_scene() -> None:
        defects = threads.submit(finder.finish) if finder else None
        noise.extend(tracker.finish() if tracker else [])
        corrections.extend(defects.result().corrections if defects else [])
        faulty.extend([finder.faulty] if finder else [])

    for position, (frame, cut) in enumerate(mark_cuts(distinct_frames())):
        if cut:
            end_scene()
            starts.append(position)
            tracker = SceneTracker(threads, threads.count) if spec.noise else None
            finder = _defect_finder(spec) if spec.defects else None
        if tracker:
            tracker.add(frame, is_held[position], _compression_at(spec, distinct[position]))
        if finder:
            finder.add(spec.raster.woven(frame))
    end_scene()
    scenes = [range(*ends) for ends in pairwise([*starts, len(distinct)])]
    return Analysis(spec.frames, distinct, scenes, noise, corrections, frozenset().union(*faulty))


def _defect_finder(spec: AnalysisSpec) -> DefectFinder:
    return DefectFinder(is_rgb=spec.raster.colour == "rgb", known=spec.known_defects, proven=spec.hot_pixels)


def _compression_at(spec: AnalysisSpec, frame: int) -> float:
    after = bisect(spec.compression, frame, key=lambda step: step[0])
    return spec.compression[after - 1][1] * spec.raster.scaling.gain if after else 0.0
