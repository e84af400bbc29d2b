"""PSNR floors close to what is reached, through the public interface."""

import numpy as np
import pytest

from benchmarks.method import add_noise, psnr
from benchmarks.stills import denoised
from tests.stages.running import picture
from tests.synthetic.cartoon import cartoon

GRAY = picture(96, 96)[0]
COLOUR = np.moveaxis(picture(56, 56, 3), 0, -1)


def score(chain, clean=GRAY, sigma=25):
    return psnr(denoised(add_noise(clean, sigma), chain, sigma), clean)


@pytest.mark.parametrize(
    ("chain", "gray", "colour"),
    [
        (["ddid"], 33.45, 28.2),
        (["ddid2"], 35.25, 28.8),
        (["nlm"], 29.15, 24.9),
        (["nlm", "ddf"], 32.15, 26.9),
        (["nlm", "da3d"], 31.55, 26.0),
        (["wavelet"], 27.85, 24.1),
        (["curvelet"], 24.3, 22.0),
        ("cartoon", 31.2, 27.55),
    ],
    ids=str,
)
def test_floors(chain, gray, colour):
    assert score(chain) > gray
    assert score(chain, COLOUR) > colour


@pytest.mark.parametrize("prefilter", ["box", "wavelet", "curvelet"])
def test_the_preprocessed_filter_beats_its_prefilter_and_the_plain_filter(prefilter):
    parts = [score([stage], cartoon(192), 50) for stage in (prefilter, "yaroslavsky")]
    preprocessed = score([prefilter, "yaroslavsky"], cartoon(192), 50)
    assert preprocessed > max(parts) + 2.3
    oracle = denoised(add_noise(cartoon(192), 50), ["yaroslavsky"], 50, guide=cartoon(192))
    assert psnr(oracle, cartoon(192)) > preprocessed + 8


def test_order_one_follows_shading_up_to_the_border():
    ramp = (20 + np.tensordot([1.5, 2.5], np.indices((40, 40)), 1)).astype(np.float32)
    mean, plane = (denoised(ramp, [{"yaroslavsky": {"order": order}}], 20) for order in (0, 1))
    assert abs(plane - ramp).max() < 0.025
    assert abs(mean - ramp).max() > 10


def test_photo_needs_no_sigma_to_beat_ddid2():
    assert psnr(denoised(add_noise(GRAY, 25), "photo", None), GRAY) > score(["ddid2"])
