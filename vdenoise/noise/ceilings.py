"""From the evidence to the noise's variance in each band.

Every reading can be too high for a reason of its own: the picture holds texture, and differences hold what could not be
aligned. Each can be too low where noise is frozen or wiped. So a few weighted sums of the evidence each give a ceiling,
and the lowest is taken. `python -m tools.fit.estimator` chooses their terms and fits their weights.
"""

import json
from functools import cache
from importlib.resources import files
from math import prod

import numpy as np

from vdenoise.noise.blocks import FAR_LAG
from vdenoise.noise.evidence import MIDDLE, Terms

ROUNDED = np.log(4)  # Rounding and JPEG make a level floor of up to this variance.
_STEEPEST = 8.0
_MOST_LINGERING = 0.78
_WARINESS = 1.5
MARGINS = (0.7, 1.9)
SOFTNESS = 0.08  # Ceilings this close, in the logarithm of the variance, are blended.


def log_variances(terms: Terms, *, still: bool) -> np.ndarray:
    ceilings = [
        terms[reading] + sum(weight * value(terms, name) for name, weight in weights.items())
        for reading, weights in fitted_weights()["still" if still else "video"].items()
    ]
    fitted = lowest(np.stack(ceilings))[0]
    if still:
        return np.minimum(fitted, _if_white(terms))
    return np.maximum(np.minimum(fitted, _possible(terms)), _certain(terms))


def _if_white(terms: Terms) -> np.ndarray:
    """A camera's noise falls off towards the finest detail. Noise that is level there, and not rounding, is white."""
    doubt = np.maximum(terms["luma's roll-off"] - SOFTNESS, 0) + np.maximum(ROUNDED - terms["luma's finest"], 0)
    return np.asarray(terms["finest"] + _STEEPEST * doubt)


def _possible(terms: Terms) -> np.ndarray:
    """Noise exceeds the change in flat blocks only by what is seen to be frozen, or patchy whatever the texture."""
    frozen = [terms[f"{scope}'s frozen gap"] - terms[f"{scope}'s near flat rise 1"] for scope in ("plane", "luma")]
    in_band = (terms["frozen gap"] - terms["near flat rise 1"]) * terms["evenness"]
    patchy = terms["plane's near calm rise 2"] - terms["plane's near flat rise 2"]
    unaligned = np.maximum(terms["near flat rise 2"] - terms["plane's near flat rise 2"], 0)
    return np.asarray(
        terms["near flat 1"] - unaligned / 2 + np.maximum(in_band, np.max([*frozen, 0])) + np.maximum(patchy, 0)
    )


def _certain(terms: Terms) -> np.ndarray:
    """Change that is Gaussian and alike in all blocks is noise, whatever the picture holds. No weight may lower it."""

    def change(kind: str) -> np.ndarray:
        rise = np.maximum(np.abs(terms[f"plane's {kind} calm rise 2"]), terms[f"{kind} calm rise 2"])
        return np.asarray(terms[f"{kind} calm 0"] - _WARINESS * (rise + 2 * np.maximum(terms[f"{kind} tail"], 0)))

    # An even texture that slips also changes alike in all blocks, but the few flat ones then show less.
    flattest = np.minimum(terms["picture flat 1"], terms["picture flat 0"] + SOFTNESS)
    # Noise that lingers has not all changed even in the far frame. Only a little is added, as slipping looks the same.
    lingering = min(1 - np.exp(min(float(terms["plane's near over far calm 0"]), 0)), _MOST_LINGERING) ** FAR_LAG
    patchy = abs(float(terms["plane's near calm rise 2"]))  # A codec's patches feign lingering.
    lingering *= max(1 - 2 * _WARINESS * patchy, 0)
    return np.asarray(np.minimum(np.maximum(change("near"), change("far") - np.log(1 - lingering)), flattest))


def margin(terms: Terms, correlation: float, *, still: bool) -> float:
    """`PlaneNoise.margin`, from the terms of the finest scale. White, fresh noise needs none."""
    weights = fitted_weights()["margins"]["still" if still else "video"]
    total = sum(weight * overall(terms, name) for name, weight in weights.items())
    return float(np.clip(np.exp(correlation * total), *MARGINS))


def overall(terms: Terms, name: str) -> float:
    return float((value(terms, name) * MIDDLE).sum())


def value(terms: Terms, name: str) -> np.ndarray:
    """That of a term, or of a product such as "near tail * frequency"."""
    return np.asarray(prod(terms[factor] for factor in name.split(" * ")))


def lowest(ceilings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A smooth minimum along the first axis, and its derivatives. Where all agree, it is their value."""
    gaps = (ceilings - ceilings.min(axis=0)) / SOFTNESS
    shares = np.exp(-gaps) / np.exp(-gaps).sum(axis=0)
    return (shares * ceilings).sum(axis=0), shares * (1 - gaps + (shares * gaps).sum(axis=0))


@cache
def fitted_weights() -> dict[str, dict[str, dict[str, float]]]:
    return dict(json.loads((files("vdenoise.noise") / "ceilings.json").read_text("utf-8")))
