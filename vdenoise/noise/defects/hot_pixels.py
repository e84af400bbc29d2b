"""Which spots are hot or dead pixels: those that the picture moves past, and those that no lens can have made."""

import cv2
import numpy as np

from vdenoise.frames import Floats, to_rgb
from vdenoise.noise.defects.glimpses import Glimpses
from vdenoise.noise.defects.spots import REACH, SIDES, Spot, height_at, patch_at

_MOST_FOLLOWED = 24
_LONE = 0.125  # The most of a spot's height that its neighbours share, if it is one sample.
_SPECK = 0.45  # Likewise, for a spot that is no wider than a demosaiced photosite.
_PURE = 0.35  # The most of a primary's light that the other two may have.
_NIGHT = 80  # Levels of luma. On a darker ground, a white point may be a star or a far light.
_LEAST_NOISE = 0.5  # Levels. Without any, the picture may be drawn, and anything can be drawn.
_FROM_YUV = np.array([[1, 0, 1.402], [1, -0.344, -0.714], [1, 1.772, 0]], np.float32)
_GREEN = 1
_LEAST_MARKS = 4
_MARK_PLAY = 2  # Samples by which the middles of marks in one line may differ.


def faulty(spots: list[Spot], luma: Floats, glimpses: Glimpses, *, is_rgb: bool) -> list[Spot]:
    """Those of `spots` that are the sensor's. `luma` is the long exposure that they were found in."""
    middle = np.array(luma.shape) / 2  # Where games and viewfinders draw a dot.
    small = [spot for spot in spots if _is_small(spot) and np.abs(spot.place - middle).max() > 2]
    sure = _left_behind([spot for spot in small if not spot.crowded], glimpses)
    sure += _unlike_light(small, luma, glimpses, is_rgb)
    places = {spot.place for spot in sure}
    found = [spot for spot in small if spot.place in places]
    return [] if _is_drawn_grid(found) or _is_drawn_grid(spots) else found


def _is_drawn_grid(spots: list[Spot]) -> bool:
    """Tell whether the spots fill most crossings of a few rows and columns, as tracking marks and reticles do."""
    if len(spots) < _LEAST_MARKS:
        return False
    crossings = 1
    for places in np.sort([spot.place for spot in spots], axis=0).T:
        lines = np.split(places, np.flatnonzero(np.diff(places) > _MARK_PLAY) + 1)
        if max(map(np.ptp, lines)) > _MARK_PLAY:
            return False
        crossings *= len(lines)
    return crossings < 2 * len(spots)


def _is_small(spot: Spot) -> bool:
    """A faint one stood out in chroma, and its shape in luma is mostly noise."""
    return abs(spot.skirt) < 0.2 or _is_mostly_colour(spot)


def _is_mostly_colour(spot: Spot) -> bool:
    return bool(np.abs(spot.colour[1:]).max(initial=0) > 1.2 * abs(spot.colour[0]))


def _left_behind(spots: list[Spot], glimpses: Glimpses) -> list[Spot]:
    """Those that the picture moved past. If it did so for many, then also those where it is too flat to tell."""
    if not spots or not glimpses.camera_moves():
        return []
    followed = spots[:: -(-len(spots) // _MOST_FOLLOWED)]
    verdicts = {spot.place: _is_passed(spot, glimpses) for spot in followed}
    passed, stayed = (list(verdicts.values()).count(verdict) for verdict in (True, False))
    if passed < stayed:
        return []
    presumed = passed >= max(2, len(followed) / 3, 4 * stayed)
    return [spot for spot in spots if (presumed if verdicts.get(spot.place) is None else verdicts[spot.place])]


def _is_passed(spot: Spot, glimpses: Glimpses) -> bool | None:
    """By the four tiles that meet at it. Opposite ones must move, or it could be a light on a shore. None in doubt."""
    corners = spot.place - glimpses.side * np.array([[0, 0], [1, 1], [0, 1], [1, 0]], np.int32)
    limits = np.array(glimpses.frames[0].shape) - glimpses.side
    moved, stayed, _ = glimpses.verdicts(np.clip(corners, 0, limits))
    there = [height_at(frame, spot.place) / spot.height > 0.5 for frame in glimpses.frames]
    movers = np.asarray(moved[[there[one] and there[other] for one, other in glimpses.pairs]].any(axis=0))
    if (stayed.any(axis=0) & ~moved.any(axis=0)).sum() > (movers.sum() == 3):
        return False
    return True if movers[:2].all() or movers[2:].all() else None


def _unlike_light(spots: list[Spot], luma: Floats, glimpses: Glimpses, is_rgb: bool) -> list[Spot]:
    """A lens spreads a point over several photosites, and points fall anywhere between them.

    One photosite alone gives a lone sample or, once demosaiced, a centred spot of one primary. A green one is a cross
    with no corners. A red or blue one looks like a small lamp, so it goes only if there are such crosses too.
    """
    is_still = len(glimpses.frames) == 1
    if not spots or not (is_still or glimpses.noise > _LEAST_NOISE):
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
        is_no_star = spot.height < 0 or spot.ground > _NIGHT
        if _is_stuck(spot, glimpses) or (
            is_soft and (primaries[spot.place] is not None or (is_no_star and not is_still))
        ):
            found.append(spot)
    return found


def _is_lone(spot: Spot) -> bool:
    return bool(max(spot.sides.mean(), spot.sides.max() / 2, spot.corners) < _LONE)


def _is_centred(spot: Spot) -> bool:
    return bool(np.ptp(spot.sides) < 0.25 and spot.sides.max() < 0.8 and abs(spot.skirt) < 0.1)


def _primary(spot: Spot, is_rgb: bool) -> int | None:
    if len(spot.colour) == 1:
        return None
    light = np.abs(np.ravel(to_rgb(tuple(spot.colour[:, None]))) if is_rgb else _FROM_YUV @ spot.colour)
    return int(light.argmax()) if np.sort(light)[1] < _PURE * light.max() else None


def _is_stuck(spot: Spot, glimpses: Glimpses) -> bool:
    """Whether it has none of the noise that its neighbours have."""
    if len(glimpses.frames) < 3:
        return False
    spread = np.std([patch_at(frame, spot.place) for frame in glimpses.frames], axis=0)
    return bool(spread[REACH, REACH] < 0.05 * np.median(spread[SIDES]))


def _has_soft_edges(luma: Floats, spots: list[Spot]) -> bool:
    """Whether the strongest edges take more than one step, unlike those of a drawing or of a much reduced picture."""
    clear = np.ones(luma.shape, np.uint8)
    clear[tuple(np.array([spot.place for spot in spots]).T)] = 0
    clear = np.asarray(cv2.erode(clear, np.ones((2 * REACH + 3,) * 2, np.uint8)))
    stride, sharpness = 1 + len(luma) // 256, []
    for plane, mask in ((luma[::stride], clear[::stride]), (luma.T[::stride], clear.T[::stride])):
        single = np.abs(np.diff(plane, axis=1))
        steep = single[:, 1:-1] * mask[:, 1:-2]
        strongest = steep >= np.quantile(steep, 0.998)
        sharpness += list((steep / (single[:, :-2] + single[:, 1:-1] + single[:, 2:] + 1e-6))[strongest])
    return bool(np.median(sharpness) < 0.8)
