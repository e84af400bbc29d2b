"""Denoising frames from an iterator, a short segment at a time, while the caller goes on reading and writing."""

import threading
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import closing
from itertools import zip_longest
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from vdenoise.errors import InputError
from vdenoise.pipeline.config.recipe import Recipe
from vdenoise.pipeline.engine.filtering import known_noise
from vdenoise.pipeline.engine.segments import live_context, live_length
from vdenoise.pipeline.jobs.array_frames import check_values, checked, fitted_raster, fitting_frames, plain_raster
from vdenoise.pipeline.jobs.arrays import denoise_part
from vdenoise.pipeline.runtime.scheduling import awaited

Array: TypeAlias = NDArray[Any]
Inputs: TypeAlias = tuple[Array, ...]  # A frame, and its guide if there is one.


def denoise_stream(frames: Any, guide: Any, recipe: Recipe, threads: int) -> Generator[Array, None, None]:
    """Reads nothing until the first result is asked for. The iterators are only ever read in the caller's thread."""
    sources = {"frames": frames} if guide is None else {"frames": frames, "guide": guide}
    for name, source in sources.items():
        if isinstance(source, str | bytes) or not (isinstance(source, Iterable) or hasattr(source, "__getitem__")):
            raise InputError(f"{name} must be an iterable of arrays, not a {type(source).__name__}")
    return _denoised(_copies(sources, recipe), recipe, threads)


def _denoised(inputs: Iterator[Inputs], recipe: Recipe, threads: int) -> Generator[Array, None, None]:
    with closing(_Stream(recipe, threads)) as stream:
        while True:
            try:
                frame = next(inputs, None)
            except Exception:
                yield from stream.rest()  # A camera's frames cannot be read again.
                raise
            if frame is None:
                break
            yield from stream.exchange(frame)
        yield from stream.rest()


class _Stream:
    """One segment fills while the one before it is filtered and given out."""

    def __init__(self, recipe: Recipe, threads: int) -> None:
        self._recipe, self._threads = recipe, threads
        self._length, self._context = live_length(recipe.chain), live_context(recipe.chain)
        self._seen: list[Inputs] = []
        self._start = 0  # Of the segment's own frames, in `_seen`.
        self._running: Future[Array] | None = None
        self._done: deque[Array] = deque()
        self._pool = ThreadPoolExecutor(1, "vdenoise-stream")
        self._stopped = threading.Event()

    def exchange(self, frame: Inputs) -> Iterator[Array]:
        """Take a frame, and give one if any is ready: a steady pace suits a camera and a screen."""
        self._seen.append(frame)
        if len(self._seen) == self._start + self._length + self._context:
            self._submit(self._start + self._length)
        elif self._running and self._running.done():
            self._collect()
        if self._done:
            yield self._done.popleft()

    def rest(self) -> Iterator[Array]:
        if len(self._seen) > self._start:
            self._submit(len(self._seen))
        while self._done or self._running:
            if not self._done:
                self._collect()
            yield self._done.popleft()

    def close(self) -> None:
        self._stopped.set()
        # The garbage collector may close a forgotten generator from one of the threads that this would wait for.
        self._pool.shutdown(wait=not threading.current_thread().name.startswith("vdenoise-"), cancel_futures=True)

    def _submit(self, stop: int) -> None:
        self._collect()
        self._running = self._pool.submit(self._denoise, self._seen.copy(), range(self._start, stop))
        self._start = min(stop, self._context)
        del self._seen[: stop - self._start]

    def _collect(self) -> None:
        if self._running:
            self._done.extend(frame.copy() for frame in awaited(self._running))  # A view would keep all the others.
            self._running = None

    def _denoise(self, seen: list[Inputs], wanted: range) -> Array:
        frames, *guides = (np.stack(clip) for clip in zip(*seen, strict=True))
        seen.clear()
        raster = fitted_raster(fitting_frames(frames), sigma=self._recipe.stated_sigma, warns=wanted.start == 0)
        guide = guides[0] if guides else None
        return denoise_part(frames, guide, self._recipe, raster, wanted, self._threads, self._go_on)

    def _go_on(self, _share: float) -> None:
        if self._stopped.is_set():
            raise CancelledError


def _copies(sources: dict[str, Any], recipe: Recipe) -> Iterator[Inputs]:
    """Checked, and copied at once, since the caller may fill one buffer again and again."""
    for index, row in enumerate(zip_longest(*(_checked_frames(source, name) for name, source in sources.items()))):
        if any(frame is None for frame in row):
            raise InputError(f"the guide and the frames differ in length: one of them ends after {index} frames")
        if index == 0:
            if row[0].shape != row[-1].shape:
                raise InputError(f"the guide has shape {row[-1].shape} but the frames have {row[0].shape}")
            known_noise(recipe, plain_raster(row[0][None]))
        yield row


def _checked_frames(source: Iterable[Any], name: str) -> Iterator[Array]:
    first = None
    for index, given in enumerate(source):
        frame, which = np.array(given), f"frame {index}{' of the guide' * (name == 'guide')}"
        if frame.ndim not in (2, 3):
            found = "None" if given is None else f"of shape {frame.shape}"
            raise InputError(f"{which} is {found}; each must be an array of (H, W) or (H, W, C)")
        kind = f"{frame.dtype} of shape {frame.shape}"
        if kind != (first := first or kind):
            raise InputError(f"{which} is {kind}, but the first was {first}")
        check_values(checked(frame[None], name), name)
        yield frame
