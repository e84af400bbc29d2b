"""Offsets of whole rows that are new in each frame, as a CMOS sensor reads them out."""

from collections.abc import Sequence

import cv2
import numpy as np

from vdenoise.flow.resampling import resized, sampled
from vdenoise.frames import Floats
from vdenoise.noise.defects import stripes
from vdenoise.noise.defects.model import Stripes
from vdenoise.noise.defects.removal import gain_at

CELLS = 22

_TRIAL_FRAMES = 6  # Frames that decide whether there is any.
_GAPS = (-2, -1, 1, 2)
_MISALIGNED = 0.25  # What may be left of the picture's own level stripes when they are aligned.
_BAND = 16  # Rows that move as one.
_IN_PLACE = 0.85  # Favours no shift, lest the row noise itself be followed where the picture is flat.

SceneCells = Sequence[Sequence[Floats]]  # The cells of each plane of each frame.


def find_row_noise(scene: SceneCells, luma_span: float) -> list[tuple[list[Stripes], float] | None]:
    """Return for each plane its offsets in each frame and their standard deviation, or None if it has no row noise."""
    planes = range(len(scene[0]))
    found: list[tuple[list[Stripes], float] | None] = [None for _ in planes]
    usable = [p for p in planes if np.all(np.array(scene[0][p].shape) >= (stripes.LEAST_LINES, stripes.LEAST_CELLS))]
    if len(scene) < 2 or not usable:
        return found
    lumas = [frame[0] for frame in scene]
    tried = np.unique(np.linspace(0, len(scene) - 1, _TRIAL_FRAMES).round().astype(int))
    steps = [_fresh_steps(scene, lumas, index, [0], [1 if index + 1 < len(scene) else -1])[0][0] for index in tried]
    trial = _fit(steps, [np.ones_like(one) for one in steps], 2, len(scene))
    picture = np.mean([np.abs(np.diff(scene[index][0].mean(axis=1))) for index in tried])
    if not stripes.is_sensor_noise(trial, expected=False) or trial.sigma < _MISALIGNED * picture:
        return found
    # Aligning would partly follow strong row noise, so what one frame alone shows of it is taken out first.
    guides = [_roughly_cleaned(luma, trial) for luma in lumas]
    fresh = [_fresh_steps(scene, guides, index, usable, _GAPS) for index in range(len(scene))]
    for plane in usable:
        steps, excess = [frame[plane][0] for frame in fresh], [frame[plane][1] for frame in fresh]
        tones = [resized(luma, scene[0][plane].shape)[1:] / np.float32(luma_span) for luma in lumas]
        some = slice(None, None, 1 + len(scene) // 32)
        gain = stripes.fit_gain(steps[some], tones[some])
        gains = [gain_at(gain, tone) for tone in tones]
        fit = _fit(steps[some], gains[some], float(np.mean(excess)), len(scene))
        if stripes.is_sensor_noise(fit, expected=True):
            offsets = (
                stripes.offsets_from(stripes.shared_steps(*pair), fit.power) for pair in zip(steps, gains, strict=True)
            )
            found[plane] = [Stripes(one[:, None], gain) for one in offsets], fit.sigma
    return found


def _fit(steps: Sequence[Floats], gains: Sequence[Floats], excess: float, frames: int) -> stripes.StripeFit:
    """Fit the row noise to these steps. They have `excess` times the power of one frame's own."""
    left, right = (
        [stripes.shared_steps(one[:, end], gain[:, end]) for one, gain in zip(steps, gains, strict=True)]
        for end in stripes.ends(steps[0].shape[1])
    )
    found = stripes.fit(left, right, independent=min(len(steps), frames - 1))
    return found._replace(power=found.power / excess, sigma=found.sigma / float(np.sqrt(excess)))


def _roughly_cleaned(cells: Floats, fit: stripes.StripeFit) -> Floats:
    steps = np.diff(cells, axis=0)
    return cells - stripes.offsets_from(stripes.shared_steps(steps, np.ones_like(steps)), fit.power)[:, None]


def _fresh_steps(
    scene: SceneCells, guides: Sequence[Floats], index: int, planes: Sequence[int], gaps: Sequence[int]
) -> list[tuple[Floats, float]]:
    """Return for each plane the steps that the frames nearby lack, and the `excess` that their row noise brings."""
    own = scene[index]
    near = [index + gap for gap in gaps if 0 <= index + gap < len(scene)]
    others, shifts = [scene[other] for other in near], [_shifts(guides[index], guides[other]) for other in near]
    fresh = []
    for plane in planes:
        moved = (_moved(other[plane], shift, len(own[0])) for other, shift in zip(others, shifts, strict=True))
        changes = [np.diff(own[plane] - other, axis=0) for other in moved]
        misfits = (change - change.mean(axis=1, keepdims=True) for change in changes)
        weights = 1 / (np.array([stripes.local_energy(misfit) for misfit in misfits]) + 1e-6)
        weights /= weights.sum(axis=0)
        excess = 1 + np.square(weights.mean(axis=2)).sum(axis=0).mean()
        fresh.append(((weights * changes).sum(axis=0).astype(np.float32), float(excess)))
    return fresh


def _shifts(cells: Floats, other: Floats) -> Floats:
    """Return how many rows further down `other` shows each band of each column of cells."""
    rows, radius = len(cells) // _BAND * _BAND, 8 + len(cells) // 60
    cells, other = (one - cv2.blur(one, (1, 15)) for one in (cells, other))
    other = np.pad(other, ((radius, radius), (0, 0)), mode="edge")
    bands = (rows // _BAND, cells.shape[1])
    errors = (resized(np.square(cells[:rows] - other[top : top + rows]), bands) for top in range(2 * radius + 1))
    costs = np.array([cv2.blur(error, (3, 3)) for error in errors])
    best = np.where(_IN_PLACE * costs[radius] <= costs.min(axis=0), radius, costs.argmin(axis=0)).clip(
        1, 2 * radius - 1
    )
    before, at, after = (np.take_along_axis(costs, best[None] + step, 0)[0] for step in (-1, 0, 1))
    fraction = (before - after) / np.maximum(2 * (before - 2 * at + after), 1e-9)
    return (best - radius + fraction.clip(-0.5, 0.5)).astype(np.float32)


def _moved(cells: Floats, shifts: Floats, luma_rows: int) -> Floats:
    down = cv2.resize(shifts, cells.shape[::-1], interpolation=cv2.INTER_NEAREST) * np.float32(len(cells) / luma_rows)
    rows, columns = np.indices(cells.shape, np.float32)
    return sampled(cells, np.asarray(columns), np.asarray(rows + down))
