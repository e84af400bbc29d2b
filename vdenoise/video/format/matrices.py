"""The colour matrices of H.273, between RGB and luma with chroma about zero. All planes are in full-range levels."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from vdenoise.frames import Planes, Shape
from vdenoise.video.format.transfer import HLG, to_light, to_signal

MATRIX_RGB, BT709, UNSPECIFIED, BT601, YCGCO, BT2020, ICTCP = 0, 1, 2, 5, 8, 9, 14
_RED_AND_BLUE_WEIGHTS = {
    BT709: (0.2126, 0.0722),
    4: (0.30, 0.11),
    BT601: (0.299, 0.114),
    7: (0.212, 0.087),
    BT2020: (0.2627, 0.0593),
}
_SAME_AS = {6: BT601, 10: BT2020}
# These are only approximated, by BT.2020 or as untagged video is.
APPROXIMATED = {
    10: "BT.2020 with constant luminance",
    11: "Y'D'zD'x",
    12: "derived from the primaries",
    13: "derived from the primaries",
    15: "IPT-C2",
    16: "YCgCo-R",
    17: "YCgCo-R",
}
_TO_YCGCO = np.array([[1, 2, 1], [-1, 2, -1], [2, 0, -2]]) / 4
_TO_LMS = np.array([[1688, 2146, 262], [683, 2951, 462], [99, 309, 3688]]) / 4096
_PQ_TO_ICTCP = np.array([[2048, 2048, 0], [6610, -13613, 7003], [17933, -17390, -543]]) / 4096
_HLG_TO_ICTCP = np.array([[2048, 2048, 0], [3625, -7465, 3840], [9500, -9212, -288]]) / 4096
_TALLEST_STANDARD_DEFINITION, _NARROWEST_HIGH_DEFINITION = 576, 1280


def usual_matrix(shape: Shape) -> int:
    """Return the matrix that players assume for untagged video with these rows and columns."""
    rows, columns = shape
    return BT709 if rows > _TALLEST_STANDARD_DEFINITION or columns >= _NARROWEST_HIGH_DEFINITION else BT601


def matrix_used(tag: int, shape: Shape) -> int:
    """Return the matrix with which a picture of this tag and size is converted."""
    matrix = _SAME_AS.get(tag, tag)
    return matrix if matrix in (*_RED_AND_BLUE_WEIGHTS, YCGCO, ICTCP) else usual_matrix(shape)


def from_rgb(planes: Planes, matrix: int, transfer: int) -> Planes:
    if matrix == YCGCO:
        return _planes(_mixed(_TO_YCGCO, planes))
    if matrix == ICTCP:
        return _planes(_mixed(_to_ictcp(transfer), _mixed_as_light(_TO_LMS, np.array(planes), transfer)))
    (red, green, blue), (red_weight, blue_weight) = planes, _RED_AND_BLUE_WEIGHTS[matrix]
    luma = green + red_weight * (red - green) + blue_weight * (blue - green)
    return luma, (blue - luma) / (2 - 2 * blue_weight), (red - luma) / (2 - 2 * red_weight)


def to_rgb(planes: Planes, matrix: int, transfer: int) -> Planes:
    if matrix == YCGCO:
        return _planes(_mixed(np.linalg.inv(_TO_YCGCO), planes))
    if matrix == ICTCP:
        cones = _mixed(np.linalg.inv(_to_ictcp(transfer)), planes)
        return _planes(_mixed_as_light(np.linalg.inv(_TO_LMS), cones, transfer))
    (luma, blue, red), (red_weight, blue_weight) = planes, _RED_AND_BLUE_WEIGHTS[matrix]
    red, blue = red * (2 - 2 * red_weight), blue * (2 - 2 * blue_weight)
    green = -(red_weight * red + blue_weight * blue) / (1 - red_weight - blue_weight)
    return tuple(np.add(luma, difference, dtype=np.float32) for difference in (red, green, blue))


def _to_ictcp(transfer: int) -> NDArray[Any]:
    return _HLG_TO_ICTCP if transfer == HLG else _PQ_TO_ICTCP


def _mixed_as_light(weights: NDArray[Any], levels: NDArray[Any], transfer: int) -> NDArray[Any]:
    light = to_light(np.clip(levels.astype(float) / 255, 0, 1), transfer)
    return 255 * to_signal(np.maximum(_mixed(weights, light), 0), transfer)


def _mixed(weights: NDArray[Any], planes: Any) -> NDArray[Any]:
    return np.asarray(np.einsum("ij,j...->i...", weights, planes))


def _planes(stacked: NDArray[Any]) -> Planes:
    return tuple(stacked.astype(np.float32))
