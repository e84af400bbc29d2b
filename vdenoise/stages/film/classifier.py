"""Deciding which of a frame's candidates are dirt.

A candidate must pass three tests: that the motion around it was followed, that it is not one moving object, and that it
is not one of a swarm. Each is a logistic regression on some of its features. The last features say how dirty the film
is, so a doubtful spot is repaired on a dirty film and left on a clean one.
"""

import json
from collections.abc import Mapping, Sequence
from importlib.resources import files
from typing import TypeAlias

import numpy as np

from vdenoise.stages.film.candidates import DirtCandidates, Features
from vdenoise.stages.film.context_features import context_features

DirtModel: TypeAlias = Mapping[str, Mapping[str, float]]  # For each test, the weight of each feature in it.
MODEL_FILE = files(__package__) / "classifier.json"  # `python -m tools.fit.despot` writes it.
MODEL: DirtModel = json.loads(MODEL_FILE.read_text("utf-8"))["tests"]

_RATES = "dirt rate", "dirt rate of its polarity"
_CROWDING = "crowding in other frames"
_CLEAN_RATE, _USUAL_RATE, _HIGHEST_RATE = 0.15, 1.5, 4.0  # Spots in a frame.
_SMALL_FRAME = 50_000  # Pixels. In a smaller frame, each spot counts for more.
_PEER_RANGE = 0.5  # In the log of the contrast.
_CHANCE_PASSES = 0.2  # Times the root of their number: how many candidates may pass by chance.
_CREDIBLE_SHARE = 0.03  # Spray has a third of this or less, and dirt on a busy picture one to ten times as much.


def with_context(frames: Sequence[DirtCandidates | None], own: int) -> DirtCandidates | None:
    """Return one frame's candidates with the features that the frames around give them, and with their confidence."""
    if (candidates := frames[own]) is None:
        return None
    nearby = {index - own: other for index, other in enumerate(frames) if index != own}
    return with_confidence(candidates, candidates.features | context_features(candidates, nearby), MODEL)


def with_confidence(candidates: DirtCandidates, features: Features, model: DirtModel) -> DirtCandidates:
    """Return the candidates with these features and one more, their confidence.

    That is near 1 for what would surely be dirt at the usual rate of dirt, and has nothing near it in other frames.
    """
    alone = np.clip(1 - 1.5 * features[_CROWDING], 0, 1)
    usual_rates = dict.fromkeys(_RATES, np.zeros_like(alone))
    confidence = dirt_probability(features | usual_rates, model)
    return candidates._replace(features=features | {"confidence": confidence**4 * alone})


def dirt_probability(features: Features, model: DirtModel) -> np.ndarray:
    """Return the probability that each candidate passes all the tests."""
    odds = np.array([sum(weight * features[name] for name, weight in test.items()) for test in model.values()])
    return np.asarray(np.prod(0.5 + 0.5 * np.tanh(odds / 2), axis=0))


def dirt_rates(own: DirtCandidates, frames: Sequence[DirtCandidates | None]) -> Features:
    """Return the features that say how many candidates in each of these frames are surely dirt."""
    confidence, contrasts, _ = _pooled(frames)
    rates = np.bincount(contrasts > 0, confidence, 2) / len(frames) * np.clip(_SMALL_FRAME / own.frame_area, 1, 4)
    amounts = np.broadcast_arrays(rates.sum(), rates[own.is_light.astype(int)])
    return dict(zip(_RATES, np.log((np.minimum(amounts, _HIGHEST_RATE) + _CLEAN_RATE) / _USUAL_RATE), strict=True))


def is_dirt(own: DirtCandidates, frames: Sequence[DirtCandidates | None], sensitivity: float) -> np.ndarray:
    """Tell for each of a frame's candidates whether it is dirt. `frames` has that frame and those around it."""
    features = own.features | dirt_rates(own, frames)
    # A plain spot goes even if it is the film's only one.
    probability = np.maximum(dirt_probability(features, MODEL), features["confidence"])
    probability *= _credibility(frames, sensitivity)[own.is_light.astype(int)]
    # At a scene's end a ball shows only half of its flight, so what is as large as one must be plainer.
    at_end = features["at a scene's end"]
    risky = at_end * features["area beyond a speck's"] > 0
    # The weights count a wrong repair twice. On a dirty film it counts once, which gives the least error.
    lenience = sensitivity**3 * (1 + np.clip(features["dirt rate"], 0, 1) * (1 - at_end))
    return np.asarray(np.where(risky, probability**4, probability) > 1 / (1 + lenience))


def _credibility(frames: Sequence[DirtCandidates | None], sensitivity: float) -> np.ndarray:
    """Return from 0 to 1 how far the tests can be believed in these frames, for dark and for light candidates.

    Of the many drops in spray, a few pass every test by chance: the stragglers at the swarm's edge. Real dirt is a good
    share of all candidates of its strength, and falls among the others as often as beside them.
    """
    confidence, contrasts, crowding = _pooled(frames)
    strengths, credibility = np.log(np.abs(contrasts)), np.ones(2)
    for polarity, chosen in enumerate((contrasts < 0, contrasts > 0)):
        if (sure := confidence[chosen]).sum() > 0:
            peers = np.count_nonzero(strengths[chosen] > np.average(strengths[chosen], weights=sure) - _PEER_RANGE)
            share = max(sure.sum() - _CHANCE_PASSES * np.sqrt(peers), 0) / peers
            share *= np.exp(2 * np.average(crowding[chosen], weights=sure))
            credibility[polarity] = min(share * sensitivity**2 / _CREDIBLE_SHARE, 1) ** 2
    return credibility


def _pooled(frames: Sequence[DirtCandidates | None]) -> np.ndarray:
    """Return the confidence, the contrast and the crowding in other frames of all these frames' candidates."""
    return np.hstack([[one.features["confidence"], one.contrasts, one.features[_CROWDING]] for one in frames if one])
