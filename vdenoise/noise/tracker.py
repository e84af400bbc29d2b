"""Following the noise through a stream of frames, in bounded memory."""

from bisect import bisect
from collections.abc import Mapping
from concurrent.futures import Executor, Future
from dataclasses import replace
from itertools import pairwise

from vdenoise.frames import Planes
from vdenoise.noise.blending import interpolated
from vdenoise.noise.blocks import FAR_LAG, FrameSample, take_sample
from vdenoise.noise.fades import FrameContrast, faded, is_fading, with_codec_error, without_fade
from vdenoise.noise.insets import Inset, find_inset, with_insets
from vdenoise.noise.measure import measure
from vdenoise.noise.model import MAX_PERSISTENCE, Noise

_BATCH = 8  # Samples that are measured together.
_LARGE_AREA = 500_000
# Frames between samples: few at first, as the scene may be short, and then a prime, out of step with a codec's pattern.
_STRIDES_OF_SMALL, _STRIDES_OF_LARGE = (2, 3, 2, 3, 5, 5, 7), (5, 7, 11)
_MIN_START_GAIN = 0.8
_MAX_DELAY = 16  # Frames that a sample waits for a fade to end.
_LONGEST_FADE = 4  # In samples. A slower fade needs no correction, since the samples themselves follow it.


class SceneTracker:
    """A tracker that takes one scene's frames in order, samples some of them, and gives each frame's noise.

    Which frames are sampled depends only on the frames, so the result does not depend on `pool`.
    """

    def __init__(self, pool: Executor, threads: int) -> None:
        self._pool, self._threads = pool, threads
        self._compression: list[float] = []
        self._latest: tuple[Planes, ...] = ()
        self._contrasts: list[FrameContrast] = []
        self._lengths: list[int] = []  # For each frame with fresh noise: 1, plus the held frames that keep that noise.
        self._sampled: list[int] = []
        self._waiting: list[Future[tuple[FrameSample, Inset | None]]] = []
        self._measured: list[Noise] = []

    def add(self, frame: Planes, held: bool = False, compression: float = 0.0) -> None:
        """Take the next frame.

        Args:
            held: Whether it keeps the noise of the frame before. It then shares that frame's measurement.
            compression: The sigma of its codec's error.
        """
        if held and self._lengths:
            self._lengths[-1] += 1
            return
        self._latest = (frame, *self._latest[:FAR_LAG])
        self._contrasts.append(FrameContrast.of(frame[0]))
        self._lengths.append(1)
        self._compression.append(compression)
        overdue = self._since_sample() - self._stride() if self._sampled else len(self._contrasts) - FAR_LAG - 1
        if overdue >= (_MAX_DELAY if self._is_fading() else 0):
            self._sample()
        if len(self._waiting) >= _BATCH + _BATCH // 2:  # The rest is kept back so that no batch is small.
            self._measure(_BATCH)

    def finish(self) -> list[Noise]:
        """Return the noise of every frame that was added."""
        if not self._sampled or (2 * self._since_sample() > self._stride() and not self._is_fading()):
            self._sample()
        self._measure(len(self._waiting))
        noise = [self._before_first(index) for index in range(self._sampled[0])]
        for (start, first), (stop, second) in pairwise(zip(self._sampled, self._measured, strict=True)):
            shares = (step / (stop - start) for step in range(stop - start))
            noise += [tuple(interpolated(*pair, share) for pair in zip(first, second, strict=True)) for share in shares]
        noise += self._measured[-1:] * (len(self._contrasts) - len(noise))
        noise = [self._faded(index, own) for index, own in enumerate(noise)]
        return [own for own, length in zip(noise, self._lengths, strict=True) for _ in range(length)]

    def _before_first(self, index: int) -> Noise:
        """Return the noise of a frame before the first sample. A level that is rising there was lower before it."""
        first, second = self._measured[0], self._measured[:2][-1]
        if first[0].sigma >= second[0].sigma:
            return first
        steps = (self._sampled[0] - index) / (self._sampled[1] - self._sampled[0])
        return tuple(plane.scaled(max((first[0].sigma / second[0].sigma) ** steps, _MIN_START_GAIN)) for plane in first)

    def _faded(self, index: int, noise: Noise) -> Noise:
        """Return a frame's noise and codec's error, lowered if it has faded from the samples nearby."""
        following = bisect(self._sampled, index)
        nearby = range(len(self._sampled))[max(following - _LONGEST_FADE, 0) : following + _LONGEST_FADE]
        fullest = max(nearby, key=lambda sample: self._contrasts[self._sampled[sample]].overall)
        own, full = self._contrasts[index], self._contrasts[self._sampled[fullest]]
        noise = faded(noise, own, self._measured[fullest], full)
        return with_codec_error(noise, self._compression[index], own, full)

    def _is_fading(self) -> bool:
        return is_fading(self._contrasts[-FAR_LAG - 1 :])

    def _since_sample(self) -> int:
        return len(self._contrasts) - 1 - self._sampled[-1]

    def _stride(self) -> int:
        strides = _STRIDES_OF_LARGE if self._latest[0][0].size >= _LARGE_AREA else _STRIDES_OF_SMALL
        return strides[min(len(self._sampled), len(strides)) - 1]

    def _sample(self) -> None:
        if len(self._waiting) >= self._threads:  # Each unfinished sample holds three frames.
            self._waiting[-self._threads].result()
        earlier = {lag: self._latest[lag] for lag in (1, len(self._latest) - 1) if len(self._latest) > 1}
        steady = without_fade(earlier, self._contrasts)
        self._waiting.append(self._pool.submit(_sample_frame, self._latest[0], steady, len(self._sampled)))
        self._sampled.append(len(self._contrasts) - 1)

    def _measure(self, count: int) -> None:
        batch, self._waiting = self._waiting[:count], self._waiting[count:]
        samples, insets = zip(*(future.result() for future in batch), strict=True)
        sampled = self._sampled[len(self._measured) :][:count]
        lengths = self._lengths[max(sampled[0] - FAR_LAG, 0) : sampled[-1] + 1]
        noises = with_insets(measure(samples, self._pool), insets, self._pool)
        self._measured += [_with_held_frames(noise, 1 - len(lengths) / sum(lengths)) for noise in noises]


def _sample_frame(frame: Planes, earlier: Mapping[int, Planes], number: int) -> tuple[FrameSample, Inset | None]:
    return take_sample(frame, earlier, number), find_inset(frame, earlier, number)


def _with_held_frames(noise: Noise, share: float) -> Noise:
    """Return the noise with the persistence that it gains if this share of the frames is held."""
    if not share:
        return noise
    return tuple(
        replace(plane, persistence=min(share + (1 - share) * plane.persistence, MAX_PERSISTENCE)) for plane in noise
    )
