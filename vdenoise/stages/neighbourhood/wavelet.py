"""Haar wavelet thresholding with cycle spinning."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from pydantic import Field

from vdenoise.frames import Floats, Shape
from vdenoise.noise.model import SPECTRUM_SIZE, Noise, PlaneNoise
from vdenoise.stages.channels import Channels, Strip, filter_band
from vdenoise.stages.protocol import Piece, Stage, Window
from vdenoise.stages.strips import band_count


class Wavelet(Stage):
    """Zeroes the noisy frame's small Haar wavelet coefficients, averaged over every shift of the grid."""

    threshold: float = Field(
        3.5, ge=0, le=100, description="Coefficients below this many sigmas go. Higher is smoother and blockier."
    )
    scales: int = Field(
        4, ge=1, le=7, description="How many scales, each twice the last. Higher removes coarser noise."
    )

    @property
    def cost(self) -> float:
        return 6.0 * self.scales

    def bands(self, shape: Shape) -> int:
        return band_count(shape, 48 * self.scales, min_rows=4 << self.scales)  # Small bands: it keeps many planes.

    def run(self, window: Window) -> list[Piece]:
        return filter_band(window, 1 << self.scales, partial(self._filter, window.noise[0]))

    def _filter(self, noise: Noise, strip: Strip, channels: Channels) -> Iterator[Piece]:
        from vdenoise.stages.neighbourhood.wavelet_kernel import thresholded

        inner = np.s_[strip.margin : -strip.margin, strip.margin : strip.margin + strip.shape[1]]
        for channel, plane in enumerate(strip.planes):
            limits = self.threshold**2 * _detail_variances(noise[plane], self.scales)
            result = thresholded(channels.noisy[channel], channels.variance[channel], limits)
            yield Piece(strip.frame, plane, strip.rows.start, result[inner])


def _detail_variances(noise: PlaneNoise, scales: int) -> Floats:
    """(scales, 3) for noise of level 1: of the orthonormal differences across, down, and both ways."""
    samples = 16
    angles = np.pi * (np.arange(SPECTRUM_SIZE * samples) + 0.5) / (SPECTRUM_SIZE * samples)
    passed, variances = np.ones_like(angles), []
    for level in range(scales):
        cosine = np.cos(angles * 2**level)
        passed, stopped = passed * (1 + cosine), passed * (1 - cosine)
        low, high = (energy.reshape(SPECTRUM_SIZE, samples).sum(axis=1) / len(angles) for energy in (passed, stopped))
        variances.append([down @ noise.spectrum @ across for down, across in ((low, high), (high, low), (high, high))])
    return np.array(variances, np.float32)
