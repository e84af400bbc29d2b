"""The fitted weights of the noise estimator. Each JSON file here names its script, and says how it was made."""

import json
from functools import cache
from importlib.resources import files
from typing import Any, TypeAlias

import numpy as np

Features: TypeAlias = dict[str, Any]  # Each is a number, or an array with a value for every band.
Weights: TypeAlias = dict[str, float]  # By the name of the feature.


@cache
def load_weights(name: str) -> dict[str, dict[str, Weights]]:
    """Return the weights in `name`.json, by model and then by sum."""
    return dict(json.loads((files(__name__) / f"{name}.json").read_text("utf-8"))["weights"])


def weighted_sum(weights: Weights, features: Features) -> np.ndarray:
    return np.asarray(sum(weight * features[name] for name, weight in weights.items()))
