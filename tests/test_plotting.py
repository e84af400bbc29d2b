import io

import numpy as np
import pytest
from PIL import Image

from vdenoise import plotting
from vdenoise.plotting import Chart, Curve, charts_png, ticks


def test_ticks_are_round_and_few():
    assert ticks(27.6, 32.5) == [28, 29, 30, 31, 32]
    assert ticks(0.58, 0.73) == pytest.approx([0.58, 0.6, 0.62, 0.64, 0.66, 0.68, 0.7, 0.72])
    assert ticks(-0.05, 1.05, least_step=1) == [0, 1]


@pytest.mark.parametrize("fonts", [plotting._SYSTEM_FONTS, ()])
def test_a_curve_rises_with_its_values_and_has_a_gap_where_they_are_infinite(monkeypatch, fonts):
    monkeypatch.setattr(plotting, "_SYSTEM_FONTS", fonts)
    monkeypatch.setattr(plotting, "font", plotting.font.__wrapped__)
    curve = Curve("a", "#ff0000", range(5), [0, 1, np.inf, 3, 4])
    pixels = np.asarray(Image.open(io.BytesIO(charts_png("all", [[Chart("one", "x", "y", [curve])]], (400, 300)))))
    rows, columns = np.nonzero((pixels[60:] == (255, 0, 0)).all(-1))
    assert np.corrcoef(rows, columns)[0, 1] < -0.99 and np.diff(np.unique(columns)).max() > 100
