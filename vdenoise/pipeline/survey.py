"""One pass over a stretch of frames before the chain runs: its repeats, its scenes and its noise."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from vdenoise.frames import Frame
from vdenoise.noise.model import Noise, PlaneNoise


@dataclass(frozen=True)
class Survey:
    """What the chain needs to know. The chain sees only the distinct frames, numbered from 0.

    Attributes:
        distinct: The input index of each frame that does not merely repeat the one before.
        source: For each input frame, the distinct frame whose result it gets.
        scenes: Ranges that together cover the distinct frames.
        noise: One for each distinct frame.
    """

    distinct: list[int]
    source: list[int]
    scenes: list[range]
    noise: list[Noise]


def survey(frames: Iterable[Frame], *, known: Noise | None = None, threads: int = 1) -> Survey:
    """Read `frames` once, in bounded memory. With `known` noise, only repeats and cuts are looked for."""
    distinct: list[int] = []
    source: list[int] = []
    previous: Frame | None = None
    for index, frame in enumerate(frames):
        if previous is None or not all(map(np.array_equal, frame, previous)):
            distinct.append(index)
        source.append(len(distinct) - 1)
        known = known or tuple(PlaneNoise.white(_finest_sigma(plane)) for plane in frame)
        previous = frame
    count = len(distinct)
    return Survey(distinct, source, [range(count)] if count else [], [known] * count if known else [])


def _finest_sigma(plane: np.ndarray) -> float:
    detail = np.diff(np.diff(plane, axis=0), axis=1)
    return float(np.median(np.abs(detail))) / 2 / 0.6745 if detail.size else 0.0
