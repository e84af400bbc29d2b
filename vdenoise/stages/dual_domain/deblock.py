"""The dual-domain filter on compressed pictures."""

from dataclasses import replace

from pydantic import Field

from vdenoise.frames import Planes
from vdenoise.noise.model import Noise, PlaneNoise
from vdenoise.stages.dual_domain.compression import compression_sigma
from vdenoise.stages.dual_domain.ddf import FixedWindowStage, Gamma, apply_step
from vdenoise.stages.dual_domain.parameters import DdfStep
from vdenoise.stages.protocol import Piece, Window

# Luma from RGB is sqrt(3) times larger than gray, which the colour settings already allow for.
_FULL_COLOUR_GAIN = 3 ** (-0.65 / 2)


class Deblock(FixedWindowStage):
    """Removes the blocks and the ringing of JPEG and MPEG compression from the input, frame by frame.

    Without a sigma it reads its strength from each frame's 8x8 grid, and leaves a frame that shows none as it is.
    JPEG qualities 30, 20 and 10 call for sigmas of 20, 25 and 40.
    """

    gamma_r: Gamma = Field(1.7, description="Range of the mask for gray or luma, in variances. Higher crosses edges.")
    gamma_f: Gamma = Field(1.1, description="Fourier range for gray or luma, in variances. Higher is smoother.")
    colour_gamma_r: Gamma = Field(2.8, description="The same as gamma_r, for RGB, 4:4:4 and subsampled chroma.")
    colour_gamma_f: Gamma = Field(4.2, description="The same as gamma_f, for RGB, 4:4:4 and subsampled chroma.")

    def run(self, window: Window) -> list[Piece]:
        if not any(plane.given for plane in window.noise[0]):
            window = replace(window, noise=[_compression_noise(window.noisy[0], window.strength)])
        gray = DdfStep(self.radius, self.sigma_s, self.gamma_r, self.gamma_f)
        colour = DdfStep(self.radius, self.sigma_s, self.colour_gamma_r, self.colour_gamma_f)
        return apply_step(window, gray, colour)


def _compression_noise(planes: Planes, strengths: tuple[float, ...]) -> Noise:
    """Return white noise that stands for the error of the frame's own quantiser."""
    sigma = compression_sigma(planes[0])
    if len(planes) > 1 and planes[0].shape == planes[1].shape:
        sigma *= _FULL_COLOUR_GAIN
    return tuple(PlaneNoise.white(sigma * strength) for strength in strengths[: len(planes)])
