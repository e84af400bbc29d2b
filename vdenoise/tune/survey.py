"""Filling in the timeline: thumbnails, cuts and noise, a few everywhere at first and then all."""

from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, wait
from contextlib import suppress
from statistics import median

from vdenoise.errors import InputError
from vdenoise.frames import Planes
from vdenoise.noise.model import Noise
from vdenoise.pipeline.clip.clip import Clip
from vdenoise.pipeline.clip.cutting import equal_parts, overlap
from vdenoise.pipeline.clip.raster import Raster
from vdenoise.pipeline.engine.analysis import analyse
from vdenoise.pipeline.jobs.scenes import scene_parts, scene_spec
from vdenoise.pipeline.runtime.threads import Threads, serial_libraries
from vdenoise.tune.background import Message, Precedence, collected_notices, in_words, lower_priority, started
from vdenoise.tune.clips import Clips
from vdenoise.tune.pictures import thumbnail
from vdenoise.video import Picture

_PLACES = 32  # Where the first thumbnails and spot checks are taken.
_MOST_THUMBNAILS, _THUMBNAIL_SIDE = 400, 160
_PART, _SHORTEST_PART, _SPOT = 120, 40, 6  # Frames.
_PAST_KEYFRAME = 4
_LEVELS_IN_A_PART = 15


class Survey:
    """A thread that goes through the clip whenever nothing else is asked for, outwards from the frame in `focus`.

    Attributes:
        found: All that it has sent, for a page that comes later.
    """

    def __init__(self, clips: Clips, threads: int, precedence: Precedence, send: Callable[[Message], object]) -> None:
        self.focus, self.found = 0, list[Message]()
        self._clips, self._precedence, self._send = clips, precedence, send
        self._threads, self._pictured = Threads(max(threads // 2, 1)), set[int]()
        started(self._picture_keyframes)
        started(self._run)

    def _picture_keyframes(self) -> None:
        """Take the first thumbnails. They are cheap, and so do not wait for the first result."""
        lower_priority(least=True)
        self._clips.has_shown.wait()
        with collected_notices():
            self._glance(lambda clip, frame: self._add_thumbnail(clip, clip.source.keyframe_before(frame)))

    def _run(self) -> None:
        lower_priority()
        try:
            with self._threads, self._threads.core(), serial_libraries(), collected_notices():
                if len(self._clips.best.frames) > _PLACES * _PART // 4:
                    self._glance(self._check_spot)
                while not wait([self._clips.indexed], 0.1).done:
                    self._precedence.give_way()
                self._go_through(self._clips.indexed.result())
        except CancelledError:
            pass
        except Exception as error:
            self._report({"type": "surveyed", "error": in_words(error)})

    def _glance(self, look: Callable[[Clip, int], None]) -> None:
        """Look at keyframes all over the clip, in an order that halves the gaps."""
        seen = set()
        for place in sorted(range(_PLACES), key=lambda place: f"{place:08b}"[::-1]):
            clip = self._clips.best
            with suppress(InputError):  # The full pass reports damage.
                if (frame := clip.source.entry_before(len(clip.frames) * (2 * place + 1) // (2 * _PLACES))) not in seen:
                    seen.add(frame)
                    look(clip, frame)

    def _check_spot(self, clip: Clip, frame: int) -> None:
        # The frames just after a keyframe keep more noise than most.
        frames = overlap(range(frame, frame + _SPOT + _PAST_KEYFRAME), clip.series_at(frame).frames)[-_SPOT:]
        *_, (_, _, sigmas) = self._scenes(clip, frames, frames)
        self._report({"type": "spot", "frame": frames.start, "sigma": median(sigmas)})

    def _go_through(self, clip: Clip) -> None:
        length = min(max(len(clip.frames) // 4, _SHORTEST_PART), _PART)
        parts = [part for one in clip.series for part in equal_parts(one.frames, -(-len(one.frames) // length))]
        while parts:
            parts.remove(part := min(parts, key=lambda part: abs(part.start + len(part) / 2 - self.focus)))
            step = -(-len(part) // _LEVELS_IN_A_PART)
            for frames, is_cut, sigmas in self._scenes(clip, part, clip.series_at(part.start).frames):
                levels = [round(median(sigmas[at : at + step]), 3) for at in range(0, len(sigmas), step)]
                self._report(
                    {"type": "part", "start": frames.start, "end": frames.stop, "cut": is_cut, "levels": levels}
                )
        self._report({"type": "surveyed"})

    def _scenes(self, clip: Clip, frames: range, within: range) -> Iterator[tuple[range, bool, list[float]]]:
        raster = clip.raster(clip.series_at(frames.start), warns=False)
        spec = scene_spec(frames, within, raster)

        def planes() -> Iterator[Planes]:
            self._precedence.give_way()
            # Reading begins at the keyframe, so that the way from there can be paused too.
            for picture in clip.source.read(clip.source.entry_before(spec.frames.start), spec.frames.stop):
                if picture.index in spec.frames:
                    self._add_thumbnail(clip, picture)
                    yield raster.to_stages(picture.planes())
                self._precedence.give_way()

        for own, is_cut, noise in scene_parts(analyse(planes(), spec, self._threads), frames, raster):
            yield own, is_cut, [_sigma(one, raster) for one in noise]

    def _add_thumbnail(self, clip: Clip, picture: Picture) -> None:
        if (slot := picture.index * _MOST_THUMBNAILS // len(clip.frames)) not in self._pictured:
            self._pictured.add(slot)
            image = thumbnail(clip, picture, _THUMBNAIL_SIDE)
            self._report({"type": "thumbnail", "frame": picture.index, "image": image})

    def _report(self, message: Message) -> None:
        self.found.append(message)
        self._send(message)


def _sigma(noise: Noise, raster: Raster) -> float:
    """Return the luma's noise in the clip's own levels."""
    return float(raster.profile_of(noise).noise[0].sigma)
