import numpy as np
import pytest

import vdenoise
from benchmarks.method import add_noise, psnr
from tools import demo
from vdenoise.noise.synthetic import add_camera_noise

# preset: dB with white noise of a given sigma on gray, and with camera noise left to be measured on RGB
FLOORS = {
    "fast": (32.84, 34.92),
    "balanced": (34.73, 37.02),
    "best": (35.52, 37.79),
    "vnlb": (35.72, 37.94),
    "bm4d-of": (34.86, 35.84),
    "nldct": (34.62, 35.64),
}


@pytest.fixture(scope="module")
def clean():
    return demo.clean_clip()[:8, 60:172, 130:258].astype(np.float32)


@pytest.mark.parametrize("preset", FLOORS)
def test_psnr_floors(clean, preset):
    gray = clean.mean(axis=-1)
    white = vdenoise.denoise(add_noise(gray, 20) / 255, sigma=20, preset=preset)
    camera = vdenoise.denoise(add_camera_noise(clean, 10, seed=0) / 255, preset=preset)
    reached = psnr(255 * white, gray), psnr(255 * camera, clean)
    assert np.all(np.greater(reached, FLOORS[preset])), reached


@pytest.mark.parametrize("preset", ["fast", "balanced"])
def test_a_ramp_comes_out_smooth_and_with_no_block_grid(preset):
    ramp = np.broadcast_to(np.linspace(60, 200, 240, dtype=np.float32), (8, 240, 240))
    error = 255 * vdenoise.denoise(add_noise(ramp, 20) / 255, sigma=20, preset=preset) - ramp
    assert error.std() < 0.95
    for axis, others in ((1, (0, 2)), (2, (0, 1))):
        steps = np.sqrt(np.mean(np.diff(error, axis=axis) ** 2, axis=others))[16:-16]
        assert steps.max() < 1.7 * np.median(steps)
