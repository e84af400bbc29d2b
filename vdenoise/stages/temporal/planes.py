"""The temporal filter on whole planes, from the coarsest scale to the finest."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial, reduce
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from vdenoise.flow.tracking import Tracks, tracks
from vdenoise.flow.tubes import empty_tube
from vdenoise.frames import Floats
from vdenoise.kernels import LANES
from vdenoise.kernels.blocks import AREA, BLOCK
from vdenoise.kernels.memory import PlaneAddresses, aligned_together
from vdenoise.kernels.tiles import TILE
from vdenoise.noise.model import PlaneNoise
from vdenoise.stages.blockwise import corners, variance_map
from vdenoise.stages.protocol import Window
from vdenoise.stages.temporal.kernel import Plate, TubeScratch, TubeTuning, filter_tubes
from vdenoise.stages.temporal.scales import PyramidLevel, with_coarse
from vdenoise.stages.temporal.tables import block_places, tables_for

if TYPE_CHECKING:
    from vdenoise.stages.temporal import Temporal

FIRST_PASS = {"still": 3.0, "changing": 4.0, "empty": 1.0, "calm": 5.0, "damping": 30.0, "smooth": 0.15}
# Noise that is stronger in some places than was measured would pass those knees in patches.
UNEVEN_FIRST_PASS = FIRST_PASS | {"still": 4.5, "changing": 10.0, "calm": 1.0}
GUIDED_PASS = {"still": 0.7, "changing": 1.5, "empty": 0.02, "calm": 1.0, "damping": 1.0, "smooth": 0.02}
COARSE_STEP = 4
SMOOTH_CHROMA = 13  # Chroma gains far less than luma from exact alignment.
# From a quarter of the size on, lasting chroma is shrunk less, or areas would lose their colour.
COARSE_CHROMA_KNEE = 0.4
DETAILED_PIXELS = 600_000  # On larger frames, a lower `texture` leaves more noise than it keeps detail.
PLATE_FIT = 1.4  # In noise variances. Under a codec, noise alone often comes near this.
_NO_PLATE = Plate(np.zeros((1, 1), np.float32), np.zeros((1, 1), np.float32), np.float32(0))


def filtered_planes(stage: Temporal, window: Window) -> list[Floats]:
    """Return the filtered planes of the window's own frame. The window's evidence holds each frame's `Pyramids`.

    Python holds the GIL, and is slow once a kernel has filled the cache. So all calls are prepared before the first.
    """
    size, centre, frames, own = stage.tile, window.own.start, len(window.noisy), window.evidence[window.own.start]
    flow, tube = tracks(window.flow, frames, (1, 1)), empty_tube(frames, size)
    work, lumas = _scratch(stage, frames, window.noisy[0][0].shape[1]), (own.guide or own.noisy)[0][:3]
    is_small = window.noisy[0][0].size <= DETAILED_PIXELS

    def prepared(plane: int) -> Iterator[Callable[[], Floats]]:
        noise, scales = window.noise[centre][plane], len(own.noisy[plane])
        variances = variance_map(noise, lumas[-1].plane, shrunk=2 ** (len(lumas) - 1))
        tuned = GUIDED_PASS if window.estimate else _first_pass(noise, stage.texture if is_small else 1)
        noisy = _addresses([frame.noisy[plane] for frame in window.evidence], scales)
        guide = _addresses([frame.guide[plane] for frame in window.evidence if frame.guide], scales)
        steps = (stage.step, *[max(stage.step, COARSE_STEP)] * (scales - 1))
        for halvings, tables in enumerate(tables_for(noise, frames, size, steps)):
            (rows, columns), pace = own.noisy[plane][halvings].plane.shape, size - BLOCK + steps[halvings]
            yield partial(
                _filtered,
                PlaneAddresses(noisy[halvings], rows, columns),
                PlaneAddresses(guide[halvings], rows, columns),
                Tracks(flow.fields, flow.cell_x * columns, flow.cell_y * rows),
                centre,
                corners(rows, size, pace)[0],
                corners(columns, size, pace),
                variances,
                _NO_PLATE if halvings else _plate(window, plane),
                _tuning(stage, tuned, plane, halvings),
                tables,
                tube,
                work,
            )

    calls = [list(prepared(plane)) for plane in range(len(own.noisy))]
    return [reduce(lambda coarse, finer: with_coarse(finer(), coarse), runs[-2::-1], runs[-1]()) for runs in calls]


def _plate(window: Window, plane: int) -> Plate:
    """Return what can stand in for a first pass at the finest scale. The coarser ones still look for faint changes."""
    pair = window.plates[0] if window.plates and not window.estimate else None
    if pair is None or pair.drift is None:
        return _NO_PLATE
    noise = window.noise[window.own.start][plane]
    return Plate(pair.plates[0][plane], pair.drift, np.float32(PLATE_FIT / noise.margin**2))


def _addresses(pyramids: list[list[PyramidLevel]], scales: int) -> NDArray[np.intp]:
    return np.array([[levels[scale].address for levels in pyramids] for scale in range(scales)], np.intp)


def _filtered(noisy: PlaneAddresses, *arguments: object) -> Floats:
    filter_tubes(noisy, *arguments, out := np.empty((noisy.rows, noisy.columns), np.float32))
    return out


def _scratch(stage: Temporal, frames: int, columns: int) -> TubeScratch:
    blocks = max(len(block_places(stage.tile, step)[0]) for step in (stage.step, COARSE_STEP))
    in_a_row = corners(columns, stage.tile, stage.tile - BLOCK + stage.step).shape[1]
    width = ((columns // LANES + 2) | 1) * LANES  # An odd number of cache lines, so that rows do not evict each other.
    shapes = {
        "layer": (2 * TILE + LANES,),
        "blocks": (2, blocks, AREA),
        "factors": (blocks + LANES,),
        "results": (blocks, AREA),
        "left": (blocks, LANES),
        "paths": (in_a_row, frames, 2),
        "totals": (stage.tile, width),
        "weights": (stage.tile, width),
    }
    return TubeScratch(*aligned_together([shapes[name] for name in TubeScratch._fields]))


def _first_pass(noise: PlaneNoise, texture: float) -> dict[str, float]:
    """Return the thresholds of a first pass, which rise as the noise gets less even.

    Real noise is never quite even, and least so when a codec has frozen part of it.
    """
    unevenness = min(0.35 * noise.correlation + noise.unevenness, 1)
    tuned = {name: even + unevenness * (UNEVEN_FIRST_PASS[name] - even) for name, even in FIRST_PASS.items()}
    return tuned | {
        "still": tuned["still"] * texture,
        "changing": tuned["changing"] * texture,
        "calm": tuned["calm"] / texture,
    }


def _tuning(stage: Temporal, tuned: dict[str, float], plane: int, halvings: int) -> TubeTuning:
    # Chroma has too little texture to correct the flow by, and at coarser scales the flow is exact enough.
    aligns, is_coarse_chroma = plane == halvings == 0, plane > 0 and halvings >= 2
    return TubeTuning(
        still=np.float32(tuned["still"] * stage.beta * (COARSE_CHROMA_KNEE if is_coarse_chroma else 1)),
        changing=np.float32(tuned["changing"] * stage.beta),
        empty=np.float32(tuned["empty"] * min(stage.beta, 1)),
        calm=np.float32(1 if is_coarse_chroma else tuned["calm"]),
        damping=np.float32(tuned["damping"] if aligns else np.inf),
        occlusion=np.float32(stage.occlusion),
        smooth=np.float32((SMOOTH_CHROMA if plane else 1) * tuned["smooth"]),
    )
