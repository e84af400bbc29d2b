"""`deblock` finds its strength in the picture."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import vdenoise
from benchmarks.method import psnr
from benchmarks.stills import jpeg
from tests.stages.footage import with_noise
from tests.stages.running import picture
from vdenoise.stages.dual_domain import deblock
from vdenoise.stages.dual_domain.compression import compression_sigma

GRAY = np.clip(with_noise(picture(128, 128)[0], 3), 0, 255).round()
COLOUR = np.clip(with_noise(np.stack([GRAY, 0.8 * GRAY + 20, 0.6 * GRAY + 0.3 * GRAY.T], axis=-1), 1), 0, 255).round()


def deblocked(image, **arguments):
    return 255 * vdenoise.denoise(image[None] / 255, preset="deblock", **arguments)[0]


@pytest.mark.parametrize(("quality", "sigma"), [(10, 40), (20, 25), (30, 20)])
def test_the_papers_sigmas_are_found_even_after_a_crop_and_a_change_of_range(quality, sigma):
    compressed = jpeg(GRAY, quality)
    assert compression_sigma(compressed) == pytest.approx(sigma, rel=0.04)
    assert compression_sigma(compressed[3:, 5:] * np.float32(219 / 255)) == pytest.approx(0.9 * sigma, rel=0.04)


def test_steps_on_the_grid_count_when_no_quantiser_shows():
    steps = [np.kron(with_noise(np.zeros((16, 16)), height), np.ones((8, 8), np.float32)) for height in (8, 24)]
    slight, strong = (compression_sigma(GRAY + each) for each in steps)
    assert 5 < slight < strong / 1.5 < 40


@pytest.mark.parametrize("shape", [(1, 1), (3, 200), (200, 9), (128, 128)], ids=str)
def test_an_uncompressed_picture_is_left_alone_however_noisy(shape):
    image = with_noise(picture(*shape)[0], 10)
    np.testing.assert_allclose(deblocked(image), image, atol=1e-3)


@pytest.mark.parametrize("clean", [GRAY, COLOUR], ids=["gray", "colour"])
def test_without_a_sigma_it_does_as_well_as_with_the_papers(clean):
    compressed = jpeg(clean, 10)
    given, found = (psnr(deblocked(compressed, sigma=sigma), clean) for sigma in (40, None))
    assert given > psnr(compressed, clean) + 1.6
    assert found == pytest.approx(given, abs=0.1)


def test_a_dim_picture_gets_the_same_strength_in_floats_as_in_bytes():
    compressed = jpeg((GRAY / 2).round(), 10)
    in_bytes = vdenoise.denoise(compressed[None].astype(np.uint8), preset="deblock")[0]
    assert abs(deblocked(compressed) - in_bytes).max() < 1.01


def test_strength_scales_the_sigma_that_it_found():
    compressed = jpeg(GRAY, 10)
    expected = deblocked(compressed, sigma=compression_sigma(compressed) / 2)
    np.testing.assert_allclose(deblocked(compressed, strength=0.5), expected, atol=0.05)


@pytest.mark.parametrize(("luma", "chroma"), [(1, 1), (0.5, 2)])
def test_the_strength_is_all_that_it_takes_from_the_measured_noise(monkeypatch, luma, chroma):
    assumed, apply_step = [], deblock.apply_step

    def spy(window, *steps):
        assumed.append([plane.sigma for plane in window.noise[0]])
        return apply_step(window, *steps)

    monkeypatch.setattr(deblock, "apply_step", spy)
    blotches = gaussian_filter(with_noise(np.zeros_like(COLOUR), 25), (1, 1, 0))
    compressed = jpeg(np.clip(COLOUR + blotches, 0, 255).round(), 60)
    assert np.ptp(vdenoise.estimate_noise(compressed[None] / 255).spectrum[1]) > 1
    deblocked(compressed, luma_strength=luma, chroma_strength=chroma)
    found = assumed[0][0] / luma
    assert found > 5 and assumed[0] == pytest.approx([found * luma, found * chroma, found * chroma])
