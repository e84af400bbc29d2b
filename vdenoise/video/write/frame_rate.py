"""The frame rate and frame slots of an output that has no timestamps, and the notices about them."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from vdenoise.video.format.timeline import Timeline
from vdenoise.video.mux.containers import Container
from vdenoise.video.read.movie import Movie
from vdenoise.video.read.source import Source
from vdenoise.video.write.choice import Encoding

# Their video can only have one of the rates of film and television.
_BROADCAST_MUXERS = ("mxf", "vob")
_SECONDS_OF_PRIMING = 0.1
_FRAMES_HELD_BACK = 3
_USUAL_RATES = tuple(map(Fraction, ("24000/1001", "24", "25", "30000/1001", "30", "50", "60000/1001", "60")))
_RATES_FOR_REPEATS = tuple(map(Fraction, (25, 30, 50, 60, 120)))
# How many seconds from its time a frame may be shown. Sound that is off by less is not noticed.
_TOLERANCE = 0.04


def output_timeline(source: Source, frames: range, container: Container) -> Timeline:
    """Return the source's timeline, with the rate that the output will state."""
    only_usual = container.muxer in _BROADCAST_MUXERS
    if not (only_usual or container.constant_rate) or container.kind in ("images", "dv"):
        return source.timeline
    return replace(source.timeline, rate=_fixed_rate(source.timeline, frames, only_usual=only_usual))


def cut_at(source: Source, frames: range, container: Container) -> Fraction | None:
    """Return the time before which all streams are cut, if any. Where frames are counted, all start together."""
    start = source.timeline.time(frames.start)
    # AVI has no times of showing. FFmpeg makes them up, late by as many frames as the codec may hold back.
    is_made_up = isinstance(source, Movie) and source.demuxer == "avi" and start * source.rate <= _FRAMES_HELD_BACK
    return start if frames.start or (container.constant_rate and start and not is_made_up) else None


def frame_rate_notices(source: Source, frames: range, encoding: Encoding) -> Iterator[str]:
    container, rate = encoding.container, encoding.rate
    if container.constant_rate and container.muxer != "avi" and not source.timeline.is_constant():
        lost = "the variable frame rate is lost: this kind of output has no timestamps"
        if container.kind in ("images", "dv"):
            yield lost
        else:
            slots = FrameSlots(source.timeline, frames, rate).slot(frames.stop)
            how = f"become {slots}, by repeats," if slots > len(frames) else "are spaced evenly"
            yield f"{lost}, so its {len(frames)} frames {how} at {float(rate):.5g} a second"
    if container.is_movie and isinstance(source, Movie) and not frames.start:
        cut, sound = cut_at(source, frames, container), source.clock.audio_start
        if cut and sound is not None and (lead := cut - sound) > _SECONDS_OF_PRIMING:
            yield f"{float(lead):.2f} s of sound before the first frame are dropped: this output has no offsets"


class FrameSlots:
    """The slot of each of some frames at a fixed rate. None shares one, so no frame is lost."""

    def __init__(self, timeline: Timeline, frames: range, rate: Fraction) -> None:
        self._first = frames.start
        times = None if timeline.is_constant() else _times(timeline, frames)
        self._slots = None if times is None or _is_even(times, rate) else _nearest_slots(times, rate)

    def slot(self, frame: int) -> int:
        place = frame - self._first
        return place if self._slots is None or place < 0 else int(self._slots[place])


def _fixed_rate(timeline: Timeline, frames: range, *, only_usual: bool) -> Fraction:
    """Return a rate that shows each frame once and on time; failing that, a low one that does it with repeats."""
    if timeline.is_constant():
        return timeline.rate
    times = _times(timeline, frames)
    mean = Fraction(len(frames) / times[-1]).limit_denominator(1001) or timeline.rate
    nearest = min(_USUAL_RATES, key=lambda rate: abs(rate - mean))
    film = [timeline.rate * 4 / 5] * (timeline.rate == Fraction(30000, 1001))  # What pulldown is made from.
    even = [rate for rate in (timeline.rate, *film, nearest, mean) if rate in _USUAL_RATES or not only_usual]
    if found := next((rate for rate in even if _is_even(times, rate)), None):
        return found
    # A rate such as 19.734 is only a mean, and means nothing to an editor.
    rates = [timeline.rate] * (timeline.rate.denominator in (1, 1001)) + [*_RATES_FOR_REPEATS, mean]
    rates = [rate for rate in rates if rate in _USUAL_RATES or not only_usual]
    return next((rate for rate in rates if _worst_error(times, rate) <= _TOLERANCE), max(rates))


def _times(timeline: Timeline, frames: range) -> NDArray[np.float64]:
    """Return the seconds from the first of these frames to each of them, and to the end of the last."""
    assert timeline.ticks is not None
    ticks = timeline.ticks.values[frames.start : frames.stop + 1]
    return (ticks - ticks[0]) * float(timeline.time_base)


def _is_even(times: NDArray[np.float64], rate: Fraction) -> bool:
    return bool(np.abs(times - np.arange(len(times)) / float(rate)).max() <= _TOLERANCE)


def _nearest_slots(times: NDArray[np.float64], rate: Fraction) -> NDArray[np.int64]:
    count = np.arange(len(times))
    return np.maximum.accumulate(np.round(times * float(rate)).astype(np.int64) - count) + count


def _worst_error(times: NDArray[np.float64], rate: Fraction) -> float:
    return float(np.abs(_nearest_slots(times, rate) / float(rate) - times).max())
