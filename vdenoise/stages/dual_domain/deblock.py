"""The dual-domain filter on compressed pictures."""

from pydantic import Field

from vdenoise.stages.dual_domain.ddf import Range, Windowed
from vdenoise.stages.dual_domain.step import Step, filter_frame
from vdenoise.stages.protocol import Piece, Window


class Deblock(Windowed):
    """Removes the blocks and the ringing of JPEG and MPEG compression, frame by frame."""

    gamma_r: Range = Field(1.7, description="Range of the mask for gray or luma, in variances. Higher crosses edges.")
    gamma_f: Range = Field(1.1, description="Fourier range for gray or luma, in variances. Higher is smoother.")
    colour_gamma_r: Range = Field(2.8, description="`gamma_r` for colour planes that are filtered together.")
    colour_gamma_f: Range = Field(4.2, description="`gamma_f` for colour planes that are filtered together.")

    def run(self, window: Window) -> list[Piece]:
        frame = window.own.start
        gray = Step(self.radius, self.sigma_s, self.gamma_r, self.gamma_f)
        colour = Step(self.radius, self.sigma_s, self.colour_gamma_r, self.colour_gamma_f)
        return filter_frame(window, window.noisy[frame], window.noise[frame], gray, colour)
