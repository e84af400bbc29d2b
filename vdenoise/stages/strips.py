"""The driver of the filters that work on strips of rows. It groups the planes, pads them and maps their noise."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from vdenoise.flow.resampling import resized
from vdenoise.frames import Floats, Planes, Shape
from vdenoise.kernels import LANES
from vdenoise.noise.model import MIN_SIGMA, Noise, PlaneNoise
from vdenoise.stages.protocol import Piece, Window

# Planes share their weights only if their noise is alike, or the cleaner one would be blurred. Where a plane that
# steers is cleaner still, it is given this much tolerance, or it would see an edge at every sample.
_MIN_SHARE_OF_NOISIEST = 0.4

# In units of work, which are roughly nanoseconds.
_WORK_PER_BAND = 5e8
_MIN_SHARED_WORK = 2e7  # Below this, a second task costs about what it saves.


class Channels(NamedTuple):
    """The input of a strip's kernel. Each array is (channels, rows, columns), margins included.

    The first `len(variance)` channels are filtered. Chroma without luma has luma as one more, which only steers.
    """

    noisy: Floats
    guide: Floats
    variance: Floats  # Of the noise in `noisy`.
    precision: Floats  # One over a variance: it turns the guide's squared differences into multiples of the noise's.


class Strip(NamedTuple):
    """A range of rows in planes of one size that are filtered together, with a margin all round."""

    frame: int
    planes: tuple[int, ...]
    steering: tuple[int, ...]  # `planes`, then any that only steer.
    rows: range
    shape: tuple[int, ...]
    margin: int

    @property
    def present(self) -> range:
        """The strip's rows, and those of its margin that lie inside the planes."""
        return range(max(self.rows.start - self.margin, 0), min(self.rows.stop + self.margin, self.shape[0]))

    def extract(self, frame: Planes) -> Floats:
        """Return the strip's part of the steering planes, with its margin, mirrored where the planes end."""
        return self.padded(
            [resized(frame[i], self.shape)[self.present.start : self.present.stop] for i in self.steering]
        )

    def padded(self, planes: Sequence[Floats]) -> Floats:
        """Return the `present` rows of some planes as one array, with the margin filled in by mirroring.

        The array is whole vectors wide, and two more, so that a kernel may overshoot.
        """
        (height, width), left, first = self.shape, self.margin, self.rows.start - self.margin
        rows = mirrored(height, first, self.rows.stop + self.margin) - first
        columns = mirrored(width, -left, ((width + 2 * left - 1) // LANES + 3) * LANES - left) + left
        top, bottom, right = self.present.start - first, self.present.stop - first, left + width
        out = np.empty((len(planes), len(rows), len(columns)), np.float32)
        for channel, plane in zip(out, planes, strict=True):
            inner = channel[top:bottom]
            inner[:, left:right] = plane
            inner[:, :left], inner[:, right:] = inner[:, columns[:left]], inner[:, columns[right:]]
            channel[:top], channel[bottom:] = channel[rows[:top]], channel[rows[bottom:]]
        return out

    def channels(self, noisy: Planes, guide: Planes, noise: Noise) -> Channels:
        """Return the strip's part of a frame and its guide, with the noise at each sample."""
        strip_guide = self.extract(guide)
        luma = strip_guide[self.steering.index(0)]
        variance = np.stack([self._variance(noise[index], luma) for index in self.steering])
        filtered = variance[: len(self.planes)]
        tolerance = np.maximum(variance, _MIN_SHARE_OF_NOISIEST**2 * filtered.max(axis=0))
        strip_noisy = strip_guide if noisy is guide else self.extract(noisy)
        return Channels(strip_noisy, strip_guide, filtered, 1 / tolerance)

    def _variance(self, noise: PlaneNoise, luma: Floats) -> Floats:
        if noise.is_uniform:
            return np.full_like(luma, noise.levels[0] ** 2)
        return np.square(noise.sigma_at(luma) * self.padded([noise.shading_of(self.shape, self.present)])[0])

    def pieces(self, results: Iterable[Floats]) -> list[Piece]:
        """Return the final values of each plane's rows as pieces, without any padding on the right."""
        pairs = zip(self.planes, results, strict=True)
        return [Piece(self.frame, plane, self.rows.start, rows[:, : self.shape[1]]) for plane, rows in pairs]


def filter_band(window: Window, margin: int, method: Callable[[Window, Strip, Channels], list[Piece]]) -> list[Piece]:
    """Apply a method to each strip of the window's band, guided by the estimate or else by the noisy frame itself."""
    frame, pieces = window.own.start, []
    noisy, guide, noise = window.noisy[frame], (window.estimate or window.noisy)[frame], window.noise[frame]
    for planes in _plane_groups(noisy, noise):
        shape = noisy[planes[0]].shape
        if not (rows := window.band.rows(shape[0])):
            continue
        strip = Strip(frame, planes, planes if 0 in planes else (*planes, 0), rows, shape, margin)
        if all(noise[plane].levels.max() <= np.float32(MIN_SIGMA) for plane in planes):
            pieces += strip.pieces(noisy[plane][rows.start : rows.stop] for plane in planes)
        else:
            pieces += method(window, strip, strip.channels(noisy, guide, noise))
    return pieces


def _plane_groups(frame: Planes, noise: Noise) -> list[tuple[int, ...]]:
    """Return the groups of planes that share their weights.

    All planes do if they have one size and similar noise. Otherwise luma is alone, and the rule is applied to chroma.
    """
    planes = tuple(range(len(frame)))
    for first in planes:
        sigmas = [plane.sigma for plane in noise[first:]]
        if frame[first].shape == frame[-1].shape and min(sigmas) >= _MIN_SHARE_OF_NOISIEST * max(sigmas):
            break
    return [*zip(planes[:first]), planes[first:]]


def band_count(shape: Shape, work_per_pixel: float, min_rows: int) -> int:
    """Return into how many bands to split a frame. It is an even number if possible, so two workers share a still.

    Bands can change the pixels, so `work_per_pixel` is part of a stage's result. Never derive it from `Stage.cost`,
    which is an estimate that may be retuned.
    """
    rows, columns = shape
    work = rows * columns * work_per_pixel
    if work < _MIN_SHARED_WORK:
        return 1
    return max(1, min(2 * int(np.ceil(work / (2 * _WORK_PER_BAND))), rows // min_rows))


def mirrored(size: int, start: int, stop: int) -> np.ndarray:
    """Return the positions start..stop of a line of `size` samples, mirrored at both ends as often as needed."""
    folded = np.arange(start, stop) % (2 * size)
    return np.minimum(folded, 2 * size - 1 - folded)
