"""Weighing the two kinds of evidence against each other.

Differences between aligned frames are blind to texture but miss noise that outlasts a frame. Flat blocks of the picture
hold all the noise, but some texture too. The differences are believed, unless there is a sign of frozen noise.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from vdenoise.frames import Floats
from vdenoise.noise.floor import Floor, Reading
from vdenoise.noise.masks import SIZE

_ORDER = np.add.outer(np.arange(SIZE), np.arange(SIZE)).ravel()
_MIDDLE = (_ORDER >= 2) & (_ORDER <= 6)  # Any noise has power here, and a picture has little.
_BANDS = [(_ORDER >= 2) & (_ORDER <= 3), (_ORDER >= 4) & (_ORDER <= 6), (_ORDER >= 7) & (_ORDER <= 9), _ORDER > 9]
_REFRESHED = 1.8  # How many doubts above the quietest differences lie those of the blocks that a codec has refreshed.
_MOST_THINNED = 0.15
_LEAST_PERSISTENCE = 0.15


class Floors(NamedTuple):
    """The floor of the picture itself and, unless it is a still, of the differences; the share of it that moves."""

    spatial: Floor
    temporal: Floor | None
    moving: float


def _mean(values: Floats, band: np.ndarray = _MIDDLE) -> float:
    return float(values[band].mean())


def _frozen_floor(spatial: Floor, temporal: Floor) -> tuple[float, float]:
    """How surely the picture has an even floor above the differences, and the logarithm of their ratio.

    Noise that outlasts a frame has the same spectrum in both. An even texture under fresh noise does not.
    """
    ratio = np.log(spatial.variance / temporal.variance)
    powers = np.array([_mean(temporal.variance, band) for band in _BANDS])
    bands = [band for band, power in zip(_BANDS, powers, strict=True) if power >= 0.05 * powers.max()]
    lift, doubt = min((_mean(ratio, band), _mean(spatial.doubt, band)) for band in bands)
    error = _mean(spatial.error)
    other_shape = max(_mean(ratio - 3 * spatial.doubt, band) for band in bands) - lift - error
    return _ramp(lift - 3 * doubt - error, 0, 0.2) * _ramp(doubt, 1.0, 0.6) * _ramp(other_shape, 0.5, 0.2), lift


def _ramp(value: float, start: float, end: float) -> float:
    """0 up to `start`, 1 from `end` on, and linear between. Soft limits keep similar clips' results similar."""
    return min(max((value - start) / (end - start), 0.0), 1.0)


@dataclass(frozen=True)
class Trust:
    """How far, from 0 to 1, the evidence says that noise outlasts a frame.

    Attributes:
        frozen: Everywhere alike: the picture has an even floor, well above the differences.
        lift: The logarithm of how far above.
        patchy: In some blocks and not in others, as when a codec skips blocks.
    """

    frozen: float
    lift: float
    patchy: float

    @classmethod
    def of(cls, floors: Floors) -> Self:
        spatial, temporal, _ = floors
        if temporal is None:
            return cls(1.0, 0.0, 0.0)
        fresh = _mean(np.log(temporal.variance))
        excess = _mean(np.log(spatial.variance)) - fresh
        in_space, in_time = _mean(spatial.doubt), _mean(temporal.doubt)
        frozen, lift = _frozen_floor(spatial, temporal)
        frozen *= _ramp(floors.moving, 0.9, 0.6)  # What travels with the picture is picture.
        more_uneven_than_picture = _ramp(in_time / (in_space + 0.1), 0.8, 1.2)
        # Failed alignment is uneven too, but it is not this far under the picture and this faint.
        mostly_skipped = _ramp(in_time, 0.7, 1.1) * _ramp(excess, 1, 2) * _ramp(np.exp(fresh / 2), 2.5, 1.5)
        has_a_floor = _ramp(in_space, 2.2, 1.6)
        return cls(frozen, lift, has_a_floor * max(more_uneven_than_picture, mostly_skipped))

    def combine(self, floors: Floors) -> Reading:
        spatial, temporal, _ = floors
        seen = np.log(spatial.variance)
        texture = np.minimum(spatial.doubt, 0.5) * np.float32(0.7)
        still = Reading(seen, seen - texture, spatial.error, 1.3 * spatial.doubt * (1 + spatial.doubt))
        if temporal is None:
            return still
        # Even light compression leaves the quietest blocks a little under the typical ones.
        thinned = np.clip(temporal.doubt - np.float32(0.04), 0, _MOST_THINNED)
        refreshed = np.log(temporal.variance) + np.maximum(_REFRESHED * self._skipped(temporal), thinned)
        # Where nothing aligns, as on water or fire, the flat blocks read lower.
        ceiling = seen + np.minimum(2 * spatial.error, 1) + thinned
        # A codec that skips blocks also wipes some clean, and those are then the flattest.
        fresh = np.minimum(refreshed, ceiling + self.patchy * np.minimum(spatial.doubt, 1))

        lifted = np.log(temporal.variance) + np.float32(self.lift * 1.1)

        def mixed(if_fresh: Floats, if_frozen: Floats) -> Floats:
            return if_fresh + np.float32(self.frozen) * (if_frozen - if_fresh)

        return Reading(
            mixed(fresh, np.maximum(np.minimum(still.bound, lifted), fresh)),
            mixed(fresh, np.maximum(np.minimum(still.likely, lifted), fresh)),
            spatial.error,
            mixed(temporal.doubt * np.float32(0.6 - 0.3 * self.patchy), still.slack),
        )

    def persistence(self, floors: Floors) -> float:
        """The share of the noise's variance that a typical block's difference lacks."""
        if floors.temporal is None:
            return 0.0
        typical = np.log(floors.temporal.variance) + np.maximum(
            self._skipped(floors.temporal), _MOST_THINNED * (1 - self.frozen)
        )
        share = 1 - float(np.exp(min(_mean(typical - self.combine(floors).likely), 0)))
        return min(share, 0.99) if share > _LEAST_PERSISTENCE else 0.0

    def unevenness(self, floors: Floors) -> float:
        """The logarithm of how far the variance of the noisier patches lies above the reading."""
        return self.patchy * min(_mean(floors.temporal.doubt), 1.0) if floors.temporal else 0.0

    def _skipped(self, temporal: Floor) -> Floats:
        return np.minimum(temporal.doubt, 1.5) * np.float32(self.patchy)


def drawn(floors: Floors, blank_share: float) -> float:
    """How surely, from 0 to 1, this is a drawing: much of it is perfectly flat, and the rest has no even floor."""
    uneven = min(_mean(floor.doubt) for floor in (floors.spatial, floors.temporal) if floor)
    return _ramp(blank_share, 0.15, 0.4) * _ramp(uneven, 0.25, 0.5)
