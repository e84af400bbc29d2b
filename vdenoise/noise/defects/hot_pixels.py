"""Telling hot and dead pixels from lights: the picture moves past them, or no lens can have made them."""

import cv2
import numpy as np

from vdenoise.frames import Floats, to_rgb
from vdenoise.noise.defects.samples import DefectSamples
from vdenoise.noise.defects.spots import RADIUS, SIDES, Spot, patch_at, patch_height

_MOST_FOLLOWED = 24
_LONE = 0.125  # The most of a spot's height that its neighbours share, if it is one sample.
_SPECK = 0.45  # Likewise, for a spot that is no wider than a demosaiced photosite.
_PURE = 0.35  # The most of a primary's light that the other two may have.
_DARK_LEVEL = 80  # Levels of luma. On a darker background, a white point may be a star or a far light.
_LEAST_NOISE = 0.5  # Levels. Without any, the picture may be drawn, and anything can be drawn.
_FROM_YUV = np.array([[1, 0, 1.402], [1, -0.344, -0.714], [1, 1.772, 0]], np.float32)
_GREEN = 1
_LEAST_MARKS = 4
_MARK_TOLERANCE = 2  # Samples by which the middles of marks in one line may differ.


def hot_and_dead_pixels(spots: list[Spot], luma: Floats, samples: DefectSamples, *, is_rgb: bool) -> list[Spot]:
    """Return the spots that are the sensor's. `luma` is the long exposure that they were found in."""
    middle = np.array(luma.shape) / 2  # Where games and viewfinders draw a dot.
    small = [spot for spot in spots if _is_small(spot) and np.abs(spot.place - middle).max() > 2]
    sure = _fixed_in_the_frame([spot for spot in small if not spot.crowded], samples)
    sure += _too_sharp_for_a_lens(small, luma, samples, is_rgb)
    places = {spot.place for spot in sure}
    found = [spot for spot in small if spot.place in places]
    return [] if _is_drawn_grid(found) or _is_drawn_grid(spots) else found


def _is_drawn_grid(spots: list[Spot]) -> bool:
    """Tell whether the spots fill most crossings of a few rows and columns, as tracking marks and reticles do."""
    if len(spots) < _LEAST_MARKS:
        return False
    crossings = 1
    for places in np.sort([spot.place for spot in spots], axis=0).T:
        lines = np.split(places, np.flatnonzero(np.diff(places) > _MARK_TOLERANCE) + 1)
        if max(map(np.ptp, lines)) > _MARK_TOLERANCE:
            return False
        crossings *= len(lines)
    return crossings < 2 * len(spots)


def _is_small(spot: Spot) -> bool:
    """Tell whether a spot has no halo, or stood out in chroma, so that its shape in luma is mostly noise."""
    return abs(spot.halo) < 0.2 or _is_mostly_colour(spot)


def _is_mostly_colour(spot: Spot) -> bool:
    return bool(np.abs(spot.colour[1:]).max(initial=0) > 1.2 * abs(spot.colour[0]))


def _fixed_in_the_frame(spots: list[Spot], samples: DefectSamples) -> list[Spot]:
    """Return the spots that the picture moves past and, if those are many, also those where it is too flat to tell."""
    if not spots or not samples.camera_moves():
        return []
    followed = spots[:: -(-len(spots) // _MOST_FOLLOWED)]
    answers = {spot.place: _picture_moves_past(spot, samples) for spot in followed}
    passed, stayed = (list(answers.values()).count(answer) for answer in (True, False))
    if passed < stayed:
        return []
    presumed = passed >= max(2, len(followed) / 3, 4 * stayed)
    return [spot for spot in spots if (presumed if answers.get(spot.place) is None else answers[spot.place])]


def _picture_moves_past(spot: Spot, samples: DefectSamples) -> bool | None:
    """Tell whether the picture moves past a spot, by the four tiles that meet at it. Return None if in doubt.

    Opposite tiles must move, or the spot could be a light on a shore.
    """
    corners = spot.place - samples.side * np.array([[0, 0], [1, 1], [0, 1], [1, 0]], np.int32)
    limits = np.array(samples.frames[0].shape) - samples.side
    moved, stayed, _ = samples.tile_motion(np.clip(corners, 0, limits))
    there = [patch_height(patch_at(frame, spot.place)) / spot.height > 0.5 for frame in samples.frames]
    movers = np.asarray(moved[[there[one] and there[other] for one, other in samples.pairs]].any(axis=0))
    if (stayed.any(axis=0) & ~moved.any(axis=0)).sum() > (movers.sum() == 3):
        return False
    return True if movers[:2].all() or movers[2:].all() else None


def _too_sharp_for_a_lens(spots: list[Spot], luma: Floats, samples: DefectSamples, is_rgb: bool) -> list[Spot]:
    """Return the spots that come from one photosite. A lens spreads a point over several, and seldom evenly.

    One photosite alone gives a lone sample or, once demosaiced, a centred spot of one primary. A green one is a cross
    with no corners. A red or blue one looks like a small lamp, so it goes only if there are such crosses too.
    """
    is_still = len(samples.frames) == 1
    if not spots or not (is_still or samples.noise > _LEAST_NOISE):
        return []
    primaries = {spot.place: _primary(spot, is_rgb) for spot in spots}
    green = [spot for spot in spots if primaries[spot.place] == _GREEN and _is_centred(spot) and not _is_lone(spot)]
    crosses = [spot for spot in green if spot.corners < max(0.6 * spot.sides.mean() ** 2, 0.03)]
    # Where the picture has specks as fine as photosites and as bright, some fall on a green one by chance.
    least = np.median([abs(spot.height) for spot in crosses] or [0]) / 2
    specks = [s for s in spots if primaries[s.place] is None and s.sides.mean() < _SPECK and abs(s.height) > least]
    found = crosses if 2 * len(crosses) >= max(len(green), len(specks)) else []
    if len(found) >= 2:
        found = [s for s in spots if primaries[s.place] is not None and (_is_centred(s) or _is_mostly_colour(s))]
    lone = [spot for spot in spots if _is_lone(spot) and not spot.crowded]
    narrow = [s for s in spots if not _is_lone(s) and s.sides.sum() + 4 * s.corners < 1.2 and not _is_centred(s)]
    is_soft = len(lone) > len(narrow) and _has_soft_edges(luma, spots)
    for spot in lone:
        is_no_star = spot.height < 0 or spot.background > _DARK_LEVEL
        if _is_stuck(spot, samples) or (
            is_soft and (primaries[spot.place] is not None or (is_no_star and not is_still))
        ):
            found.append(spot)
    return found


def _is_lone(spot: Spot) -> bool:
    return bool(max(spot.sides.mean(), spot.sides.max() / 2, spot.corners) < _LONE)


def _is_centred(spot: Spot) -> bool:
    return bool(np.ptp(spot.sides) < 0.25 and spot.sides.max() < 0.8 and abs(spot.halo) < 0.1)


def _primary(spot: Spot, is_rgb: bool) -> int | None:
    """Return 0, 1 or 2 if the spot is purely red, green or blue."""
    if len(spot.colour) == 1:
        return None
    light = np.abs(np.ravel(to_rgb(tuple(spot.colour[:, None]))) if is_rgb else _FROM_YUV @ spot.colour)
    return int(light.argmax()) if np.sort(light)[1] < _PURE * light.max() else None


def _is_stuck(spot: Spot, samples: DefectSamples) -> bool:
    """Tell whether a spot has none of the noise that its neighbours have."""
    if len(samples.frames) < 3:
        return False
    spread = np.std([patch_at(frame, spot.place) for frame in samples.frames], axis=0)
    return bool(spread[RADIUS, RADIUS] < 0.05 * np.median(spread[SIDES]))


def _has_soft_edges(luma: Floats, spots: list[Spot]) -> bool:
    """Tell whether the strongest edges take more than one step, unlike those of a drawing or a reduced picture."""
    clear = np.ones(luma.shape, np.uint8)
    clear[tuple(np.array([spot.place for spot in spots]).T)] = 0
    clear = np.asarray(cv2.erode(clear, np.ones((2 * RADIUS + 3,) * 2, np.uint8)))
    stride, sharpness = 1 + len(luma) // 256, []
    for plane, mask in ((luma[::stride], clear[::stride]), (luma.T[::stride], clear.T[::stride])):
        single = np.abs(np.diff(plane, axis=1))
        steep = single[:, 1:-1] * mask[:, 1:-2]
        strongest = steep >= np.quantile(steep, 0.998)
        sharpness += list((steep / (single[:, :-2] + single[:, 1:-1] + single[:, 2:] + 1e-6))[strongest])
    return bool(np.median(sharpness) < 0.8)
