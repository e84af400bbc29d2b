"""Candidates for dirt: blobs that differ from the frames around them along the motion, each with its own features."""

from typing import NamedTuple, TypeAlias

import cv2
import numpy as np

from vdenoise.flow.resampling import enlarged, sampled_at_points
from vdenoise.frames import Floats
from vdenoise.robust import block_means, median_of_three
from vdenoise.stages.film.blobs import LAYERS, Blobs, LayerMeans, best_matches, grow_blobs
from vdenoise.stages.film.references import Reference, references_of
from vdenoise.stages.protocol import Window

_SEED_SIGMAS, _CORE_SIGMAS = 3.6, 1.5  # Deviations of the difference between aligned frames.
_LEAST_SIGMA = 1.0  # Levels: the least of that deviation.
_PIXELS_PER_CANDIDATE = 700
_BLOCK = 8  # Pixels.
_SMOOTHING = np.array([0.2, 0.6, 0.2], np.float32)
_RING = range(3, 5)  # The layers that show whether the motion was followed.

Features: TypeAlias = dict[str, np.ndarray]  # By name, a value for each candidate.


class DirtCandidates(NamedTuple):
    """One frame's candidates. The fields before `blobs` have an entry for each candidate.

    Attributes:
        places: (x, y).
        contrasts: Against the other frames; negative if darker.
        streaks: How elongated it is, from 0 to 1, turned by twice its angle in the complex plane.
        features: What the classifier decides by.
        shares: Of the first of the two references, in a filling.
        shifts: (references, pixels, 2): where each pixel of the blobs lies in each reference.
        references: Two other frames, by their offset from this one.
        unit: How many times larger than a standard picture's the details of this one are.
    """

    places: Floats
    areas: Floats
    contrasts: Floats
    tones: Floats
    streaks: np.ndarray
    features: Features
    shares: Floats
    blobs: Blobs
    shifts: Floats
    references: tuple[int, int]
    unit: float
    frame_area: int

    @property
    def is_light(self) -> np.ndarray:
        return self.contrasts > 0


def find_candidates(window: Window) -> DirtCandidates | None:
    """Return the blobs of the window's own frame that are lighter, or darker, than both references, if any are."""
    luma, references = window.noisy[window.own.start][0], references_of(window)
    if not references:
        return None
    unit = max(1.0, (luma.size * window.fields / 200_000) ** 0.5)
    smooth = [np.asarray(cv2.sepFilter2D(one.difference, -1, _SMOOTHING, _SMOOTHING), np.float32) for one in references]
    noise = window.noise[window.own.start][0]
    grain = noise.sigma_at(block_means(luma))
    kept = float(np.sqrt(2 * 0.25 * noise.dct_variance(2, 2)[0, 0]))  # Of the grain, in a smoothed difference.
    least = np.maximum(0.7 * kept * grain, _LEAST_SIGMA)
    sigmas = enlarged(np.maximum(_difference_sigma(smooth), least), luma.shape)
    excess = median_of_three(smooth[0], smooth[1], 0)  # The smaller difference, where both have one sign.
    seeds = np.flatnonzero(np.abs(excess) > _SEED_SIGMAS * sigmas).astype(np.int32)
    if not len(seeds):
        return None
    strength = np.abs(excess.ravel()[seeds])
    seeds = seeds[np.argsort(-strength / np.sqrt(sigmas.ravel()[seeds]), kind="stable")]
    most = 20 + int(luma.size / _PIXELS_PER_CANDIDATE / unit)
    blobs = grow_blobs(excess, np.asarray(_CORE_SIGMAS * sigmas, np.float32), seeds, most, round(unit**0.6))
    residue = _motion_residue(smooth, sigmas, unit)
    return _measured(luma, references, LayerMeans(blobs, luma.shape[1]), excess, sigmas, residue, unit)


def _difference_sigma(differences: list[Floats]) -> Floats:
    """Estimate for each block the standard deviation of the smaller of two differences."""
    blocks = np.minimum(*(block_means(np.abs(one)) for one in differences))
    return np.asarray(1.25 * cv2.medianBlur(blocks, 5), np.float32)


def _motion_residue(differences: list[Floats], sigmas: Floats, unit: float) -> Floats:
    """Return for each block the energy nearby by which the references disagree. Moving things leave some, dirt none."""
    beyond = np.maximum(cv2.absdiff(*differences) - 3 * sigmas, 0)
    spread = 2.2 * unit
    nearby = cv2.GaussianBlur(block_means(beyond * beyond, _BLOCK), (0, 0), spread)
    return np.asarray(nearby * 2 * np.pi * (spread * _BLOCK) ** 2)


class _BlobMatch(NamedTuple):
    """The blobs aligned with one reference: for each pixel its shift and residual, and for each blob three mismatches.

    Attributes:
        ring: Of its surroundings.
        here: Of itself.
        anywhere: Of itself, at the place nearby that matches it best.
    """

    shifts: Floats
    residuals: Floats
    ring: Floats
    here: Floats
    anywhere: Floats


def _match(luma: Floats, reference: Reference, mean: LayerMeans, cap: Floats, unit: float) -> _BlobMatch:
    """Align each blob with a reference, by the flow or by one shift, whichever suits the ring around it better."""
    blobs, pixels, caps = mean.blobs, mean.blobs.pixels, cap[mean.owners]
    flow = np.stack([part.ravel()[pixels] for part in (reference.dx, reference.dy)], axis=1)
    guess = np.stack([mean(part, range(LAYERS - 1, LAYERS)) for part in flow.T], axis=1)
    # Dirt bends the flow, so the ring is also matched by itself.
    rigid = best_matches(luma, reference.luma, blobs, range(2, LAYERS), guess, round(8 * unit), cap)[0][mean.owners]
    flowed = reference.difference.ravel()[pixels]
    moved = luma.ravel()[pixels] - sampled_at_points(reference.luma, mean.x + rigid[:, 0], mean.y + rigid[:, 1])
    flowing, moving = (mean(np.minimum(np.abs(one), caps), _RING) for one in (flowed, moved))
    is_rigid = (moving < flowing)[mean.owners]
    residuals = np.where(is_rigid, moved, flowed)
    here = mean(np.minimum(np.abs(residuals), caps), range(2))
    elsewhere = best_matches(luma, reference.luma, blobs, range(2), guess, round(24 * unit**0.6), cap)[1]
    mismatches = (one + 0.1 for one in (np.minimum(flowing, moving), here, np.minimum(elsewhere, here)))
    return _BlobMatch(np.where(is_rigid[:, None], rigid, flow), residuals, *mismatches)


def _measured(
    luma: Floats,
    references: list[Reference],
    mean: LayerMeans,
    excess: Floats,
    sigmas: Floats,
    residue: Floats,
    unit: float,
) -> DirtCandidates:
    """Measure the blobs. `excess` is what they were grown on, and `sigmas` its usual deviation at each pixel."""
    pixels, owners = mean.blobs.pixels, mean.owners
    values, rough, sigma = luma.ravel()[pixels], mean(excess.ravel()[pixels]), mean(sigmas.ravel()[pixels])
    first, second = (_match(luma, one, mean, 1.5 * np.abs(rough), unit) for one in references)
    shares = second.ring**4 / (first.ring**4 + second.ring**4)
    residual = second.residuals + shares[owners] * (first.residuals - second.residuals)
    sign, tones, areas = np.sign(rough), mean(values), mean.sizes[:, 0]
    contrast = np.maximum(sign * mean(residual), 0.5)
    places = np.stack([mean(mean.x), mean(mean.y)], axis=1)
    across, down = mean.x - places[owners, 0], mean.y - places[owners, 1]
    streaks = (mean(across**2 - down**2) + 2j * mean(across * down)) / (mean(across**2 + down**2) + 0.5)
    offsets = references[0].offset, references[1].offset
    around, behind = range(2, 3), values - residual
    low, high = np.quantile(luma[::7, ::7], [0.02, 0.98])
    headroom = np.where(sign > 0, high - tones, tones - low) / (high - low + 1)
    column, row = np.minimum(places // _BLOCK, np.array(residue.shape[::-1]) - 1).astype(int).T
    joined = np.abs(values - tones[owners]) < 0.3 * contrast[owners]
    missing = first.anywhere / first.here, second.anywhere / second.here
    best_anywhere = np.minimum(first.anywhere, second.anywhere)
    ring_energy = np.maximum(mean(first.residuals**2, _RING), mean(second.residuals**2, _RING))

    def relative(amount: np.ndarray, least: float = 0.03) -> np.ndarray:
        return np.asarray(np.log(np.clip(amount / contrast, 0, 2) + least))

    features = {
        "constant": np.ones_like(contrast),
        "contrast": np.log(np.minimum(contrast / sigma, 30)),
        "area": np.log(areas / unit**2 + 1),
        "area beyond a speck's": np.maximum(np.log(areas / unit**2 / 100), 0),
        "ring mismatch in the better reference": relative(np.minimum(first.ring, second.ring)),
        "ring mismatch in the worse reference": relative(np.maximum(first.ring, second.ring)),
        "largest ring mismatch": relative(np.sqrt(ring_energy)),
        "disagreement of the references": relative(mean(np.abs(first.residuals - second.residuals))),
        "missing from the closer reference": np.minimum(*missing),
        "missing from the other reference": np.maximum(*missing),
        "unlike anything in the references": np.log(np.clip(best_anywhere / sigma, 0.5, 6)),
        "motion residue nearby": np.log(residue[row, column] / (areas * contrast**2) + 0.1),
        "joined to its surroundings": mean(joined.astype(np.float32), range(2, 4)),
        "unevenness": relative(mean.deviation(values), 0.15),
        "contrast in its own frame": np.clip(sign * (tones - mean(values, around)) / contrast, -0.5, 1),
        "heightens what was there": np.clip(sign * (mean(behind) - mean(behind, around)) / contrast, 0, 0.6),
        "detail behind it": relative(mean.deviation(behind, range(3)), 0.1),
        "soft edge": np.clip(sign * mean(residual, around) / contrast, -0.3, 0.5),
        "distance from black or white": np.clip(headroom, 0, 0.8),
        "at a scene's end": np.full_like(contrast, offsets[0] * offsets[1] > 0),
    }
    shifts = np.stack([first.shifts, second.shifts])
    return DirtCandidates(
        places, areas, sign * contrast, tones, streaks, features, shares, mean.blobs, shifts, offsets, unit, luma.size
    )
