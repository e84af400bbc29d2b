"""Motion between frames as a value."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vdenoise.frames import Floats


@dataclass(frozen=True)
class Motion:
    """The flow between a frame and the one before it; zero for the first frame of a scene.

    Each field is (rows, columns, 2) and holds (dx, dy) in its own cells. Its grid covers the whole frame and may be
    coarser than any plane.
    """

    forward: Floats  # On the earlier frame, pointing to this one.
    backward: Floats  # On this frame, pointing to the earlier one.

    @cached_property
    def vertical_speed(self) -> float:
        """Return the furthest that anything but a speck moves up or down, as a share of the frame's height."""
        rises = np.abs([field[::4, ::4, 1] for field in (self.forward, self.backward)])
        return float(np.quantile(rises, 0.995, method="higher")) / len(self.forward)
