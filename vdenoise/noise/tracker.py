"""Following the noise through a stream of frames, in bounded memory."""

from concurrent.futures import Executor, Future, wait
from itertools import pairwise

from vdenoise.frames import Planes
from vdenoise.noise.blending import between
from vdenoise.noise.blocks import Sample, take_sample
from vdenoise.noise.measure import measure
from vdenoise.noise.model import Noise

_BATCH = 8  # Samples that are measured together.
_FAR = 5  # Frames back to the far one. It outlasts a camera's temporal filter and a codec's run of skipped frames.
_LARGE_AREA = 500_000
# Frames between samples: few at first, as the scene may be short, and then a prime, out of step with a codec's pattern.
_STRIDES_OF_SMALL, _STRIDES_OF_LARGE = (2, 3, 2, 3, 5, 5, 7), (5, 7, 11)


class SceneTracker:
    """Takes one scene's frames in order, samples some of them, and gives each frame's noise.

    Which frames are sampled depends only on their size and number, so the result does not depend on `pool`.
    """

    def __init__(self, pool: Executor, threads: int) -> None:
        self._pool, self._threads = pool, threads
        self._latest: tuple[Planes, ...] = ()
        self._count = 0
        self._sampled: list[int] = []
        self._waiting: list[Future[Sample]] = []
        self._measured: list[Noise] = []

    def add(self, frame: Planes) -> None:
        self._latest = (frame, *self._latest[:_FAR])
        self._count += 1
        if self._count == _FAR + 1 or (self._sampled and self._since_sample() >= self._stride()):
            self._sample()
        if len(self._waiting) >= _BATCH + _BATCH // 2:  # The rest is kept back so that no batch is small.
            self._measure(_BATCH)

    def finish(self) -> list[Noise]:
        if not self._sampled or 2 * self._since_sample() > self._stride():
            self._sample()
        self._measure(len(self._waiting))
        noise = self._measured[:1] * self._sampled[0]
        for (start, first), (stop, second) in pairwise(zip(self._sampled, self._measured, strict=True)):
            shares = (step / (stop - start) for step in range(stop - start))
            noise += [tuple(between(*pair, share) for pair in zip(first, second, strict=True)) for share in shares]
        return noise + self._measured[-1:] * (self._count - len(noise))

    def _since_sample(self) -> int:
        return self._count - 1 - self._sampled[-1]

    def _stride(self) -> int:
        strides = _STRIDES_OF_LARGE if self._latest[0][0].size >= _LARGE_AREA else _STRIDES_OF_SMALL
        return strides[min(len(self._sampled), len(strides)) - 1]

    def _sample(self) -> None:
        if len(self._waiting) >= self._threads:  # Each unfinished sample holds three frames.
            wait([self._waiting[-self._threads]])
        earlier = {lag: self._latest[lag] for lag in (1, len(self._latest) - 1) if len(self._latest) > 1}
        self._waiting.append(self._pool.submit(take_sample, self._latest[0], earlier, len(self._sampled)))
        self._sampled.append(self._count - 1)

    def _measure(self, count: int) -> None:
        batch, self._waiting = self._waiting[:count], self._waiting[count:]
        self._measured += measure([sample.result() for sample in batch], self._pool)
