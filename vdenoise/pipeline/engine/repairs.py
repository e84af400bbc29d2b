"""How much the repair stages did: counted frame by frame, added up, and put in words."""

import operator
from collections.abc import Iterable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from vdenoise.frames import Planes
from vdenoise.stages.protocol import Repair


class FaultTotals(NamedTuple):
    """Sums over frames, for one kind of fault.

    Attributes:
        frames: The frames that changed.
        faults: The faults that were counted.
        area: The sum of each frame's share of changed samples.
        energy: The sum of each frame's mean squared change.
    """

    frames: int = 0
    faults: int = 0
    area: float = 0.0
    energy: float = 0.0


RepairTotals: TypeAlias = dict[str, FaultTotals]  # By the name of the fault.


def totals_of(repair: Repair, before: Planes) -> RepairTotals:
    changes = [new - old for new, old in zip(repair.planes, before, strict=True) if new is not old]
    changed, samples = sum(int(np.count_nonzero(change)) for change in changes), sum(plane.size for plane in before)
    energy = sum(float(np.vdot(change, change)) for change in changes)
    return {repair.fault: FaultTotals(int(changed > 0), repair.count, changed / samples, energy / samples)}


def summed(parts: Iterable[RepairTotals]) -> RepairTotals:
    total: RepairTotals = {}
    for part in parts:
        for fault, amount in part.items():
            total[fault] = FaultTotals(*map(operator.add, total.get(fault, FaultTotals()), amount))
    return total


def totals_from_json(stored: Any) -> RepairTotals:
    """Read totals from a saved record. Raises TypeError or ValueError if that is damaged."""
    totals = {
        str(fault): FaultTotals(int(a), int(b), float(c), float(d)) for fault, (a, b, c, d) in dict(stored).items()
    }
    if not all(fault.isprintable() and min(amount) >= 0 for fault, amount in totals.items()):
        raise ValueError("not totals of repairs")
    return totals


def in_words(totals: RepairTotals) -> str:
    """Describe the repairs, as in "flicker in 24 frames (by 3.1 levels); no scratches"."""
    return "; ".join(_phrase(fault, amount) for fault, amount in totals.items())


def _phrase(fault: str, amount: FaultTotals) -> str:
    if not amount.frames:
        return f"no {fault}"
    what = f"{amount.faults} {fault.removesuffix('s') if amount.faults == 1 else fault}" if amount.faults else fault
    percent, levels = 100 * amount.area / amount.frames, (amount.energy / amount.frames) ** 0.5
    extent = f"{_roughly(percent)}% of the samples" if percent < 25 else f"by {_roughly(levels)} levels"
    return f"{what} in {amount.frames} frame{'s' * (amount.frames != 1)} ({extent})"


def _roughly(value: float) -> str:
    return np.format_float_positional(value, 2, fractional=False, trim="-")
