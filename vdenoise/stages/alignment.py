"""Strips of neighbouring frames, moved along the flow so that they line up with one frame."""

from collections.abc import Iterator

import cv2
import numpy as np

from vdenoise.frames import Floats, Frame, resized
from vdenoise.stages.channels import Strip
from vdenoise.stages.protocol import Window


def neighbours(window: Window, strip: Strip) -> Iterator[tuple[int, Floats | None]]:
    """Each other frame of the window, and where the samples of the own frame's cut are in it.

    Places are (rows, columns, 2) of x and y. Without a flow nothing moves, and they are None.
    """
    frame, flow = window.own.start, window.flow
    rows, columns = (positions.astype(np.float32) for positions in strip.positions())
    start = np.stack(np.meshgrid(columns, rows), axis=-1)
    for targets in (range(frame - 1, -1, -1), range(frame + 1, len(window.noisy))):
        places = start
        for target in targets:
            if flow:
                field = flow[target].forward if target > frame else flow[target + 1].backward
                places = _moved(places, field, strip.shape)
            yield target, places if flow else None


def cut_at(strip: Strip, frame: Frame, places: Floats | None) -> Floats:
    """`strip.cut` of another frame, taken at the places from `neighbours`."""
    if places is None:
        return strip.cut(frame)
    planes = (resized(frame[index], strip.shape) for index in strip.steering)
    return np.stack([cv2.remap(p, places, None, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT) for p in planes])  # type: ignore[call-overload]


def _moved(places: Floats, field: Floats, shape: tuple[int, ...]) -> Floats:
    cell = np.divide(shape, field.shape[:2])[::-1]
    cells = cv2.transform(places, np.column_stack([np.diag(1 / cell), 0.5 / cell - 0.5]))
    step = cv2.remap(field, cells, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)  # type: ignore[call-overload]
    return np.add(places, cv2.transform(step, np.diag(cell)), dtype=np.float32)
