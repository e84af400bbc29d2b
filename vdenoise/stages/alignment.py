"""Strips of neighbouring frames, moved along the flow so that they line up with one frame."""

from collections.abc import Iterator, Sequence

import cv2
import numpy as np

from vdenoise.flow.motion import Motion
from vdenoise.frames import Floats, Frame, resized
from vdenoise.stages.channels import Strip


def tracked(flow: Sequence[Motion] | None, source: int, targets: range, strip: Strip) -> Iterator[Floats | None]:
    """Where each sample of a cut strip of frame `source` is in each target, as (rows, columns, 2) of x and y.

    The targets lead away from the source, frame by frame. Without a flow nothing moves, and it yields None.
    """
    rows, columns = (positions.astype(np.float32) for positions in strip.positions())
    places = np.stack(np.meshgrid(columns, rows), axis=-1)
    for target in targets:
        if flow is None:
            yield None
            continue
        field = flow[target].forward if target > source else flow[target + 1].backward
        cell = np.divide(strip.shape, field.shape[:2])[::-1]
        cells = cv2.transform(places, np.column_stack([np.diag(1 / cell), 0.5 / cell - 0.5]))
        step = cv2.remap(field, cells, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)  # type: ignore[call-overload]
        places = places + cv2.transform(step, np.diag(cell))
        yield places


def cut_at(strip: Strip, frame: Frame, places: Floats | None) -> Floats:
    """`strip.cut` of another frame, taken at the places from `tracked`."""
    if places is None:
        return strip.cut(frame)
    planes = (resized(frame[index], strip.shape) for index in strip.steering)
    return np.stack([cv2.remap(p, places, None, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT) for p in planes])  # type: ignore[call-overload]
