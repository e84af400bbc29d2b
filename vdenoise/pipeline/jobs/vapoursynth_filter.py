"""The callback that gives VapourSynth its denoised frames."""

import threading
import weakref
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from functools import partial
from queue import SimpleQueue
from typing import Any

import numpy as np

from vdenoise.pipeline.clip.clip import Clip
from vdenoise.pipeline.clip.series import series_of
from vdenoise.pipeline.config.settings import Settings
from vdenoise.pipeline.jobs.serving import FrameServer
from vdenoise.pipeline.runtime.threads import POLL_SECONDS
from vdenoise.pipeline.segments.resources import Resources
from vdenoise.video import Picture
from vdenoise.video.read.vapoursynth_clip import VapourSynthClip

_KEPT_PROPERTIES = 1024  # Frames: more than are ever read ahead.


class _Errands:
    """Lets our threads fetch frames through the thread on which VapourSynth has called us.

    VapourSynth lends out a thread that waits for a frame, but only one of its own. Fetched from elsewhere, a frame
    could wait for the very thread that waits for us. And between two calls, the script may be freed at any time.
    """

    def __init__(self) -> None:
        self.is_closed = False
        self._wanted: SimpleQueue[tuple[int, Future[Any]] | None] = SimpleQueue()

    def fetch(self, index: int) -> Any:
        self._wanted.put((index, frame := Future[Any]()))
        while not self.is_closed:
            with suppress(TimeoutError):
                return frame.result(POLL_SECONDS)
        raise CancelledError

    def run_during(self, work: Callable[[], Any], get_frame: Callable[[int], Any]) -> Any:
        """Do `work` on a new thread, and fetch frames on this one until it ends."""
        result: Future[Any] = Future()
        result.add_done_callback(lambda _: self._wanted.put(None))
        threading.Thread(target=_settle, args=(result, work), name="vdenoise-server", daemon=True).start()
        while not result.done():
            if errand := self._wanted.get():
                _settle(errand[1], partial(get_frame, errand[0]))
        return result.result()


class _Work:
    """All that runs in the background. It holds nothing of VapourSynth's, so the filter can be freed meanwhile."""

    def __init__(self, clip: Any, settings: Settings, workers: int | None) -> None:
        self.errands, self._resources = _Errands(), Resources(workers)
        self._source = VapourSynthClip.of(clip, self.errands.fetch)
        self._settings = Clip.whole(self._source).fitted(settings)
        self._server: FrameServer | None = None

    def samples(self, index: int) -> tuple[Any, ...]:
        if self._server is None:
            source, settings, frames = self._source, self._settings, range(self._source.frames)
            source.read_tags()
            clip = Clip(source, frames, series_of(source, frames, settings.field_order))
            self._server = FrameServer(clip, settings, self._resources.budget(clip, settings.dearest_chain), _samples)
        return self._server.frame(index)

    def close(self) -> None:
        self.errands.is_closed = True
        if self._server:
            self._server.close()


class VapourSynthFilter:
    """A selector for `std.ModifyFrame` on a blank clip like this one. The input's frames are each fetched once."""

    def __init__(self, clip: Any, settings: Settings, workers: int | None) -> None:
        self._clip, self._work, self._lock = clip, _Work(clip, settings, workers), threading.Lock()
        self._properties: dict[int, dict[str, Any]] = {}
        close = weakref.finalize(self, self._work.close)
        # Python waits for all threads before its usual exit handlers, and ours wait for the next request.
        with suppress(AttributeError, RuntimeError):
            threading._register_atexit(close)  # type: ignore[attr-defined]

    def __call__(self, n: int, f: Any) -> Any:
        with self._lock:
            try:
                samples = self._work.errands.run_during(partial(self._work.samples, n), self._get_frame)
            except Exception as error:  # VapourSynth cuts a long traceback off before its message.
                raise error.with_traceback(None) from None
            properties = self._properties.get(n) or _properties_of(self._clip.get_frame(n))
        frame = f.copy()
        frame.props.clear()
        frame.props.update(properties)
        for index, plane in enumerate(samples):
            np.copyto(np.asarray(frame[index]), plane)
        return frame

    def _get_frame(self, index: int) -> Any:
        frame = self._clip.get_frame(index)
        self._properties.pop(index, None)
        # A property that is a frame itself, such as alpha, would fill the memory. It is fetched again instead.
        own = _properties_of(frame)
        if all(isinstance(value, int | float | str | bytes | list) for value in own.values()):
            self._properties[index] = own
        if len(self._properties) > _KEPT_PROPERTIES:
            del self._properties[next(iter(self._properties))]
        return frame


def _properties_of(frame: Any) -> dict[str, Any]:
    """Some versions list the range under its deprecated name as well."""
    return {key: frame.props[key] for key in frame.props if key != "_ColorRange" or "_Range" not in frame.props}


def _samples(picture: Picture) -> tuple[Any, ...]:
    return picture.samples_for(picture.coding)


def _settle(future: Future[Any], work: Callable[[], Any]) -> None:
    try:
        future.set_result(work())
    except BaseException as error:
        future.set_exception(error)
