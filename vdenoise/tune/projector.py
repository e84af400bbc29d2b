"""Answering the page's latest want of pictures, and dropping any earlier one."""

from collections.abc import Callable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import closing
from functools import partial
from time import monotonic

from vdenoise.errors import VdenoiseError
from vdenoise.pipeline.clip.clip import Clip
from vdenoise.pipeline.config.settings import Settings
from vdenoise.preview.view import whole_frame
from vdenoise.tune.assets import Assets
from vdenoise.tune.background import Check, Precedence, awaited, collected_notices, in_words, lower_priority
from vdenoise.tune.clips import Clips
from vdenoise.tune.looks import portable, settings_of
from vdenoise.tune.pictures import Want, packed, thumbnail
from vdenoise.tune.rendering import Renderer
from vdenoise.tune.scrubbing import Scrubber
from vdenoise.video.format.timeline import clock_time

_OVERVIEW_SIDE = 480
_PROGRESS_SECONDS = 0.1


class Projector:
    """Two threads that make pictures: one reads the source, and one that gives way to it denoises.

    Args:
        send: Queues a message and any bytes for the page. Its future ends once they have left.
    """

    def __init__(
        self, clips: Clips, assets: Assets, threads: int, precedence: Precedence, send: Callable[..., Future[None]]
    ) -> None:
        self._clips, self._assets, self._threads = clips, assets, threads
        self._precedence, self._send = precedence, send
        self._renderer = Renderer(threads, self._on_advance, self._on_compiling)
        self._scrubber = Scrubber(clips.rough.source, threads)
        self._want: Want | None = None
        self._is_compiling, self._reported = False, 0.0
        self._reading = ThreadPoolExecutor(1, "tune")
        self._denoising = ThreadPoolExecutor(1, "tune", initializer=lower_priority)
        self._reading.submit(next, self._scrubber.towards(clips.middle, lambda: None))  # While the browser starts.

    def ask(self, want: Want | None) -> None:
        """Turn to these pictures. None stops all work, and frees its memory."""
        self._want = want
        self._renderer.interrupt()
        if want is None:
            self._denoising.submit(self._renderer.release)
            return
        self._denoising.submit(self._renderer.stay_at, want.frame)
        sources = self._reading.submit(self._show_source, want)
        self._denoising.submit(self._answer, want, sources)

    def close(self) -> None:
        self.ask(None)
        for executor in (self._reading, self._denoising):
            executor.shutdown(wait=False)

    def _answer(self, want: Want, sources: Future[None]) -> None:
        check = partial(self._check, want)
        try:
            with self._precedence.claimed():
                awaited(sources, check)
                if want.look is not None:
                    self._show_results(want, check)
            self._send({"type": "done", "id": want.id})
        except CancelledError:
            pass
        except Exception as error:
            self._send({"type": "done", "id": want.id, "error": self._assets.in_words(in_words(error))})

    def _check(self, want: Want) -> None:
        if self._want is not want:
            raise CancelledError

    def _show_source(self, want: Want) -> None:
        clip, check = self._clips.best, partial(self._check, want)
        frames = want.frames_of(clip) if want.source else range(0)
        if self._scrubber.source is not clip.source:
            self._scrubber = Scrubber(clip.source, self._threads)
        for frame in frames:
            check()
            for picture in self._scrubber.towards(frame, check):
                header, data = packed(clip, picture, whole_frame(clip.source), want)
                header |= {"type": "source", "id": want.id, "time": clock_time(clip.source.seconds(picture.index))}
                if frame == frames.start:
                    header["overview"] = thumbnail(clip, picture, _OVERVIEW_SIDE, as_signal=want.as_signal)
                awaited(self._send(header, data), check)
                self._clips.has_shown.set()

    def _show_results(self, want: Want, check: Check) -> None:
        assert want.look is not None
        check()
        with collected_notices() as notices:
            settings = settings_of(want.look, self._assets)
        clip, settings = self._fitted(want, settings, check)
        frames, part = want.frames_of(clip), want.part_of(clip.source)
        text, files = portable(want.look, self._assets)
        self._send(
            {
                "type": "look",
                "id": want.id,
                "notices": list(map(self._assets.in_words, notices)),
                "stages": settings.at(frames.start).chain.labels,
                "text": text,
                "files": files,
            }
        )
        self._report(0.0)  # A kernel that earlier work began on may still be compiling.
        exact = False if clip is self._clips.rough else want.exact or None
        with closing(self._renderer.results(clip, settings, frames, part, exact, check)) as results:
            for picture, region, quality in results:
                self._is_compiling = False
                header, data = packed(clip, picture, region, want)
                header |= {"type": "result", "id": want.id, "quality": quality}
                if clip is self._clips.rough and quality != "draft":
                    header["quality"] = "rough"
                awaited(self._send(header, data), check)

    def _fitted(self, want: Want, settings: Settings, check: Check) -> tuple[Clip, Settings]:
        """Return the clip as this look opens it. The rough one stands in for that meanwhile, if the look fits it."""
        opening, rough = self._clips.opened_for(settings), self._clips.rough
        if not (self._clips.indexed.done() or want.exact or settings.guide):
            try:
                return rough, rough.fitted(settings)
            except VdenoiseError:
                pass
        if not opening.done():
            self._send({"type": "progress", "phase": "indexing"})
        clip = awaited(opening, check)
        return clip, clip.fitted(settings)

    def _on_advance(self, share: float) -> None:
        if monotonic() > self._reported + _PROGRESS_SECONDS:
            self._report(share)

    def _on_compiling(self) -> None:
        if not self._is_compiling:
            self._is_compiling = True
            self._report(0.0)

    def _report(self, share: float) -> None:
        self._reported = monotonic()
        self._send({"type": "progress", "phase": "compiling" if self._is_compiling else "working", "share": share})
