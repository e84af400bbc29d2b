"""A preview's contents: a few frames before and after each setting, as a player would show them."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from vdenoise.noise.profile import Profile
from vdenoise.preview.candidates import readable
from vdenoise.preview.forecast import Forecast
from vdenoise.preview.view import Pixels, View
from vdenoise.video import Source
from vdenoise.video.format.timeline import clock_time

REPAIR_GAIN = 2
_RESIDUAL_CONTRAST = 20  # The standard deviation that removed noise is amplified towards.
_RESIDUAL_GAINS = (1, 2, 4, 8, 16)


@dataclass(frozen=True)
class Variant:
    """The result of one candidate. If its chain has repairs, `repaired` shows them alone and `repairs` counts them."""

    label: str
    command: str
    forecast: Forecast
    after: list[Pixels]
    repaired: list[Pixels]
    repairs: str


@dataclass(frozen=True)
class Preview:
    """All that a preview shows.

    Attributes:
        overview: The whole of the first frame, small.
        remarks: How the pictures differ from what the full run would show.
    """

    source: Source
    frames: range
    view: View
    overview: Pixels
    before: list[Pixels]
    variants: list[Variant]
    profile: Profile
    remarks: list[str]

    @property
    def name(self) -> str:
        return readable(Path(self.source.name).name or self.source.name)

    @property
    def place(self) -> str:
        """The frames and the crop in words, such as "frames 50 to 55 (0:02.00), crop 960x540+480+270 of 1920x1080"."""
        first, last, size = self.frames[0], self.frames[-1], f"{self.view.frame.width}x{self.view.frame.height}"
        frames = f"frame {first}" if first == last else f"frames {first} to {last}"
        part = f"all of {size}" if self.view.shown == self.view.frame else f"crop {self.view.shown} of {size}"
        return part if self.source.frames == 1 else f"{frames} ({self.time(first)}), {part}"

    def time(self, frame: int) -> str:
        return clock_time(self.source.seconds(frame))

    def residual_gain(self) -> int:
        """Return the gain for showing removed noise. All variants share it, so that they can be compared."""
        spread = max(float(np.std(self.before[0].astype(np.int16) - variant.after[0])) for variant in self.variants)
        return min(_RESIDUAL_GAINS, key=lambda gain: abs(math.log(gain * max(spread, 0.1) / _RESIDUAL_CONTRAST)))
