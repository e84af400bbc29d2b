"""Taking a scratch out. Its mean cross-section is subtracted, so the picture and the grain under it stay."""

from typing import NamedTuple

import cv2
import numpy as np

from vdenoise.frames import Floats, Planes

_KNOTS = 4  # To a pixel, across the scratch.
_SIGNIFICANT = 4.0  # Deviations of a cross-section's peak.


class ScratchLine(NamedTuple):
    """Where a scratch runs.

    Attributes:
        course: A polynomial from the share of the height to a place in luma, whose pixel centres are at halves.
        top: Its upper end, as a share of the height. `bottom` likewise.
        widest: The most pixels that it may cover on each side of its middle.
        sign: 1 if it is light, and -1 if it is dark.
    """

    course: np.ndarray
    top: float
    bottom: float
    widest: int
    sign: int


def erased(frame: Planes, line: ScratchLine) -> Planes:
    half = _half_width(frame[0], line)
    return tuple(_erased(plane, line, plane.shape[1] / frame[0].shape[1], half) for plane in frame)


def _band(plane: Floats, line: ScratchLine, zoom: float, half: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the rows and columns within `half` of the line, and their distances from it."""
    rows = np.arange(int(line.top * len(plane)), int(np.ceil(line.bottom * len(plane))))[:, None]
    middles = np.polyval(line.course, (rows + 0.5) / len(plane)) * zoom - 0.5
    columns = np.rint(middles).astype(int) + np.arange(-half, half + 1)
    return rows, np.clip(columns, 0, plane.shape[1] - 1), columns - middles


def _half_width(luma: Floats, line: ScratchLine) -> int:
    """Return how far from its middle the scratch can be seen."""
    far = line.widest + 1
    rows, columns, _ = _band(luma, line, 1, far)
    band = luma[rows, columns]
    folded = (band[:, far:] + band[:, far::-1]) / 2
    falls = np.median(folded[:, :-1] - folded[:, 1:], axis=0) * line.sign
    beyond = np.arange(far) > falls.argmax()
    return min(int(np.argmax(np.append(beyond & (falls < 0.22 * falls.max()), True))), line.widest)


def _erased(plane: Floats, line: ScratchLine, zoom: float, luma_half: int) -> Floats:
    """Fit the scratch in one plane as a cross-section times a strength for each row, and subtract it."""
    half = max(int(np.ceil(luma_half * zoom)), 1)
    rows, columns, distances = _band(plane, line, zoom, half + 2)
    if len(rows) < 4:
        return plane
    band = plane[rows, columns]
    left, right = band[:, :2].mean(axis=1, keepdims=True), band[:, -2:].mean(axis=1, keepdims=True)
    behind = (left + right) / 2 + (right - left) * np.arange(-half, half + 1) / (2 * half + 3)
    excess, columns, distances = band[:, 2:-2] - behind, columns[:, 2:-2], distances[:, 2:-2]
    busy = _smoothed(np.square(np.diff(band[:, [0, 1, -2, -1]], axis=1)).mean(axis=1), 2)
    trust = 1 / (busy + np.median(busy) / 2 + 1e-3)
    knots = np.rint((distances + half + 0.5) * _KNOTS).astype(int)
    strength = np.ones(len(rows))
    for _ in range(2):
        parts = excess * (trust * strength)[:, None], np.repeat(trust * strength**2, knots.shape[1])
        total, weight = (_smoothed(np.bincount(knots.ravel(), part.ravel()), 0.8) for part in parts)
        section = (total / (weight + 1e-12))[knots]
        found = np.sum(excess * section, axis=1) / (np.sum(section * section, axis=1) + 1e-9)
        misfit = np.mean(np.square(excess - strength[:, None] * section), axis=1)
        trust = 1 / (busy + np.median(busy) / 2 + misfit + 1e-3)
        strength = _strength(found, trust, (left + right)[:, 0] / 2)
    if np.abs(section).max() < _SIGNIFICANT * np.sqrt(2 * np.median(misfit) / len(rows)):
        return plane
    mended = plane.copy()
    mended[rows, columns] = band[:, 2:-2] - strength[:, None] * section
    return mended


def _strength(found: np.ndarray, trust: np.ndarray, behind: np.ndarray) -> np.ndarray:
    """Smooth the strength `found` in each row. It changes slowly along a scratch, but at once with what is behind."""
    span = len(found) / 20

    def smooth(values: np.ndarray) -> np.ndarray:
        floor = 0.15 * trust.mean()
        return (_smoothed(trust * values, span) + floor * np.average(values, weights=trust)) / (
            _smoothed(trust, span) + floor
        )

    found, contrast = np.clip(found, -1, 3), behind - np.average(behind, weights=trust)
    slope = np.sum(trust * contrast * found) / np.sum(trust * (contrast * contrast + 100))
    return np.asarray(np.maximum(smooth(found - slope * contrast) + slope * contrast, 0))


def _smoothed(values: np.ndarray, sigma: float) -> np.ndarray:
    return np.asarray(cv2.GaussianBlur(values.astype(np.float64)[None], (2 * int(3 * sigma) + 1, 1), sigma)[0])
