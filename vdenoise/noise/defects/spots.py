"""Small isolated spots in a scene's long exposure, and what each looks like. Some are hot pixels, some are lights."""

from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import NDArray

from vdenoise.frames import Floats, Ints, Planes
from vdenoise.robust import clipped_local_mean

RADIUS = 3
_CLUTTER_RADIUS = 10  # Samples around a spot in which lettering or an edge would show.
_STANDS_OUT = 8  # Times the mean departure from the median around it.
_FAINTEST = 6.0  # Levels.
_FLATNESS = 0.6  # Of a spot's height: the most that the background around it may vary by.
_MOST_SPOTS = 3000

_DOWN, _ACROSS = np.mgrid[-RADIUS : RADIUS + 1, -RADIUS : RADIUS + 1]
_RING = np.maximum(np.abs(_DOWN), np.abs(_ACROSS))
SIDES, CORNERS = (_RING == 1) & (_DOWN * _ACROSS == 0), (_RING == 1) & (_DOWN * _ACROSS != 0)


@dataclass(frozen=True)
class Spot:
    """A spot in luma's coordinates. Its shape is in shares of its `height`.

    Attributes:
        height: Of its middle above the `background`, in luma; below 0 for a dark spot.
        sides: At the four nearest samples. `corners` is the mean at the next four, and `halo` that of the ring beyond.
        colour: Its light in each plane, summed over its area.
        crowded: Whether there is picture of a like contrast close by.
    """

    place: tuple[int, int]
    height: float
    background: float
    sides: Floats
    corners: float
    halo: float
    colour: Floats
    crowded: bool


class SpotMap:
    """A map of where the mean of two half exposures departs from its surroundings."""

    def __init__(self, early: Planes, late: Planes, steps: list[tuple[int, int]]) -> None:
        self._halves, self._steps = (early, late), steps
        self.mean = tuple(
            np.asarray(cv2.addWeighted(a, 0.5, b, 0.5, 0), np.float32) for a, b in zip(early, late, strict=True)
        )
        self._excess = [plane - cv2.medianBlur(plane, 5) for plane in self.mean]
        self._roughness = [clipped_local_mean(np.abs(excess), (11, 11), 3) for excess in self._excess]

    def spots(self) -> list[Spot]:
        """Return the spots that are there throughout, or none if there are so many that they must be picture."""
        peaks = [self._peaks(plane) for plane in range(len(self.mean))]
        if sum(map(len, peaks)) > _MOST_SPOTS:
            return []
        taken = np.zeros(self.mean[0].shape, bool)
        places = []
        for plane, step in enumerate(self._steps):
            for peak in peaks[plane]:
                place = self._middle(peak * step, step) if plane else (int(peak[0]), int(peak[1]))
                if not taken[place] and self._is_steady(plane, peak) and self._is_isolated(plane, peak):
                    taken[_around(place, 2)] = True
                    places.append(place)
        return [self._spot(place, taken) for place in places]

    def bad_samples(self, spots: list[Spot], plane: int) -> Ints:
        """Return the samples of a plane that these spots affect."""
        step, excess, found = self._steps[plane], self._excess[plane], [np.empty((0, 2), np.int64)]
        for spot in spots:
            place = spot.place[0] // step[0], spot.place[1] // step[1]
            area = _around(place, 2 if min(step) == 1 else 1)
            sizes, corner = np.abs(excess[area]), np.array([area[0].start, area[1].start])
            peak, rough = np.abs(excess[_around(place, 1)]).max(), self._roughness[plane][place]
            near = np.abs(np.indices(sizes.shape).T + corner - place).max(axis=-1).T <= 1
            reached = sizes > np.maximum(np.where(near, 2.5, 4) * rough, 0.06 * peak)
            found.append(np.argwhere(reached & (peak > 3.5 * rough)) + corner)
        return np.unique(np.concatenate(found), axis=0).astype(np.int32)

    def _peaks(self, plane: int) -> NDArray[np.int64]:
        sizes = np.abs(self._excess[plane])
        high = sizes > np.maximum(_STANDS_OUT * self._roughness[plane], _FAINTEST)
        return np.argwhere(high & (sizes >= cv2.dilate(sizes, np.ones((5, 5), np.uint8))))

    def _middle(self, corner: NDArray[np.int64], step: tuple[int, int]) -> tuple[int, int]:
        """Return the luma sample that stands out most among those of one chroma sample."""
        sizes = np.abs(self._excess[0][corner[0] : corner[0] + step[0], corner[1] : corner[1] + step[1]])
        down, across = np.unravel_index(sizes.argmax(), sizes.shape)
        return int(corner[0] + down), int(corner[1] + across)

    def _is_steady(self, plane: int, place: NDArray[np.int64]) -> bool:
        """Tell whether a spot is as high early as late, and leans the same way, as a drifting star does not."""
        early, late = (patch_at(half[plane], (place[0], place[1])) for half in self._halves)
        one, other = patch_height(early), patch_height(late)
        up, left, right, down = (early - late)[SIDES]
        lean = max(abs(up - down), abs(left - right))
        return one * other > 0.4 * max(one**2, other**2) and lean < 0.3 * abs(one + other)

    def _is_isolated(self, plane: int, place: NDArray[np.int64]) -> bool:
        """Tell whether the background is level all round a spot, unlike at a corner or at the end of a line."""
        patch = patch_at(self.mean[plane], (place[0], place[1]))
        around = np.sort(patch[_RING == 2])
        return bool(around[-2] - around[1] < _FLATNESS * abs(patch[RADIUS, RADIUS] - np.median(around)))

    def _spot(self, place: tuple[int, int], taken: NDArray[np.bool_]) -> Spot:
        patch = patch_at(self.mean[0], place)
        background = float(np.median(patch[_RING == 2]))
        height = float(patch[RADIUS, RADIUS] - background) or 1e-6
        shape = (patch - background) / np.float32(height)
        colour = [(patch - background)[_RING <= 1].sum()]
        for excess, step in zip(self._excess[1:], self._steps[1:], strict=True):
            area = (slice(max(at - 1, 0) // by, (at + 1) // by + 1) for at, by in zip(place, step, strict=True))
            colour.append(excess[tuple(area)].sum() * step[0] * step[1])
        surroundings = _around(place, _CLUTTER_RADIUS + len(taken) // 120)
        others, rough = taken[surroundings], self._roughness[0][place]
        clutter = np.abs(self._excess[0][surroundings][~others]) > max(0.4 * abs(height), 6 * rough)
        return Spot(
            place,
            height,
            background,
            sides=shape[SIDES],
            corners=float(shape[CORNERS].mean()),
            halo=float(-np.median(shape[_RING == 3])),
            colour=np.array(colour, np.float32),
            crowded=bool(clutter.sum() > 2 or others.sum() > 2 * 25),
        )


def patch_at(plane: Floats, place: tuple[int, int]) -> Floats:
    """Return the square of samples around a place. The plane is mirrored at its edges."""
    rows, columns = (
        size - 1 - np.abs(size - 1 - np.abs(np.arange(at - RADIUS, at + RADIUS + 1)))
        for at, size in zip(place, plane.shape, strict=True)
    )
    return plane[rows[:, None], columns]


def patch_height(patch: Floats) -> float:
    """Return how far the middle of a patch lies above its background."""
    return float(patch[RADIUS, RADIUS] - np.median(patch[_RING == 2]))


def _around(place: tuple[int, int], radius: int) -> tuple[slice, slice]:
    return np.s_[max(place[0] - radius, 0) : place[0] + radius + 1, max(place[1] - radius, 0) : place[1] + radius + 1]
