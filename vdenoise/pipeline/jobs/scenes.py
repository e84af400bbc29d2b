"""Listing a file's scenes, each with its range and its noise."""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count

from vdenoise.errors import InputError
from vdenoise.noise.blending import typical_noise
from vdenoise.noise.model import Noise
from vdenoise.noise.profile import Profile
from vdenoise.noise.report import summary
from vdenoise.pipeline.clip.clip import Clip
from vdenoise.pipeline.clip.cutting import overlap, with_context
from vdenoise.pipeline.clip.memory import ThreadBudget
from vdenoise.pipeline.clip.opening import InputOptions, Name, open_clip
from vdenoise.pipeline.clip.raster import Raster
from vdenoise.pipeline.clip.section import AnalysisSpec
from vdenoise.pipeline.clip.series import Series
from vdenoise.pipeline.engine.analysis import Analysis
from vdenoise.pipeline.engine.engine import Engine
from vdenoise.pipeline.engine.progress import Progress, ProgressTracker
from vdenoise.video.format.timeline import clock_time

FORMAT, VERSION = "vdenoise-scenes", 1
_LENGTH, _CONTEXT = 120, 8  # Frames that are analysed at once, and enough beside them to judge a cut at their ends.


@dataclass(frozen=True)
class Scene:
    """A scene's frames, the seconds at which it starts and ends, and its typical noise."""

    frames: range
    seconds: tuple[float, float]
    profile: Profile


def find_scenes(
    name: Name, options: InputOptions, threads: int, progress: Callable[[Progress], None] | None = None
) -> list[Scene]:
    """Read all of a file, and return its scenes in order."""
    scenes = []
    with open_clip(name, options) as clip, Engine(clip, ThreadBudget(threads)) as engine:
        tracker = ProgressTracker(clip.length, progress)
        tracker.begin()
        for series in clip.series:
            found: list[tuple[range, list[Noise]]] = []
            for frames, is_cut, noise in _parts(engine, clip, series):
                earlier, noises = (frames, []) if is_cut or not found else found.pop()
                weighted = [typical_noise(noise)] * -(-len(frames) // _CONTEXT)
                found.append((range(earlier.start, frames.stop), [*noises, *weighted]))
                tracker.advance(frames, 1)
            for frames, noises in found:
                seconds = clip.source.seconds(frames.start), clip.source.seconds(frames.stop)
                scenes.append(
                    Scene(frames, seconds, clip.raster(series).profile_of(typical_noise(noises), len(frames)))
                )
        if not scenes:
            raise InputError(f"{clip.source.name}: no frames to measure")
        tracker.end(sum(len(scene.frames) for scene in scenes))
    return scenes


def scenes_json(scenes: Sequence[Scene]) -> str:
    entries = [
        {
            "start": scene.frames.start,
            "end": scene.frames.stop,
            "sigma": [float(f"{plane.sigma:.4g}") for plane in scene.profile.noise],
        }
        for scene in scenes
    ]
    return json.dumps({"format": FORMAT, "version": VERSION, "scenes": entries}, indent=2)


def scenes_table(scenes: Sequence[Scene]) -> str:
    """Describe the scenes, a line each. A zone takes `start` and `end` as they stand."""
    lines = [f"{'scene':>5} {'start':>7} {'end':>7}  {'time':<23}  noise"]
    for number, scene in enumerate(scenes, 1):
        frames, time = scene.frames, " to ".join(map(clock_time, scene.seconds))
        lines.append(f"{number:>5} {frames.start:>7} {frames.stop:>7}  {time:<23}  {summary(scene.profile)}")
    return "\n".join(lines)


def scene_parts(found: Analysis, frames: range, raster: Raster) -> Iterator[tuple[range, bool, list[Noise]]]:
    """Cut `frames` by scene. Yield each part, whether its scene begins with it, and its frames' noise."""
    borders, evident = [*found.distinct, found.frames.stop], raster.scaling.evident_noise(len(raster.shapes))
    for scene in found.scenes:
        if own := overlap(range(borders[scene.start], borders[scene.stop]), frames):
            noise = [evident or found.noise[found.position(frame)] for frame in own]
            yield own, own.start == borders[scene.start], noise


def scene_spec(frames: range, within: range, raster: Raster) -> AnalysisSpec:
    """Return the analysis that `scene_parts` needs for these frames."""
    is_evident = raster.scaling.evident_noise(len(raster.shapes))
    return AnalysisSpec(with_context(frames, _CONTEXT, within), raster, noise=not is_evident)


def _parts(engine: Engine, clip: Clip, series: Series) -> Iterator[tuple[range, bool, list[Noise]]]:
    raster = clip.raster(series, warns=False)
    for start in count(series.frames.start, _LENGTH):
        arrived = overlap(series.frames, range(clip.source.extend(min(start + _LENGTH + _CONTEXT, series.frames.stop))))
        if not (own := overlap(range(start, start + _LENGTH), arrived)):
            return
        spec = scene_spec(own, arrived, raster)
        engine.release(spec.frames.start)
        clip.source.release(spec.frames.start)
        yield from scene_parts(engine.analysis(spec), own, raster)
