"""A scene's frames added up as in a long exposure: what moves is blurred away, and what the sensor adds stays sharp."""

from dataclasses import dataclass

import cv2
import numpy as np

from vdenoise.frames import Floats, Planes

_MOST_SPELLS = 4


@dataclass
class _Spell:
    sums: list[Floats]
    count: int = 1


class Exposure:
    """Sums over up to four consecutive spells, which double in length as frames come."""

    def __init__(self) -> None:
        self._spells: list[_Spell] = []
        self._length = 1

    def add(self, frame: Planes) -> None:
        if self._spells and self._spells[-1].count < self._length:
            _join(self._spells[-1], _Spell(list(frame)))
            return
        if len(self._spells) == _MOST_SPELLS:
            self._spells = [_join(*self._spells[start : start + 2]) for start in range(0, _MOST_SPELLS, 2)]
            self._length *= 2
        self._spells.append(_Spell([plane.copy() for plane in frame]))

    def halves(self) -> tuple[Planes, Planes]:
        """The means of the earlier and of the later frames; of one frame, itself twice. It uses up the sums."""
        ends = np.cumsum([spell.count for spell in self._spells])
        middle = 1 + int(np.abs(2 * ends - ends[-1]).argmin())
        early = _mean(self._spells[:middle])
        late = _mean(self._spells[middle:]) if self._spells[middle:] else early
        self._spells = []
        return early, late


def _join(spell: _Spell, *others: _Spell) -> _Spell:
    for other in others:
        for total, plane in zip(spell.sums, other.sums, strict=True):
            cv2.add(total, plane, dst=total)
        spell.count += other.count
    return spell


def _mean(spells: list[_Spell]) -> Planes:
    whole = _join(*spells)
    return tuple(np.divide(total, np.float32(whole.count), out=total) for total in whole.sums)
