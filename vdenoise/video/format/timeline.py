"""The time at which each frame is shown."""

from __future__ import annotations

import math
import re
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from vdenoise.errors import ConfigError

DEFAULT_RATE = Fraction(25)
_TIME = re.compile(r"(?:(?:(\d+):)?(\d+):)?(\d+\.?\d*|\.\d+)(s|ms)?")
# Matroska rounds timestamps to milliseconds, and people round the times they type.
_TIME_TOLERANCE = Fraction(1, 2000)


class CompactInts:
    """Integers that pickle as compressed differences, so that the index of a film stays small."""

    def __init__(self, values: Sequence[int] | NDArray[np.int64]) -> None:
        self._packed = zlib.compress(np.diff(np.asarray(values, np.int64), prepend=0).astype("<i8").tobytes())

    @cached_property
    def values(self) -> NDArray[np.int64]:
        return np.frombuffer(zlib.decompress(self._packed), "<i8").cumsum()

    def __getstate__(self) -> dict[str, bytes]:
        return {"_packed": self._packed}


@dataclass(frozen=True)
class Timeline:
    """Timestamps in units of `time_base`.

    Attributes:
        rate: The usual frames a second.
        ticks: One for each frame and one for the end of the last. If None, frame n is at tick n.
    """

    rate: Fraction
    time_base: Fraction
    ticks: CompactInts | None = None

    @classmethod
    def constant(cls, rate: Fraction) -> Timeline:
        return cls(rate, 1 / rate)

    def time(self, frame: int) -> Fraction:
        """Return a frame's time in seconds, on the file's own clock."""
        return self.time_base * (frame if self.ticks is None else int(self.ticks.values[frame]))

    def is_constant(self) -> bool:
        """Tell whether every frame is within a few milliseconds of where the usual rate would put it."""
        if self.ticks is None:
            return True
        seconds = (self.ticks.values[:-1] - self.ticks.values[0]) * float(self.time_base)
        return bool(np.abs(seconds - np.arange(len(seconds)) / float(self.rate)).max() <= 0.002)

    def is_uneven(self) -> bool:
        """Tell whether some frames last much longer than others, as in a screen recording."""
        if self.ticks is None:
            return False
        durations = np.diff(self.ticks.values[:-1])
        return len(durations) > 0 and bool(durations.max() > 1.5 * durations.min())

    def frame_at(self, place: str | int, option: str) -> int:
        """Return the frame that a whole number names, or the first at or after a time counted from frame 0."""
        text = str(place).strip().lower()
        if match := re.fullmatch(r"(\d+)f?", text):
            return int(match[1])
        if not (match := _TIME.fullmatch(text)):
            ways = "a frame number (120), a time (5s, 1.5, 1:05, 1:02:03.5) or a timecode (01:00:05:12)"
            raise ConfigError(f"{option} is {place!r}; give {ways}")
        hours, minutes, seconds = (Fraction(part or 0) for part in match.groups()[:3])
        elapsed = 3600 * hours + 60 * minutes + seconds / (1000 if match[4] == "ms" else 1)
        tick = math.ceil((self.time(0) + elapsed - _TIME_TOLERANCE) / self.time_base)
        if self.ticks is None:
            return max(tick, 0)
        return int(np.searchsorted(self.ticks.values[:-1], min(tick, int(self.ticks.values[-1]))))


def clock_time(seconds: float) -> str:
    """Write a time as `frame_at` reads it, such as "1:05.20" or "1:02:03.50"."""
    minutes, hundredths = divmod(round(seconds * 100), 6000)
    lead = f"{minutes // 60}:{minutes % 60:02}" if minutes >= 60 else str(minutes)
    return f"{lead}:{hundredths / 100:05.2f}"
