"""A scene's frames added up as in a long exposure: what moves is blurred away, and what the sensor adds stays sharp."""

import cv2
import numpy as np

from vdenoise.frames import Planes

_MOST_RUNS = 4


class LongExposure:
    """The sums of up to four consecutive runs of frames, which double in length as frames come.

    So the scene can be split near its middle, though its length is not known beforehand.
    """

    def __init__(self) -> None:
        self._sums: list[Planes] = []
        self._count, self._run_length = 0, 1

    def add(self, frame: Planes) -> None:
        if self._count == _MOST_RUNS * self._run_length:
            self._sums = [_added(*self._sums[start : start + 2]) for start in range(0, _MOST_RUNS, 2)]
            self._run_length *= 2
        if self._count % self._run_length:
            _added(self._sums[-1], frame)
        else:
            self._sums.append(tuple(plane.copy() for plane in frame))
        self._count += 1

    def halves(self) -> tuple[Planes, Planes]:
        """Return the means of the earlier and of the later frames, or a lone frame twice. This uses up the sums."""
        sums, self._sums = self._sums, []
        ends = np.minimum(self._run_length * np.arange(1, len(sums) + 1), self._count)
        middle = 1 + int(np.abs(2 * ends - self._count).argmin())
        early = _mean(sums[:middle], ends[middle - 1])
        return early, _mean(sums[middle:], self._count - ends[middle - 1]) if sums[middle:] else early


def _added(totals: Planes, *others: Planes) -> Planes:
    """Add the others to the first frame, in place."""
    for other in others:
        for total, plane in zip(totals, other, strict=True):
            cv2.add(total, plane, dst=total)
    return totals


def _mean(sums: list[Planes], count: int) -> Planes:
    return tuple(np.divide(total, np.float32(count), out=total) for total in _added(*sums))
