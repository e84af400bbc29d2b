"""Taking the two fields of an interlaced window apart, and putting a frame together again."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vdenoise.flow.motion import Motion
from vdenoise.frames import Floats, Planes
from vdenoise.stages.protocol import Window


def split(window: Window) -> list[Window]:
    """Return a window for each field, with that field's evidence. The second field stays upside down."""
    return [_field(window, index) for index in range(window.fields)]


def joined(fields: Sequence[Planes]) -> Planes:
    return fields[0] if len(fields) == 1 else tuple(np.concatenate(halves) for halves in zip(*fields, strict=True))


def _field(window: Window, index: int) -> Window:
    def part(plane: Floats) -> Floats:
        middle = (len(plane) + 1) // 2
        return plane[middle:] if index else plane[:middle]

    window = replace(window, evidence=[entries[index] for entries in window.evidence])
    if window.fields == 1:
        return window
    flow = window.flow and [Motion(part(step.forward), part(step.backward)) for step in window.flow]
    return replace(window, noisy=[tuple(map(part, frame)) for frame in window.noisy], flow=flow)
