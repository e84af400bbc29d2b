"""Patches of a frame that differ from the frames around it along the motion, and the clues to what each is."""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from vdenoise.flow.motion import Motion
from vdenoise.flow.warping import warped
from vdenoise.frames import Floats, Planes, resized
from vdenoise.stages.film.patches import LAYERS, Patches, best_matches, grown, outside
from vdenoise.stages.protocol import Window

_SEED, _FLOOR = 3.6, 1.5  # Deviations of the difference between aligned frames.
_QUIETEST = 1.0  # Levels: the least of that deviation.
_PIXELS_PER_SUSPECT = 700
_CELL = 8
_REPEAT = 0.45  # A repeated frame changes by less than this share of what other frames do.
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


def suspects_in(window: Window) -> Suspects | None:
    assert window.flow
    own = window.own.start
    luma, references = window.noisy[own][0], _references(window.noisy, own)
    if references is None:
        return None
    unit = max(1.0, (luma.size * window.fields / 200_000) ** 0.5)
    others = [window.noisy[own + offset][0] for offset in references]
    fields = [_field(window.flow, own, offset, luma.shape) for offset in references]
    differences = [_difference(luma, other, field) for other, field in zip(others, fields, strict=True)]
    _borrow_beyond_edges(differences, fields)
    smooth = [np.asarray(cv2.sepFilter2D(one, -1, _SMOOTHING, _SMOOTHING), np.float32) for one in differences]
    noise = window.noise[own][0]
    grain = noise.sigma_at(_cells(luma)) / noise.gain
    kept = float(np.sqrt(2 * 0.25 * noise.dct_variance(2, 2)[0, 0]))  # Of the grain, in a smoothed difference.
    usual = cv2.resize(np.maximum(_unrest(smooth), 0.7 * kept * grain).clip(_QUIETEST), luma.shape[::-1])
    excess = outside(*smooth)
    seeds = np.flatnonzero(np.abs(excess) > _SEED * usual).astype(np.int32)
    if not len(seeds):
        return None
    strength = np.abs(excess.ravel()[seeds])
    seeds = seeds[np.argsort(-strength / np.sqrt(usual.ravel()[seeds]), kind="stable")]
    most = 20 + int(luma.size / _PIXELS_PER_SUSPECT / unit)
    patches = grown(excess, np.asarray(_FLOOR * usual, np.float32), seeds, most, round(unit**0.6))
    return _examined(
        luma, others, fields, differences, _wake(smooth, usual, unit), excess, usual, patches, references, unit
    )


def _references(frames: Sequence[Planes], own: int) -> tuple[int, int] | None:
    """The nearest frame on each side, or at a scene's end the nearest two on one. A repeat has the same dirt."""
    rows = [frame[0][:: 1 + len(frame[0]) // 48] for frame in frames]
    changes = [float(np.minimum(cv2.absdiff(*rows[at : at + 2]), 20).mean()) for at in range(len(rows) - 1)]
    usual = sorted(changes)[-2] if len(changes) > 2 else 0
    fresh = [change >= _REPEAT * usual for change in changes]
    before = [at - own for at in range(own - 1, -1, -1) if fresh[at]]
    after = [at + 1 - own for at in range(own, len(fresh)) if fresh[at]]
    found = [before[0], after[0]] if before and after else (before or after)[:2]
    return (found[0], found[-1]) if found else None


def _field(flow: Sequence[Motion], own: int, offset: int, shape: tuple[int, ...]) -> list[Floats]:
    """dx and dy, from each pixel to the frame `offset` later."""
    steps = [flow[own + at].forward for at in range(1, offset + 1)] + [flow[own - at].backward for at in range(-offset)]
    parts = cv2.split(steps[0])
    for step in steps[1:]:
        parts = [part + warped(more, *parts) for part, more in zip(parts, cv2.split(step), strict=True)]
    zooms = shape[1] / steps[0].shape[1], shape[0] / len(steps[0])
    return [
        np.asarray(cv2.resize(part * zoom, shape[::-1]), np.float32) for part, zoom in zip(parts, zooms, strict=True)
    ]


def _cells(plane: Floats) -> Floats:
    rows, columns = (size // _CELL for size in plane.shape)
    return resized(plane[: rows * _CELL, : columns * _CELL], (rows, columns))


def _broad(cells: Floats) -> Floats:
    """The median over an area that no spot fills."""
    coarse = resized(cells, (-(-len(cells) // 2), -(-cells.shape[1] // 2)))
    return np.asarray(cv2.medianBlur(coarse, 5), np.float32)


def _difference(luma: Floats, other: Floats, field: list[Floats]) -> Floats:
    """Along the motion, less any change of light."""
    difference = luma - warped(other, *field)
    return np.asarray(difference - cv2.resize(_broad(_cells(difference)), luma.shape[::-1]), np.float32)


def _borrow_beyond_edges(differences: list[Floats], fields: list[list[Floats]]) -> None:
    """Where the motion leaves one reference, the other stands in for it."""
    rows, columns = differences[0].shape
    x, y = np.arange(columns, dtype=np.float32) - (columns - 1) / 2, np.arange(rows, dtype=np.float32) - (rows - 1) / 2
    gone = [(np.abs(dx + x) > columns / 2) | (np.abs(dy + y[:, None]) > rows / 2) for dx, dy in fields]
    for index in (0, 1):
        np.copyto(differences[index], differences[1 - index], where=gone[index])


def _unrest(differences: list[Floats]) -> Floats:
    """In cells, about the deviation of the better of two differences."""
    cells = np.minimum(*(_cells(np.abs(one)) for one in differences))
    return np.asarray(1.25 * cv2.medianBlur(cells, 5), np.float32)


def _wake(differences: list[Floats], usual: Floats, unit: float) -> Floats:
    """In cells, the energy nearby by which the references disagree. A moving thing leaves some, and dirt none."""
    beyond = np.maximum(cv2.absdiff(*differences) - 3 * usual, 0)
    spread = 2.2 * unit
    return np.asarray(cv2.GaussianBlur(_cells(beyond * beyond), (0, 0), spread) * 2 * np.pi * (spread * _CELL) ** 2)


def sampled_at(plane: Floats, x: Floats, y: Floats) -> Floats:
    """At any number of points. OpenCV takes them only in rows of a limited length."""
    x_rows, y_rows = (np.resize(one.astype(np.float32), (len(x) // 1024 + 1, 1024)) for one in (x, y))
    values = cv2.remap(plane, x_rows, y_rows, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE)
    return np.asarray(values, np.float32).ravel()[: len(x)]


class LayerMeans:
    """Means of values at the pixels of some patches, over some layers of each."""

    def __init__(self, patches: Patches) -> None:
        self.parts = patches.parts()
        self.owners = self.parts // LAYERS
        self.sizes = np.diff(patches.bounds, axis=1)
        self._starts = patches.bounds[:, :-1].ravel()

    def __call__(self, values: np.ndarray, layers: range = range(1)) -> np.ndarray:
        chosen = slice(layers.start, layers.stop)
        return np.asarray(
            self.sums(values)[:, chosen].sum(axis=1) / np.maximum(self.sizes[:, chosen].sum(axis=1), 1), np.float32
        )

    def sums(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(
            np.add.reduceat(np.append(values, values[:1]), self._starts).reshape(self.sizes.shape) * (self.sizes > 0)
        )


def _examined(
    luma: Floats,
    others: list[Floats],
    fields: list[list[Floats]],
    differences: list[Floats],
    wake: Floats,
    excess: Floats,
    usual: Floats,
    patches: Patches,
    references: tuple[int, int],
    unit: float,
) -> Suspects:
    mean, pixels = LayerMeans(patches), patches.pixels
    y, x = (one.astype(np.float32) for one in np.divmod(pixels, np.int32(luma.shape[1])))
    values, rough = luma.ravel()[pixels], mean(excess.ravel()[pixels])
    sign, calm, cap = np.sign(rough), mean(usual.ravel()[pixels]), (1.5 * np.abs(rough)).astype(np.float32)
    shifts, residuals, errors, likenesses, costs, caps = [], [], [], [], [], cap[mean.owners]
    for other, field, difference in zip(others, fields, differences, strict=True):
        flow = np.stack([part.ravel()[pixels] for part in field], axis=1)
        guess = np.stack([mean(part, range(LAYERS - 1, LAYERS)) for part in flow.T], axis=1)
        # Dirt bends the flow, so the ring is also matched by itself.
        rigid = best_matches(luma, other, patches, range(2, LAYERS), guess, round(8 * unit), cap)[0][mean.owners]
        options = difference.ravel()[pixels], values - sampled_at(other, x + rigid[:, 0], y + rigid[:, 1])
        flowing, moving = (mean(np.minimum(np.abs(one), caps), _RING) for one in options)
        is_rigid = (moving < flowing)[mean.owners]
        shifts.append(np.where(is_rigid[:, None], rigid, flow))
        residuals.append(np.where(is_rigid, options[1], options[0]))
        errors.append(np.minimum(flowing, moving) + 0.1)
        here = mean(np.minimum(np.abs(residuals[-1]), caps), range(2))
        elsewhere = best_matches(luma, other, patches, range(2), guess, round(24 * unit**0.6), cap)[1]
        likenesses.append(np.minimum(elsewhere, here) / (here + 0.1))
        costs.append(np.minimum(elsewhere, here) + 0.1)
    shares = errors[1] ** 4 / (errors[0] ** 4 + errors[1] ** 4)
    residual = residuals[1] + shares[mean.owners] * (residuals[0] - residuals[1])
    contrast = np.maximum(sign * mean(residual), 0.5)
    tones, areas = mean(values), mean.sizes[:, 0]
    places = np.stack([mean(x), mean(y)], axis=1)
    across, down = x - places[:, 0][mean.owners], y - places[:, 1][mean.owners]
    streaks = (mean(across**2 - down**2) + 2j * mean(across * down)) / (mean(across**2 + down**2) + 0.5)
    around, low, high = range(2, 3), *np.quantile(luma[::7, ::7], [0.02, 0.98])
    behind = values - residual
    cells = np.minimum(places // _CELL, np.array(wake.shape[::-1]) - 1).astype(int)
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
        np.full(len(sign), references[0] * references[1] > 0),
    ]
    singles = (np.asarray(one, np.float32) for one in (places, areas, sign * contrast, tones))
    return Suspects(
        *singles,
        streaks,
        np.stack(clues, axis=1, dtype=np.float32),
        shares,
        patches,
        np.stack(shifts),
        references,
        unit,
    )
