"""Looking for every kind of defect in one scene, in one pass and in bounded memory."""

from dataclasses import replace
from typing import NamedTuple

import cv2
import numpy as np

from vdenoise.frames import Floats, Ints, Planes, subsampling_of
from vdenoise.noise.defects.exposure import LongExposure
from vdenoise.noise.defects.fixed_lines import find_fixed_lines
from vdenoise.noise.defects.hot_pixels import hot_and_dead_pixels
from vdenoise.noise.defects.model import (
    NAMES,
    Correction,
    Defects,
    Places,
    PlaneCorrection,
    PlaneDefects,
    Removed,
    Stripes,
)
from vdenoise.noise.defects.pattern import find_pattern, pattern_tiles
from vdenoise.noise.defects.removal import corrected, fill_in
from vdenoise.noise.defects.row_noise import CELLS, find_row_noise
from vdenoise.noise.defects.samples import DefectSamples
from vdenoise.noise.defects.spots import SpotMap
from vdenoise.noise.defects.stripes import cells_of

_LEAST_SIDE = 8  # Of every plane.


class SceneDefects(NamedTuple):
    """A scene's defects, and each frame's correction, which is None if it needs none."""

    defects: Defects
    corrections: list[Correction | None]


class DefectFinder:
    """A search for one scene's defects. `add` its frames in order, as luma and chroma with their fields woven.

    Args:
        known: What a profile says of this sensor. Its hot pixels are removed even where the scene cannot show them.
        proven: The places of spots that other frames have shown to be faulty. Each goes if this scene shows it too.

    Attributes:
        faulty: Those places and, once it has finished, those of this scene's own hot and dead pixels.
    """

    def __init__(self, *, is_rgb: bool, known: Defects | None = None, proven: Places = frozenset()) -> None:
        self.faulty = proven
        self._is_rgb, self._known, self._span = is_rgb, known, luma_span(is_rgb)
        self._exposure, self._samples = LongExposure(), DefectSamples()
        self._cells: list[list[Floats]] = []

    def add(self, frame: Planes) -> None:
        self._exposure.add(frame)
        self._samples.add(frame[0])
        self._cells.append([cells_of(plane, CELLS) for plane in frame])

    def finish(self) -> SceneDefects:
        """Look for each kind of defect in turn. Call it once, after the last frame."""
        early, late = self._exposure.halves()
        shapes = [(plane.shape[0], plane.shape[1]) for plane in early]
        self._sizes: list[dict[str, float]] = [{} for _ in shapes]
        self._fixed = [PlaneCorrection(subsampling_of([shapes[0], shape])) for shape in shapes]
        hot = dead = 0
        rows: list[list[Stripes]] = [[] for _ in shapes]
        if min(map(min, shapes)) >= _LEAST_SIDE:
            hot, dead = self._find_hot_pixels(early, late)
            if len(self._cells) > 1:
                self._find_fixed_lines(early, late)
                self._find_pattern(early, late)
                rows = self._find_row_noise()
        planes = (
            PlaneDefects(**sizes, bad_samples=tuple(map(tuple, fixed.bad_samples.tolist())))
            for sizes, fixed in zip(self._sizes, self._fixed, strict=True)
        )
        defects = Defects(shapes[0], tuple(planes), hot, dead)
        removed = [_removed(fixed, sizes, hot, dead) for fixed, sizes in zip(self._fixed, self._sizes, strict=True)]
        corrections = (
            tuple(
                replace(fixed, stripes=(*fixed.stripes, *own[index : index + 1]), removed=names)
                for fixed, own, names in zip(self._fixed, rows, removed, strict=True)
            )
            for index in range(len(self._cells))
        )
        return SceneDefects(defects, [correction if defects else None for correction in corrections])

    def _find_hot_pixels(self, early: Planes, late: Planes) -> tuple[int, int]:
        """Find the hot and the dead pixels, fill them in in the two means, and return how many there are of each."""
        spot_map = SpotMap(early, late, [fixed.step for fixed in self._fixed])
        shown = spot_map.spots()
        found = hot_and_dead_pixels(shown, spot_map.mean[0], self._samples, is_rgb=self._is_rgb)
        self.faulty |= {spot.place for spot in found}
        spots = [spot for spot in shown if spot.place in self.faulty]
        known = self._known if self._known and self._known.shape == early[0].shape else None
        for plane, fixed in enumerate(self._fixed):
            listed: Ints = np.array(known.planes[plane].bad_samples if known else (), np.int32).reshape(-1, 2)
            bad_samples = np.unique(np.concatenate([spot_map.bad_samples(spots, plane), listed]), axis=0)
            self._fixed[plane] = replace(fixed, bad_samples=bad_samples)
            for half in (early, late):
                fill_in(half[plane], bad_samples)
        dead = sum(spot.height < 0 for spot in spots)
        return len(spots) - dead, dead

    def _find_fixed_lines(self, early: Planes, late: Planes) -> None:
        luma = np.asarray(cv2.addWeighted(early[0], 0.5 / self._span, late[0], 0.5 / self._span, 0), np.float32)
        for axis, kind in enumerate(("rows", "columns")):
            for plane, fixed in enumerate(self._fixed):
                found = find_fixed_lines(early[plane], late[plane], luma, axis, self._samples, expected=plane > 0)
                if found:
                    self._fixed[plane] = replace(fixed, stripes=(*fixed.stripes, found[0]))
                    self._sizes[plane][kind] = found[1]
                elif plane == 0:
                    break

    def _find_pattern(self, early: Planes, late: Planes) -> None:
        if (corners := pattern_tiles(self._samples)) is None:
            return
        early, late = (corrected(half, tuple(self._fixed), self._span) for half in (early, late))
        for plane, fixed in enumerate(self._fixed):
            side = self._samples.side // fixed.step[0], self._samples.side // fixed.step[1]
            if found := find_pattern(early[plane], late[plane], corners // fixed.step, side):
                if variance := float(found[0].var()):
                    self._fixed[plane] = replace(fixed, pattern=found[0], pattern_variance=variance)
                self._sizes[plane]["pattern"] = found[1]

    def _find_row_noise(self) -> list[list[Stripes]]:
        found = find_row_noise(self._cells, self._span)
        for sizes, one in zip(self._sizes, found, strict=True):
            sizes.update({"row_noise": one[1]} if one else {})
        return [one[0] if one else [] for one in found]


def _removed(fixed: PlaneCorrection, sizes: dict[str, float], hot: int, dead: int) -> Removed:
    """Name what is taken out of a plane. A pattern may be found and yet be left for the filters."""
    removed = {}
    if len(fixed.bad_samples):
        removed = {name: count for name, count in (("hot pixel", hot), ("dead pixel", dead)) if count}
        removed = removed or {"the profile's hot or dead pixels": 0}
    return removed | {NAMES[kind]: 0 for kind in sizes if kind != "pattern" or fixed.pattern is not None}


def luma_span(is_rgb: bool) -> float:
    """Return the level of white in the luma plane, over 255."""
    return float(np.sqrt(3)) if is_rgb else 1.0
