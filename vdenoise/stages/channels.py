"""Planes that a bilateral filter treats together, cut to a strip and padded for its kernel."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from vdenoise.frames import Floats, Frame, resized
from vdenoise.noise.model import Noise, PlaneNoise
from vdenoise.stages.protocol import Band, Piece
from vdenoise.stages.strips import mirrored

_VECTOR = 16
# A plane with next to no noise would see an edge at every sample, and stop the filtering of the others.
_LEAST_SHARE_OF_NOISIEST = 0.5


class Channels(NamedTuple):
    """What a kernel reads. Each array is (channels, rows, columns), margins included.

    The first `len(variance)` channels are filtered. Subsampled chroma has one more, luma at its size, that only steers.
    """

    noisy: Floats
    guide: Floats
    variance: Floats  # Of the noise in `noisy`.
    sharpness: Floats  # Turns squared differences of the guide into multiples of the noise's variance.


class Strip(NamedTuple):
    """Some rows of planes that have one size."""

    planes: tuple[int, ...]
    steering: tuple[int, ...]  # `planes`, then any that only steer.
    rows: range
    shape: tuple[int, ...]
    margin: int

    @property
    def present(self) -> range:
        """The rows, and those of the margin that the planes have."""
        return range(max(self.rows.start - self.margin, 0), min(self.rows.stop + self.margin, self.shape[0]))

    def cut(self, frame: Frame) -> Floats:
        """The steering planes' rows and a margin all round, mirrored where the planes end."""
        return self.padded(
            [resized(frame[i], self.shape)[self.present.start : self.present.stop] for i in self.steering]
        )

    def padded(self, planes: Sequence[Floats]) -> Floats:
        """A cut from the `present` rows. It is whole vectors wide, and one more, so that a kernel may overshoot."""
        (height, width), left, first = self.shape, self.margin, self.rows.start - self.margin
        rows = mirrored(height, first, self.rows.stop + self.margin) - first
        columns = mirrored(width, -left, ((width + 2 * left - 1) // _VECTOR + 2) * _VECTOR - left) + left
        top, bottom, right = self.present.start - first, self.present.stop - first, left + width
        cut = np.empty((len(planes), len(rows), len(columns)), np.float32)
        for channel, plane in zip(cut, planes, strict=True):
            inner = channel[top:bottom]
            inner[:, left:right] = plane
            inner[:, :left], inner[:, right:] = inner[:, columns[:left]], inner[:, columns[right:]]
            channel[:top], channel[bottom:] = channel[rows[:top]], channel[rows[bottom:]]
        return cut

    def channels(self, noisy: Frame, guide: Frame, noise: Noise) -> Channels:
        cut_guide = self.cut(guide)
        luma = cut_guide[self.steering.index(0)]
        variance = np.stack([_variance(noise[index], luma) for index in self.steering])
        tolerance = np.maximum(variance, _LEAST_SHARE_OF_NOISIEST**2 * variance.max(axis=0))
        cut_noisy = cut_guide if noisy is guide else self.cut(noisy)
        return Channels(cut_noisy, cut_guide, variance[: len(self.planes)], 1 / tolerance)

    def pieces(self, frame: int, results: Floats) -> list[Piece]:
        """From the final values of each plane's rows."""
        return [Piece(frame, plane, self.rows.start, rows) for plane, rows in zip(self.planes, results, strict=True)]


def strips_of(frame: Frame, band: Band, margin: int) -> Iterator[Strip]:
    """All planes together if they have one size; otherwise luma, then chroma. Empty strips are left out."""
    everything = tuple(range(len(frame)))
    for planes in [everything] if frame[0].shape == frame[-1].shape else [everything[:1], everything[1:]]:
        shape = frame[planes[0]].shape
        if rows := band.rows(shape[0]):
            yield Strip(planes, planes if 0 in planes else (*planes, 0), rows, shape, margin)


def _variance(noise: PlaneNoise, luma: Floats) -> Floats:
    if np.ptp(noise.levels) == 0:
        return np.full_like(luma, noise.levels[0] ** 2)
    return np.square(noise.sigma_at(luma))
