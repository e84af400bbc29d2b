"""OpenCV's dense inverse search flow (Kroeger, Timofte, Dai and Van Gool 2016), for planes of any size and range.

Each result is (rows, columns, 2) as (dx, dy), on `source` and pointing to `target`.
"""

import cv2
import numpy as np

from vdenoise.frames import Floats

_LEAST_SIDE = 32  # DIS refuses smaller pictures.


def dis_flow(source: Floats, target: Floats) -> Floats:
    return _solve(cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM), source, target, least_span=32)


def fast_dis_flow(source: Floats, target: Floats, blur: int, start: Floats | None = None) -> Floats:
    """Return a rough flow, averaged over squares of `blur` pixels. A guess to `start` from helps with large motion."""
    solver = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_ULTRAFAST)
    solver.setPatchStride(6)
    solver.setGradientDescentIterations(8)
    return np.asarray(cv2.blur(_solve(solver, source, target, 1e-3, start), (blur, blur)), np.float32)


def _solve(
    solver: cv2.DISOpticalFlow, source: Floats, target: Floats, least_span: float, start: Floats | None = None
) -> Floats:
    """Run the solver. It takes bytes, so the planes' range, or `least_span` if that is more, is stretched to 255."""
    rows, columns = source.shape
    low, high = min(source.min(), target.min()), max(source.max(), target.max())
    gain = 255 / max(float(high - low), least_span)
    margins = 0, max(0, _LEAST_SIDE - rows), 0, max(0, _LEAST_SIDE - columns)
    first, second = (
        cv2.copyMakeBorder(cv2.convertScaleAbs(plane - low, alpha=gain), *margins, cv2.BORDER_REPLICATE)
        for plane in (source, target)
    )
    start = None if start is None else np.asarray(cv2.copyMakeBorder(start, *margins, cv2.BORDER_REPLICATE), np.float32)
    solver.setFinestScale(0)
    flow = solver.calc(first, second, start)  # type: ignore[arg-type]
    return np.ascontiguousarray(flow[:rows, :columns], np.float32)
