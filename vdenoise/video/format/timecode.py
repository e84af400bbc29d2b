"""SMPTE timecodes, such as 01:00:05:12."""

from __future__ import annotations

import re
from dataclasses import dataclass
from fractions import Fraction


@dataclass(frozen=True)
class Timecode:
    """A frame's label in hours, minutes, seconds and frames.

    Attributes:
        count: Frames since midnight.
        drops: Whether it skips the first labels of nine minutes in ten, which a semicolon marks.
    """

    count: int
    per_second: int
    drops: bool

    @classmethod
    def parse(cls, text: str, rate: Fraction, *, drops: bool = False) -> Timecode | None:
        """Parse a timecode, or return None if it is none at this rate. With `drops`, any counts as drop-frame."""
        if not (match := re.fullmatch(r"(\d+)[:;](\d+)[:;](\d+)([:;])(\d+)", text.strip())):
            return None
        hours, minutes, seconds, frame = (int(match[group]) for group in (1, 2, 3, 5))
        midnight = cls(0, max(1, round(rate)), drops or match[4] == ";")
        if max(minutes, seconds) >= 60 or frame >= midnight.per_second:
            return None
        minutes += 60 * hours
        labels = (60 * minutes + seconds) * midnight.per_second + frame
        return midnight.later(labels - midnight._skipped * (minutes - minutes // 10))

    def later(self, frames: int) -> Timecode:
        return Timecode(self.count + frames, self.per_second, self.drops)

    def since(self, earlier: Timecode) -> int:
        """Return the frames since an earlier timecode, across midnight if need be."""
        return (self.count - earlier.count) % (24 * 6 * self._ten_minutes)

    def __str__(self) -> str:
        skipped = self._skipped
        tens, rest = divmod(self.count, self._ten_minutes)
        labels = self.count + skipped * (9 * tens + max(0, rest - skipped) // (60 * self.per_second - skipped))
        seconds, frame = divmod(labels, self.per_second)
        return f"{seconds // 3600 % 24:02}:{seconds // 60 % 60:02}:{seconds % 60:02}{':;'[self.drops]}{frame:02}"

    @property
    def _skipped(self) -> int:
        return self.per_second // 15 * self.drops

    @property
    def _ten_minutes(self) -> int:
        return 600 * self.per_second - 9 * self._skipped


def later_timecode(timecode: str, frames: int, rate: Fraction) -> str:
    first = Timecode.parse(timecode, rate)
    return str(first.later(frames)) if first and frames else timecode


def packed_timecode(timecode: str) -> bytes:
    """Return SMPTE's four bytes of digits, hours first, or none if they cannot hold it."""
    if not re.fullmatch(r"([01][0-9]|2[0-3])([:;][0-5][0-9]){2}[:;][0-3][0-9]", timecode):
        return b""
    return (int(re.sub("[:;]", "", timecode), 16) | 0x40 * (";" in timecode)).to_bytes(4)
