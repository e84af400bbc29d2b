"""Taking scan lines, aperture grilles and pixel grids out of the frames that noise is measured on.

They are in every block and stand still while the picture moves, so the estimator would read them as strong noise.
The filters still get the frames as they are.
"""

from collections.abc import Mapping

import cv2
import numpy as np

from vdenoise.flow.resampling import resized
from vdenoise.frames import Floats, Planes

_LONGEST_PERIOD = 20
_MIN_LINES = 32
_PEAK = 60  # Times the power of the frequencies around it.
_ALIKE = 0.75  # The correlation between the lines of two frames, above which they stand still.
_FAINTEST = 0.5  # Levels. Ordered dither has less.
_FAINTEST_CHECKER = 3  # Demosaicing leaves a fainter one, which is better removed.


def without_fixed_lines(frame: Planes, earlier: Mapping[int, Planes]) -> tuple[Planes, Mapping[int, Planes]]:
    """Return a frame and earlier ones less their lines, unless those move, as a fence or a grille in the scene does."""
    if (evened := without_scan_lines(frame)) is frame:
        return frame, earlier
    others, own = {lag: without_scan_lines(other) for lag, other in earlier.items()}, frame[0] - evened[0]
    is_fixed = all(np.vdot(own, earlier[lag][0] - others[lag][0]) > _ALIKE * np.vdot(own, own) for lag in earlier)
    return (evened, others) if is_fixed else (frame, earlier)


def without_scan_lines(frame: Planes) -> Planes:
    """Return the frame less any lines with a regular period, whole or not. Without any, return it as it is."""
    of_luma = _patterns(frame[0])
    if not of_luma:
        return frame
    planes = []
    for plane in frame:
        # Lines cancel in the means of chroma where the picture has opposite colours, so luma's stand in.
        for pattern in _patterns(plane) or [resized(one, tuple(np.minimum(one.shape, plane.shape))) for one in of_luma]:
            plane = plane - _local_fit(plane, pattern)
        planes.append(plane)
    return tuple(planes)


def _patterns(plane: Floats) -> list[Floats]:
    """Return the rows, the columns, their crossings and the finest checkerboard, as far as the plane has them."""
    if min(plane.shape) < _MIN_LINES:
        return []
    found = [profile for axis in (0, 1) if (profile := regular_lines(plane, axis)) is not None]
    if len(found) == 2:
        found.append(found[0] * found[1])
    down, across = (np.resize(np.array([1, -1], np.float32), size) for size in plane.shape)
    if abs(down @ plane @ across) > _FAINTEST_CHECKER * plane.size:
        found.append(np.outer(down, across))
    return found


def regular_lines(plane: Floats, axis: int) -> Floats | None:
    """Return the offsets of the rows (axis 0) or columns, shaped to broadcast. None unless they have a period."""
    count = plane.shape[axis]
    means = np.asarray(cv2.reduce(plane, 1 - axis, cv2.REDUCE_AVG), np.float64).ravel()
    spectrum = np.fft.rfft(means - np.linspace(means[0], means[-1], count))
    power, radius = np.abs(spectrum) ** 2, max(count // 16, 4)
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(power, radius, "reflect"), 2 * radius + 1)
    is_fine, is_peak = np.arange(len(power)) * _LONGEST_PERIOD >= count, power > _PEAK * np.median(windows, axis=1)
    if np.fft.irfft(spectrum * is_fine * is_peak, count).std() < _FAINTEST:
        return None
    return np.expand_dims(np.fft.irfft(spectrum * is_fine, count), 1 - axis).astype(np.float32)


def _local_fit(plane: Floats, pattern: Floats) -> Floats:
    """Return the pattern at the height that it has around each sample, since lines dim a bright picture more."""

    def local(values: Floats) -> Floats:
        return np.asarray(cv2.GaussianBlur(values, (0, 0), blur), np.float32)

    # The window grows with the period.
    slopes = sum(float(np.square(np.diff(pattern, axis=axis)).sum()) for axis in (0, 1))
    blur = float(np.clip(3 * np.sqrt(np.square(pattern).sum() / (slopes + 1e-9)), 2, 8))
    mean = local(pattern)
    covariance, variance = local(plane * pattern) - local(plane) * mean, local(pattern * pattern) - mean * mean
    return (pattern - mean) * covariance / (variance + np.float32(0.01 * pattern.var() + 1e-6))
