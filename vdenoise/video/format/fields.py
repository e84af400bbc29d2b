"""The field order of each frame of a video."""

from bisect import bisect
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

from vdenoise.errors import ConfigError
from vdenoise.video.format.stream_info import BOTTOM_FIRST, PROGRESSIVE, TOP_FIRST

ORDER_NAMES = {"tff": TOP_FIRST, "bff": BOTTOM_FIRST, "progressive": PROGRESSIVE}
# Filtering a few progressive frames by field costs less than the cuts around them would.
_SHORTEST_RUN = 12


@dataclass(frozen=True)
class FieldOrders:
    """The runs of frames that are progressive, top field first or bottom field first.

    Attributes:
        starts: The frames at which each of `orders` begins. The first also holds before its start.
        given: Whether the user stated the order.
    """

    starts: tuple[int, ...]
    orders: tuple[int, ...]
    given: bool = False

    def order_at(self, frame: int) -> int:
        return self.orders[max(bisect(self.starts, frame) - 1, 0)]

    def runs(self, frames: range) -> list[tuple[range, int]]:
        """Cut `frames` where the order changes, and return each run with its order."""
        borders = [frames.start, *(start for start in self.starts[1:] if start in frames[1:]), frames.stop]
        return [(range(start, stop), self.order_at(start)) for start, stop in pairwise(borders)]

    def without_short_runs(self, frames: range) -> Self:
        """Merge each short run into an interlaced neighbour, since the clip is cut wherever the order changes."""
        starts: list[int] = []
        orders: list[int] = []
        for run, order in self.runs(frames):
            is_short, previous = len(run) < _SHORTEST_RUN, orders[-1] if orders else None
            if previous == order or (is_short and previous not in (None, PROGRESSIVE)):
                continue
            if orders == [PROGRESSIVE] and run.start - frames.start < _SHORTEST_RUN:
                orders[0] = order
            else:
                starts.append(run.start)
                orders.append(order)
        return replace(self, starts=tuple(starts), orders=tuple(orders))


def order_named(name: str | None) -> int | None:
    """Return the field order that the user named, or None if it is to be detected."""
    typed = "auto" if name is None else str(name).strip().lower()
    if typed != "auto" and typed not in ORDER_NAMES:
        raise ConfigError(f"the field order is {name!r}; give tff (top field first), bff, progressive or auto")
    return ORDER_NAMES.get(typed)
