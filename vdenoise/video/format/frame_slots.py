"""Frames with timestamps, in an output that has only a rate."""

from __future__ import annotations

from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from vdenoise.video.format.timeline import Timeline

_USUAL_RATES = tuple(map(Fraction, ("24000/1001", "24", "25", "30000/1001", "30", "50", "60000/1001", "60")))
_RATES_FOR_REPEATS = tuple(map(Fraction, (25, 30, 50, 60, 120)))
# How many seconds from its time a frame may be shown. Sound that is off by less is not noticed.
_TOLERANCE = 0.04


class FrameSlots:
    """The slot of each of some frames at a fixed rate. None shares one, so no frame is lost."""

    def __init__(self, timeline: Timeline, frames: range, rate: Fraction) -> None:
        self._first = frames.start
        times = None if timeline.is_constant() else _times(timeline, frames)
        self._slots = None if times is None or _is_even(times, rate) else _nearest_slots(times, rate)

    def slot(self, frame: int) -> int:
        place = frame - self._first
        return place if self._slots is None or place < 0 else int(self._slots[place])

    def repeats_of(self, frame: int) -> int:
        return self.slot(frame + 1) - self.slot(frame)


def fixed_rate(timeline: Timeline, frames: range, *, only_usual: bool) -> Fraction:
    """A rate at which each frame can be shown once and on time; failing that, a low one that does it with repeats."""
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
    """From the first of these frames to each of them, and to the end of the last."""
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
