"""Cheap stages that exercise the pipeline without compiling anything. Cluster workers import them too."""

import os
import threading
import time
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import Field

from vdenoise.stages.protocol import Piece, Stage

_LOGGING = threading.Lock()  # On Windows, two appends at once may overwrite each other.


class Mean(Stage):
    """Shrinks each frame towards the mean of its neighbours in time, the more so the higher the noise."""

    uses = ("estimate",)
    radius: int = Field(2, ge=0, le=8)
    scale: float = Field(1.0, gt=0)
    rule: Literal["soft", "hard"] = "soft"
    order: Literal[0, 1] = 0
    size: tuple[int, int] = (1, 1)
    nanoseconds: float = 100.0

    @property
    def reach(self):
        return self.radius, self.radius

    @property
    def cost(self):
        return self.nanoseconds

    def run(self, window):
        frames, (own,) = window.estimate or window.noisy, window.own
        pieces = []
        for plane, noise in enumerate(window.noise[own]):
            mean = np.mean([frame[plane] for frame in frames], axis=0)
            share = np.float32(noise.sigma**2 / (noise.sigma**2 + self.scale))
            pieces.append(Piece(own, plane, 0, frames[own][plane] + share * (mean - frames[own][plane])))
        return pieces


class Gate(Stage):
    """Changes nothing, but logs each frame to `folder`, and waits at frames brighter than the limit there."""

    needs = ("estimate",)
    folder: str

    def run(self, window):
        frame, folder = window.estimate[0], Path(self.folder)
        brightness = float(window.noisy[0][0].mean())
        with _LOGGING, (folder / f"log-{os.getpid()}").open("a") as log:
            log.write(f"{os.getpid()} {brightness}\n")
        while (limit := _limit(folder)) is not None and brightness > limit:
            (folder / f"waiting-{os.getpid()}").touch()
            time.sleep(0.02)
        return [Piece(0, index, 0, plane) for index, plane in enumerate(frame)]


class Crash(Stage):
    """Ends its process, as the kernel's out-of-memory killer would."""

    def run(self, window):
        os._exit(1)


def _limit(folder):
    """It is in a file's name, since Windows cannot remove a file while another process reads it."""
    return max((float(path.name.removeprefix("limit-")) for path in folder.glob("limit-*")), default=None)
