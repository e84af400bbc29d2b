"""How much the repair stages did: counted frame by frame, added up, and put in words."""

import operator
from collections.abc import Iterable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from vdenoise.frames import Planes
from vdenoise.stages.protocol import Repair


class Amount(NamedTuple):
    """Sums over frames: of those that changed, of the faults counted, of the share of the samples that changed, and of
    the mean squared change."""

    frames: int = 0
    faults: int = 0
    area: float = 0.0
    energy: float = 0.0


Tally: TypeAlias = dict[str, Amount]  # By the name of the fault.


class Mended(NamedTuple):
    """What the repair stages did to one frame, and the frame before them."""

    tally: Tally
    original: Planes


def tallied(repair: Repair, before: Planes) -> Tally:
    changes = [new - old for new, old in zip(repair.planes, before, strict=True) if new is not old]
    changed, samples = sum(int(np.count_nonzero(change)) for change in changes), sum(plane.size for plane in before)
    energy = sum(float(np.vdot(change, change)) for change in changes)
    return {repair.fault: Amount(int(changed > 0), repair.count, changed / samples, energy / samples)}


def summed(tallies: Iterable[Tally]) -> Tally:
    total: Tally = {}
    for tally in tallies:
        for fault, amount in tally.items():
            total[fault] = Amount(*map(operator.add, total.get(fault, Amount()), amount))
    return total


def restored(stored: Any) -> Tally:
    """From JSON. Raises TypeError or ValueError if that is damaged."""
    tally = {str(fault): Amount(int(a), int(b), float(c), float(d)) for fault, (a, b, c, d) in dict(stored).items()}
    if not all(fault.isprintable() and min(amount) >= 0 for fault, amount in tally.items()):
        raise ValueError("not a tally")
    return tally


def in_words(tally: Tally) -> str:
    """Such as "flicker in 24 frames (by 3.1 levels); no scratches; 310 spots in 24 frames (0.21% of the samples)"."""
    return "; ".join(_phrase(fault, amount) for fault, amount in tally.items())


def _phrase(fault: str, amount: Amount) -> str:
    if not amount.frames:
        return f"no {fault}"
    what = f"{amount.faults} {fault.removesuffix('s') if amount.faults == 1 else fault}" if amount.faults else fault
    percent, levels = 100 * amount.area / amount.frames, (amount.energy / amount.frames) ** 0.5
    extent = f"{_roughly(percent)}% of the samples" if percent < 25 else f"by {_roughly(levels)} levels"
    return f"{what} in {amount.frames} frame{'s' * (amount.frames != 1)} ({extent})"


def _roughly(value: float) -> str:
    return np.format_float_positional(value, 2, fractional=False, trim="-")
