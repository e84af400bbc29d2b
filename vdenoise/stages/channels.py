"""Planes that a bilateral filter treats together, cut to a strip and padded for its kernel."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from vdenoise.flow.resampling import resized
from vdenoise.frames import Floats, Planes
from vdenoise.kernels import LANES
from vdenoise.noise.model import MIN_SIGMA, Noise, PlaneNoise
from vdenoise.stages.protocol import Piece, Window
from vdenoise.stages.strips import mirrored

# Planes share their weights only if their noise is alike, or the cleaner one would be blurred. Where a plane that
# steers is cleaner still, it is given this much tolerance, or it would see an edge at every sample.
_LEAST_SHARE_OF_NOISIEST = 0.4


class Channels(NamedTuple):
    """What a kernel reads. Each array is (channels, rows, columns), margins included.

    The first `len(variance)` channels are filtered. Chroma without luma has luma as one more, which only steers.
    """

    noisy: Floats
    guide: Floats
    variance: Floats  # Of the noise in `noisy`.
    sharpness: Floats  # Turns squared differences of the guide into multiples of the noise's variance.


class Strip(NamedTuple):
    """Some rows of planes that have one size."""

    frame: int
    planes: tuple[int, ...]
    steering: tuple[int, ...]  # `planes`, then any that only steer.
    rows: range
    shape: tuple[int, ...]
    margin: int

    @property
    def present(self) -> range:
        """The rows, and those of the margin that the planes have."""
        return range(max(self.rows.start - self.margin, 0), min(self.rows.stop + self.margin, self.shape[0]))

    def cut(self, frame: Planes) -> Floats:
        """The steering planes' rows and a margin all round, mirrored where the planes end."""
        return self.padded(
            [resized(frame[i], self.shape)[self.present.start : self.present.stop] for i in self.steering]
        )

    def padded(self, planes: Sequence[Floats]) -> Floats:
        """A cut from the `present` rows. It is whole vectors wide, and two more, so that a kernel may overshoot."""
        (height, width), left, first = self.shape, self.margin, self.rows.start - self.margin
        rows = mirrored(height, first, self.rows.stop + self.margin) - first
        columns = mirrored(width, -left, ((width + 2 * left - 1) // LANES + 3) * LANES - left) + left
        top, bottom, right = self.present.start - first, self.present.stop - first, left + width
        cut = np.empty((len(planes), len(rows), len(columns)), np.float32)
        for channel, plane in zip(cut, planes, strict=True):
            inner = channel[top:bottom]
            inner[:, left:right] = plane
            inner[:, :left], inner[:, right:] = inner[:, columns[:left]], inner[:, columns[right:]]
            channel[:top], channel[bottom:] = channel[rows[:top]], channel[rows[bottom:]]
        return cut

    def channels(self, noisy: Planes, guide: Planes, noise: Noise) -> Channels:
        cut_guide = self.cut(guide)
        luma = cut_guide[self.steering.index(0)]
        variance = np.stack([self._variance(noise[index], luma) for index in self.steering])
        filtered = variance[: len(self.planes)]
        tolerance = np.maximum(variance, _LEAST_SHARE_OF_NOISIEST**2 * filtered.max(axis=0))
        cut_noisy = cut_guide if noisy is guide else self.cut(noisy)
        return Channels(cut_noisy, cut_guide, filtered, 1 / tolerance)

    def _variance(self, noise: PlaneNoise, luma: Floats) -> Floats:
        if noise.is_uniform:
            return np.full_like(luma, noise.levels[0] ** 2)
        return np.square(noise.sigma_at(luma) * self.padded([noise.shading_of(self.shape, self.present)])[0])

    def pieces(self, results: Iterable[Floats]) -> list[Piece]:
        """From the final values of each plane's rows."""
        return [
            Piece(self.frame, plane, self.rows.start, rows) for plane, rows in zip(self.planes, results, strict=True)
        ]


def filter_band(window: Window, margin: int, method: Callable[[Strip, Channels], Iterable[Piece]]) -> list[Piece]:
    """Apply a method to each strip of the window's band, guided by the estimate or else by the noisy frame itself."""
    frame, pieces = window.own.start, []
    noisy, guide, noise = window.noisy[frame], (window.estimate or window.noisy)[frame], window.noise[frame]
    for planes in _alike(noisy, noise):
        shape = noisy[planes[0]].shape
        if not (rows := window.band.rows(shape[0])):
            continue
        strip = Strip(frame, planes, planes if 0 in planes else (*planes, 0), rows, shape, margin)
        if all(noise[plane].levels.max() <= np.float32(MIN_SIGMA) for plane in planes):
            pieces += strip.pieces(noisy[plane][rows.start : rows.stop] for plane in planes)
        else:
            pieces += method(strip, strip.channels(noisy, guide, noise))
    return pieces


def _alike(frame: Planes, noise: Noise) -> list[tuple[int, ...]]:
    """All planes together if they have one size and similar noise; otherwise luma, then chroma by the same rule."""
    planes = tuple(range(len(frame)))
    for first in planes:
        sigmas = [plane.sigma for plane in noise[first:]]
        if frame[first].shape == frame[-1].shape and min(sigmas) >= _LEAST_SHARE_OF_NOISIEST * max(sigmas):
            break
    return [*zip(planes[:first]), planes[first:]]
