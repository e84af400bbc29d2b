"""Patches of a frame that differ from the frames around it along the motion, and the clues to what each is."""

from typing import NamedTuple

import cv2
import numpy as np

from vdenoise.frames import Floats
from vdenoise.stages.film.patches import LAYERS, LayerMeans, Patches, best_matches, grown, outside, sampled_at
from vdenoise.stages.film.references import CELL, Reference, cell_means, references_of
from vdenoise.stages.protocol import Window

_SEED, _FLOOR = 3.6, 1.5  # Deviations of the difference between aligned frames.
_QUIETEST = 1.0  # Levels: the least of that deviation.
_PIXELS_PER_SUSPECT = 700
_SMOOTHING = np.array([0.2, 0.6, 0.2], np.float32)
_RING = range(3, 5)  # The layers that show whether the motion was followed.


class Suspects(NamedTuple):
    """The first fields have one entry for each patch.

    Attributes:
        places: (x, y).
        contrasts: Against the other frames; negative if darker.
        streaks: How elongated it is, from 0 to 1, turned by twice its angle in the complex plane.
        clues: (patches, clues), the first of those that `verdicts.WEIGHTS` names.
        shares: Of the first of the two references, in a filling.
        shifts: (references, pixels, 2): where each pixel of the patches lies in each reference.
        references: Two other frames, by their offset from this one.
        unit: How many times larger than a standard picture's the details of this one are.
    """

    places: Floats
    areas: Floats
    contrasts: Floats
    tones: Floats
    streaks: np.ndarray
    clues: Floats
    shares: Floats
    patches: Patches
    shifts: Floats
    references: tuple[int, int]
    unit: float
    frame_area: int


def suspects_in(window: Window) -> Suspects | None:
    luma, references = window.noisy[window.own.start][0], references_of(window)
    if not references:
        return None
    unit = max(1.0, (luma.size * window.fields / 200_000) ** 0.5)
    smooth = [np.asarray(cv2.sepFilter2D(one.difference, -1, _SMOOTHING, _SMOOTHING), np.float32) for one in references]
    noise = window.noise[window.own.start][0]
    grain = noise.sigma_at(cell_means(luma))
    kept = float(np.sqrt(2 * 0.25 * noise.dct_variance(2, 2)[0, 0]))  # Of the grain, in a smoothed difference.
    least = np.maximum(0.7 * kept * grain, _QUIETEST)
    usual = np.asarray(cv2.resize(np.maximum(_unrest(smooth), least), luma.shape[::-1]), np.float32)
    excess = outside(*smooth)
    seeds = np.flatnonzero(np.abs(excess) > _SEED * usual).astype(np.int32)
    if not len(seeds):
        return None
    strength = np.abs(excess.ravel()[seeds])
    seeds = seeds[np.argsort(-strength / np.sqrt(usual.ravel()[seeds]), kind="stable")]
    most = 20 + int(luma.size / _PIXELS_PER_SUSPECT / unit)
    patches = grown(excess, np.asarray(_FLOOR * usual, np.float32), seeds, most, round(unit**0.6))
    return _examined(luma, references, patches, excess, usual, _wake(smooth, usual, unit), unit)


def _unrest(differences: list[Floats]) -> Floats:
    """In cells, about the deviation of the better of two differences."""
    cells = np.minimum(*(cell_means(np.abs(one)) for one in differences))
    return np.asarray(1.25 * cv2.medianBlur(cells, 5), np.float32)


def _wake(differences: list[Floats], usual: Floats, unit: float) -> Floats:
    """In cells, the energy nearby by which the references disagree. A moving thing leaves some, and dirt none."""
    beyond = np.maximum(cv2.absdiff(*differences) - 3 * usual, 0)
    spread = 2.2 * unit
    return np.asarray(cv2.GaussianBlur(cell_means(beyond * beyond), (0, 0), spread) * 2 * np.pi * (spread * CELL) ** 2)


class _Match(NamedTuple):
    """How the patches lie in one reference: for each pixel its shift and residual, and for each patch three mismatches.

    Attributes:
        ring: Of its surroundings.
        here: Of itself.
        anywhere: Of itself, at the place nearby that is likest it.
    """

    shifts: Floats
    residuals: Floats
    ring: Floats
    here: Floats
    anywhere: Floats


def _match(luma: Floats, reference: Reference, mean: LayerMeans, cap: Floats, unit: float) -> _Match:
    patches, pixels, caps = mean.patches, mean.patches.pixels, cap[mean.owners]
    flow = np.stack([part.ravel()[pixels] for part in (reference.dx, reference.dy)], axis=1)
    guess = np.stack([mean(part, range(LAYERS - 1, LAYERS)) for part in flow.T], axis=1)
    # Dirt bends the flow, so the ring is also matched by itself.
    rigid = best_matches(luma, reference.luma, patches, range(2, LAYERS), guess, round(8 * unit), cap)[0][mean.owners]
    flowed = reference.difference.ravel()[pixels]
    moved = luma.ravel()[pixels] - sampled_at(reference.luma, mean.x + rigid[:, 0], mean.y + rigid[:, 1])
    flowing, moving = (mean(np.minimum(np.abs(one), caps), _RING) for one in (flowed, moved))
    is_rigid = (moving < flowing)[mean.owners]
    residuals = np.where(is_rigid, moved, flowed)
    here = mean(np.minimum(np.abs(residuals), caps), range(2))
    elsewhere = best_matches(luma, reference.luma, patches, range(2), guess, round(24 * unit**0.6), cap)[1]
    mismatches = (one + 0.1 for one in (np.minimum(flowing, moving), here, np.minimum(elsewhere, here)))
    return _Match(np.where(is_rigid[:, None], rigid, flow), residuals, *mismatches)


def _examined(
    luma: Floats,
    references: list[Reference],
    patches: Patches,
    excess: Floats,
    usual: Floats,
    wake: Floats,
    unit: float,
) -> Suspects:
    mean, pixels = LayerMeans(patches, luma.shape[1]), patches.pixels
    values, rough, x, y = luma.ravel()[pixels], mean(excess.ravel()[pixels]), mean.x, mean.y
    sign, calm, cap = np.sign(rough), mean(usual.ravel()[pixels]), (1.5 * np.abs(rough)).astype(np.float32)
    shifts, residuals, errors, heres, costs = zip(
        *(_match(luma, one, mean, cap, unit) for one in references), strict=True
    )
    likenesses, offsets = np.divide(costs, heres), (references[0].offset, references[1].offset)
    shares = errors[1] ** 4 / (errors[0] ** 4 + errors[1] ** 4)
    residual = residuals[1] + shares[mean.owners] * (residuals[0] - residuals[1])
    contrast = np.maximum(sign * mean(residual), 0.5)
    tones, areas = mean(values), mean.sizes[:, 0]
    places = np.stack([mean(x), mean(y)], axis=1)
    across, down = x - places[:, 0][mean.owners], y - places[:, 1][mean.owners]
    streaks = (mean(across**2 - down**2) + 2j * mean(across * down)) / (mean(across**2 + down**2) + 0.5)
    around, low, high = range(2, 3), *np.quantile(luma[::7, ::7], [0.02, 0.98])
    behind = values - residual
    cells = np.minimum(places // CELL, np.array(wake.shape[::-1]) - 1).astype(int)
    joined = np.abs(values - tones[mean.owners]) < 0.3 * contrast[mean.owners]

    def relative(amount: np.ndarray, least: float = 0.03) -> np.ndarray:
        return np.asarray(np.log(np.clip(amount / contrast, 0, 2) + least))

    clues = [
        np.log(np.minimum(contrast / calm, 30)),
        np.log(areas / unit**2 + 1),
        np.maximum(np.log(areas / unit**2 / 100), 0),
        relative(np.minimum(*errors)),
        relative(np.maximum(*errors)),
        np.log(np.minimum(*errors) / calm + 0.3),
        relative(mean(np.abs(residuals[0] - residuals[1]))),
        relative(np.sqrt(np.maximum(*(mean(one * one, _RING) for one in residuals)))),
        np.minimum(*likenesses),
        np.maximum(*likenesses),
        np.log(np.clip(np.minimum(*costs) / calm, 0.5, 6)),
        np.log(wake[cells[:, 1], cells[:, 0]] / (areas * contrast**2) + 0.1),
        mean(joined.astype(np.float32), range(2, 4)),
        relative(np.sqrt(np.maximum(mean(values**2) - tones**2, 0)), 0.15),
        np.clip(sign * (tones - mean(values, around)) / contrast, -0.5, 1),
        np.clip(sign * (mean(behind) - mean(behind, around)) / contrast, 0, 0.6),
        relative(np.sqrt(np.maximum(mean(behind**2, range(3)) - mean(behind, range(3)) ** 2, 0)), 0.1),
        np.clip(sign * mean(residual, around) / contrast, -0.3, 0.5),
        np.clip(np.where(sign > 0, high - tones, tones - low) / (high - low + 1), 0, 0.8),
        np.full(len(sign), offsets[0] * offsets[1] > 0),
    ]
    table = np.stack(clues, axis=1, dtype=np.float32)
    return Suspects(
        places,
        areas,
        sign * contrast,
        tones,
        streaks,
        table,
        shares,
        patches,
        np.stack(shifts),
        offsets,
        unit,
        luma.size,
    )
