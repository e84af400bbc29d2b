"""The files of fitted weights, and the scripts that write them."""

import json
import sys
from importlib.resources import files

import numpy as np
import pytest

from tests.noise.scenes import gray_frames, scene, white
from tests.synthetic.simulator import Case
from tools.fit import estimator, margins
from vdenoise.noise.band_variance import band_features
from vdenoise.noise.dynamic_texture import texture_features
from vdenoise.noise.measure import margin_features
from vdenoise.noise.weights import load_weights


def small_case(model):
    clean = scene(14 if model == "video" else 1, (64, 64))
    return Case("white", gray_frames(clean + 8 * white(clean.shape)), gray_frames(clean))


@pytest.mark.parametrize("model", ["video", "still"])
def test_every_feature_has_a_weight(model):
    luma = estimator.sample_case(small_case(model))[1][0].bands[0]
    sums = load_weights("estimator")[model]
    assert set(band_features(luma, luma, luma, 1)) == set(sums).union(*sums.values())
    assert set(margin_features(luma, luma, 0)) == set(load_weights("margins")["margin"][model])
    if model == "video":
        limits = {"cap", "floor", "gate"}
        assert set(texture_features(luma, luma, 0)) == limits.union(*load_weights("margins")["texture"].values())


@pytest.mark.parametrize(("script", "name"), [(estimator, "estimator"), (margins, "margins")])
def test_the_script_that_a_file_names_writes_one_like_it(script, name, tmp_path, monkeypatch):
    monkeypatch.setattr(script, "cases_of", lambda _, model: [small_case(model)])
    monkeypatch.setattr(sys, "argv", [name, "--output", str(tmp_path / "new.json")])
    script.main()
    old, new = (
        json.loads(path.read_text())
        for path in (files("vdenoise.noise.weights") / f"{name}.json", tmp_path / "new.json")
    )
    assert old["script"] == new["script"] == f"tools/fit/{name}.py"
    assert old["weights"] != new["weights"]
    for model, sums in old["weights"].items():
        assert estimator.named_like(new["weights"][model], estimator.flattened(sums)) == sums
        assert np.isfinite(estimator.flattened(new["weights"][model])).all()
