import json

import numpy as np
import pytest

from tests.cli.commands import vdenoise  # noqa: F401
from tests.noise.scenes import scene, smooth_field
from vdenoise.noise.flat_area import flat_area_noise
from vdenoise.noise.model import PlaneNoise
from vdenoise.video import OutputOptions, write_video

WRONG = PlaneNoise(np.float32([50, 150]), np.float32([1, 3]), np.ones((32, 32), np.float32), 2)


def test_an_area_sets_the_level_and_spectrum_and_keeps_the_curve():
    grain = 6 * smooth_field((4, 64, 80), 0.8, 1)
    noise = flat_area_noise(WRONG, list(100 + np.linspace(-20, 20, 80, dtype=np.float32) + grain), 100, (0.5, 0.5))
    assert noise.levels == pytest.approx([3, 9], rel=0.05)
    assert noise.dct_variance(8, 8)[1, 1] > 20 * noise.dct_variance(8, 8)[5, 5]
    assert noise.persistence < 0.05


@pytest.fixture
def frozen(tmp_path):
    """Write a clip with frozen noise, which only the user can tell from the cloth that covers most of the picture."""
    picture = scene(1, textured=1)[0]
    picture[:64, 120:] = 110
    clip = (picture + 5 * smooth_field(picture.shape, 0.6, 3)) + 0.7 * smooth_field((6, *picture.shape), 0.6, 4)
    write_video(tmp_path / "in.mkv", clip, options=OutputOptions(lossless=True))
    return str(tmp_path / "in.mkv")


def test_the_command_reads_frozen_noise_in_a_region(vdenoise, frozen):  # noqa: F811
    status, out, err = vdenoise("noise", frozen, "--region", "62x58+125+3", "--json")
    (plane,) = json.loads(out)["planes"]
    assert (status, err) == (0, "")
    assert plane["sigma"] == pytest.approx(5, rel=0.15)
    assert plane["persistence"] > 0.9


@pytest.mark.parametrize(
    ("region", "words"),
    [("16x40+0+0", "too small"), ("64x64+150+0", "reaches outside"), ("sky", "WIDTHxHEIGHT"), ("64x64+110+0", "edges")],
)
def test_a_poor_region_is_named(vdenoise, frozen, region, words):  # noqa: F811
    status, _, err = vdenoise("noise", frozen, "--region", region)
    assert words in err
    assert bool(status) == (words != "edges")
