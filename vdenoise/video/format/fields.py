"""Which frames of a video weave two fields, and in which order."""

from bisect import bisect
from dataclasses import dataclass
from itertools import groupby, pairwise

from vdenoise.errors import ConfigError
from vdenoise.video.format.traits import BOTTOM_FIRST, PROGRESSIVE, TOP_FIRST

ORDER_NAMES = {"tff": TOP_FIRST, "bff": BOTTOM_FIRST, "progressive": PROGRESSIVE}
# Filtering a few progressive frames by field costs less than the cuts around them would.
_SHORTEST_PROGRESSIVE_RUN = 12


@dataclass(frozen=True)
class Fields:
    """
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
        """`frames` cut where the order changes, each run with its order."""
        borders = [frames.start, *(start for start in self.starts[1:] if start in frames[1:]), frames.stop]
        return [(range(start, stop), self.order_at(start)) for start, stop in pairwise(borders)]

    def woven_runs(self, frames: range) -> list[tuple[range, bool]]:
        """`frames` cut where filtering by field begins and ends, each run with whether it is filtered so."""
        runs = self.runs(frames)
        shortest = _SHORTEST_PROGRESSIVE_RUN if len(runs) > 1 else 0
        woven = [(run, order != PROGRESSIVE or len(run) < shortest) for run, order in runs]
        groups = ((list(members), is_woven) for is_woven, members in groupby(woven, key=lambda each: each[1]))
        return [(range(members[0][0].start, members[-1][0].stop), is_woven) for members, is_woven in groups]


def order_named(name: str | None) -> int | None:
    """None leaves it to the flags and the picture."""
    typed = "auto" if name is None else str(name).strip().lower()
    if typed != "auto" and typed not in ORDER_NAMES:
        raise ConfigError(f"the field order is {name!r}; give tff (top field first), bff, progressive or auto")
    return ORDER_NAMES.get(typed)
