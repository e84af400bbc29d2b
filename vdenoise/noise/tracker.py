"""Following the noise through a stream of frames, in bounded memory."""

from bisect import bisect
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor, Future
from dataclasses import replace
from itertools import pairwise

from vdenoise.frames import Planes
from vdenoise.noise.blending import between
from vdenoise.noise.blocks import FAR_LAG, FrameSample, take_sample
from vdenoise.noise.fades import FrameContrast, compressed, faded, is_fading, without_fade
from vdenoise.noise.insets import Inset, find_inset
from vdenoise.noise.measure import measure
from vdenoise.noise.model import MAX_PERSISTENCE, Noise

_BATCH = 8  # Samples that are measured together.
_LARGE_AREA = 500_000
# Frames between samples: few at first, as the scene may be short, and then a prime, out of step with a codec's pattern.
_STRIDES_OF_SMALL, _STRIDES_OF_LARGE = (2, 3, 2, 3, 5, 5, 7), (5, 7, 11)
_LEAST_START = 0.8
_PATIENCE = 16  # Frames that a sample waits for a fade to end.
_LONGEST_FADE = 4  # In samples. They follow a slower one by themselves.


class SceneTracker:
    """Takes one scene's frames in order, samples some of them, and gives each frame's noise.

    Which frames are sampled depends only on the frames, so the result does not depend on `pool`.
    """

    def __init__(self, pool: Executor, threads: int) -> None:
        self._pool, self._threads = pool, threads
        self._compression: list[float] = []
        self._latest: tuple[Planes, ...] = ()
        self._tones: list[FrameContrast] = []
        self._lengths: list[int] = []  # How many frames each picture is held for.
        self._sampled: list[int] = []
        self._waiting: list[Future[tuple[FrameSample, Inset | None]]] = []
        self._measured: list[Noise] = []

    def add(self, frame: Planes, held: bool = False, compression: float = 0.0) -> None:
        """A `held` frame brings no fresh noise, so it shares the measurement of the one before."""
        if held and self._lengths:
            self._lengths[-1] += 1
            return
        self._latest = (frame, *self._latest[:FAR_LAG])
        self._tones.append(FrameContrast.of(frame[0]))
        self._lengths.append(1)
        self._compression.append(compression)
        overdue = self._since_sample() - self._stride() if self._sampled else len(self._tones) - FAR_LAG - 1
        if overdue >= (_PATIENCE if self._is_fading() else 0):
            self._sample()
        if len(self._waiting) >= _BATCH + _BATCH // 2:  # The rest is kept back so that no batch is small.
            self._measure(_BATCH)

    def finish(self) -> list[Noise]:
        if not self._sampled or (2 * self._since_sample() > self._stride() and not self._is_fading()):
            self._sample()
        self._measure(len(self._waiting))
        noise = [self._before_first(index) for index in range(self._sampled[0])]
        for (start, first), (stop, second) in pairwise(zip(self._sampled, self._measured, strict=True)):
            shares = (step / (stop - start) for step in range(stop - start))
            noise += [tuple(between(*pair, share) for pair in zip(first, second, strict=True)) for share in shares]
        noise += self._measured[-1:] * (len(self._tones) - len(noise))
        noise = [self._faded(index, own) for index, own in enumerate(noise)]
        return [own for own, length in zip(noise, self._lengths, strict=True) for _ in range(length)]

    def _before_first(self, index: int) -> Noise:
        """A level that is rising at the first sample was lower before it."""
        first, second = self._measured[0], self._measured[:2][-1]
        if first[0].sigma >= second[0].sigma:
            return first
        steps = (self._sampled[0] - index) / (self._sampled[1] - self._sampled[0])
        return tuple(plane.scaled(max((first[0].sigma / second[0].sigma) ** steps, _LEAST_START)) for plane in first)

    def _faded(self, index: int, noise: Noise) -> Noise:
        following = bisect(self._sampled, index)
        nearby = range(len(self._sampled))[max(following - _LONGEST_FADE, 0) : following + _LONGEST_FADE]
        fullest = max(nearby, key=lambda sample: self._tones[self._sampled[sample]].contrast)
        tone, full_tone = self._tones[index], self._tones[self._sampled[fullest]]
        noise = faded(noise, tone, self._measured[fullest], full_tone)
        return compressed(noise, self._compression[index], tone, full_tone)

    def _is_fading(self) -> bool:
        return is_fading(self._tones[-FAR_LAG - 1 :])

    def _since_sample(self) -> int:
        return len(self._tones) - 1 - self._sampled[-1]

    def _stride(self) -> int:
        strides = _STRIDES_OF_LARGE if self._latest[0][0].size >= _LARGE_AREA else _STRIDES_OF_SMALL
        return strides[min(len(self._sampled), len(strides)) - 1]

    def _sample(self) -> None:
        if len(self._waiting) >= self._threads:  # Each unfinished sample holds three frames.
            self._waiting[-self._threads].result()
        earlier = {lag: self._latest[lag] for lag in (1, len(self._latest) - 1) if len(self._latest) > 1}
        steady = without_fade(earlier, self._tones)
        self._waiting.append(self._pool.submit(_look_at, self._latest[0], steady, len(self._sampled)))
        self._sampled.append(len(self._tones) - 1)

    def _measure(self, count: int) -> None:
        batch, self._waiting = self._waiting[:count], self._waiting[count:]
        samples, insets = zip(*(look.result() for look in batch), strict=True)
        sampled = self._sampled[len(self._measured) :][:count]
        lengths = self._lengths[max(sampled[0] - FAR_LAG, 0) : sampled[-1] + 1]
        noises = _with_insets(measure(samples, self._pool), insets, self._pool)
        self._measured += [_held(noise, 1 - len(lengths) / sum(lengths)) for noise in noises]


def _look_at(frame: Planes, earlier: Mapping[int, Planes], turn: int) -> tuple[FrameSample, Inset | None]:
    return take_sample(frame, earlier, turn), find_inset(frame, earlier, turn)


def _with_insets(noises: list[Noise], insets: Sequence[Inset | None], pool: Executor) -> list[Noise]:
    """An inset counts if half of the samples show it. One that is missed once between two of those is still there."""
    seen = {index: inset for index, inset in enumerate(insets) if inset}
    if 2 * len(seen) < len(insets):
        return noises
    measured = zip(seen.items(), measure([inset.sample for inset in seen.values()], pool), strict=True)
    found = {at: inset.in_frame(own, noises[at]) for (at, inset), own in measured if inset.stands_out(own)}
    if 2 * len(found) < len(insets):
        return noises
    return [
        found.get(at) or (at + 1 in found and found.get(at - 1)) or noise  # type: ignore[misc]
        for at, noise in enumerate(noises)
    ]


def _held(noise: Noise, share: float) -> Noise:
    """Where this share of the frames is held, that much more of the noise carries over."""
    if not share:
        return noise
    return tuple(
        replace(plane, persistence=min(share + (1 - share) * plane.persistence, MAX_PERSISTENCE)) for plane in noise
    )
