"""The temporal filter on whole planes, from the coarsest scale to the finest."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from vdenoise.flow.tracking import tracks
from vdenoise.flow.tubes import empty_tube
from vdenoise.frames import Floats
from vdenoise.kernels import LANES
from vdenoise.kernels.blocks import AREA, BLOCK
from vdenoise.kernels.memory import PlaneAddresses, aligned
from vdenoise.kernels.tiles import TILE
from vdenoise.noise.model import PlaneNoise
from vdenoise.stages.blockwise import corners, variance_map
from vdenoise.stages.protocol import Window
from vdenoise.stages.temporal.kernel import Scratch, Tuning, filter_tubes
from vdenoise.stages.temporal.scales import with_coarse
from vdenoise.stages.temporal.tables import block_places, tables_for

if TYPE_CHECKING:
    from vdenoise.stages.temporal import Temporal

FIRST_PASS = {"still": 3.0, "changing": 4.0, "empty": 1.0, "calm": 5.0, "damping": 30.0, "smooth": 0.15}
# Noise that is stronger in some places than was measured would pass those knees in patches.
UNEVEN_FIRST_PASS = FIRST_PASS | {"still": 4.5, "changing": 10.0, "calm": 1.0}
GUIDED_PASS = {"still": 0.7, "changing": 1.5, "empty": 0.02, "calm": 1.0, "damping": 1.0, "smooth": 0.02}
COARSE_STEP = 4
SMOOTH_CHROMA = 13  # Chroma gains far less than luma from exact alignment.
BROAD_STILL = 0.4  # From a quarter of the size on, lasting chroma is shrunk less, or areas would lose their colour.


class PlaneFilter:
    """For the own frame of a window whose evidence holds each frame's `Pyramids`.

    What Python does here holds the GIL, so all that planes and scales can share is made once.
    """

    def __init__(self, stage: Temporal, window: Window) -> None:
        self._stage, self._window, frames = stage, window, len(window.noisy)
        self._flow, self._tube = tracks(window.flow, frames, (1, 1)), empty_tube(frames, stage.tile)
        blocks = max(len(block_places(stage.tile, step)[0]) for step in (stage.step, COARSE_STEP))
        in_a_row = corners(window.noisy[0][0].shape[1], stage.tile, stage.tile - BLOCK + stage.step).shape[1]
        self._work = Scratch(
            layer=aligned(2 * TILE + LANES),
            blocks=aligned(2, blocks, AREA),
            factors=aligned(blocks),
            results=aligned(blocks, AREA),
            left=aligned(blocks, LANES),
            paths=aligned(in_a_row, frames, 2),
        )

    def __call__(self, plane: int) -> Floats:
        window = self._window
        noise, own = window.noise[window.own.start][plane], window.evidence[window.own.start]
        lumas = (own.guide or own.noisy)[0][:3]
        variances = variance_map(noise, lumas[-1].plane, shrunk=2 ** (len(lumas) - 1))
        tuned = GUIDED_PASS if window.estimate else _first_pass(noise)
        *finer, result = (self._scale(plane, n, noise, variances, tuned) for n in range(len(own.noisy[plane])))
        for fine in reversed(finer):
            result = with_coarse(fine, result)
        return result

    def _scale(
        self, plane: int, halvings: int, noise: PlaneNoise, variances: Floats, tuned: dict[str, float]
    ) -> Floats:
        stage, window, size = self._stage, self._window, self._stage.tile
        rows, columns = window.evidence[0].noisy[plane][halvings].plane.shape
        noisy = [frame.noisy[plane][halvings].address for frame in window.evidence]
        guide = [frame.guide[plane][halvings].address for frame in window.evidence if frame.guide]
        step = max(stage.step, COARSE_STEP) if halvings else stage.step
        totals, weights = (np.zeros((max(rows, size), max(columns, size)), np.float32) for _ in range(2))
        filter_tubes(
            PlaneAddresses(np.array(noisy, np.intp), rows, columns),
            PlaneAddresses(np.array(guide, np.intp), rows, columns),
            self._flow._replace(cell_x=self._flow.cell_x * columns, cell_y=self._flow.cell_y * rows),
            window.own.start,
            corners(rows, size, size - BLOCK + step)[0],
            corners(columns, size, size - BLOCK + step),
            variances,
            _tuning(stage, tuned, plane, halvings),
            tables_for(noise, halvings, len(window.noisy), size, step),
            self._tube,
            self._work,
            totals,
            weights,
        )
        return np.divide(totals, weights, out=totals)[:rows, :columns]


def _first_pass(noise: PlaneNoise) -> dict[str, float]:
    """Real noise is never quite even, and least so when a codec has frozen part of it."""
    unevenness = min(0.35 * noise.correlation + noise.unevenness, 1)
    return {name: even + unevenness * (UNEVEN_FIRST_PASS[name] - even) for name, even in FIRST_PASS.items()}


def _tuning(stage: Temporal, tuned: dict[str, float], plane: int, halvings: int) -> Tuning:
    # Chroma has too little texture to correct the flow by, and at coarser scales the flow is exact enough.
    aligns, is_broad_colour = plane == halvings == 0, plane > 0 and halvings >= 2
    return Tuning(
        still=np.float32(tuned["still"] * stage.beta * (BROAD_STILL if is_broad_colour else 1)),
        changing=np.float32(tuned["changing"] * stage.beta),
        empty=np.float32(tuned["empty"] * min(stage.beta, 1)),
        calm=np.float32(1 if is_broad_colour else tuned["calm"]),
        damping=np.float32(tuned["damping"] if aligns else np.inf),
        occlusion=np.float32(stage.occlusion),
        smooth=np.float32((SMOOTH_CHROMA if plane else 1) * tuned["smooth"]),
    )
