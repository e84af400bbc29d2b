"""Bands can change the pixels, so they must not follow from the estimate of a stage's cost."""

import pytest

from vdenoise.stages.registry import stage_class, stage_names

SHAPES = (1, 1), (288, 352), (1080, 1920), (4320, 7680)


def band_counts(stage):
    return [one.bands(shape) for one in (stage, *stage.passes) for shape in SHAPES]


@pytest.mark.parametrize("cost", [0.0, 1e7])
@pytest.mark.parametrize("name", stage_names())
def test_the_cost_changes_no_band_count(monkeypatch, name, cost):
    stage = stage_class(name)()
    before = band_counts(stage)
    for kind in {type(one) for one in (stage, *stage.passes)}:
        monkeypatch.setattr(kind, "cost", property(lambda _: cost))
    assert stage.cost == cost and band_counts(stage) == before
