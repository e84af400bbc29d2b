"""Adding up the removed noise scene by scene, within segments and then across them."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from vdenoise.video.format.grain import GrainSample


class SceneGrain(NamedTuple):
    """The noise that was removed from some frames. `is_new` tells whether a scene or a zone begins with them."""

    frames: range
    is_new: bool
    sample: GrainSample | None

    def to_json(self) -> list[Any]:
        return [self.frames.start, self.frames.stop, self.is_new, self.sample and self.sample.to_json()]

    @classmethod
    def from_json(cls, stored: Any) -> "SceneGrain":
        start, stop, is_new, sample = stored
        return cls(range(start, stop), bool(is_new), None if sample is None else GrainSample.from_json(sample))


def joined(parts: Iterable[SceneGrain]) -> list[SceneGrain]:
    """Join consecutive parts wherever no scene begins."""
    scenes: list[SceneGrain] = []
    for part in parts:
        if scenes and not part.is_new:
            frames, is_new, sample = scenes.pop()
            sample = sample + part.sample if sample and part.sample else sample or part.sample
            part = SceneGrain(range(frames.start, part.frames.stop), is_new, sample)
        scenes.append(part)
    return scenes
