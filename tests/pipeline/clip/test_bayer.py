import numpy as np
import pytest
import tifffile

from tests.noise.defects.sensors import noisy, rms
from tests.noise.scenes import scene
from vdenoise import denoise, denoise_file
from vdenoise.pipeline.clip.bayer import is_bayer

ROW, COLUMN = np.indices((66, 98))
GRAY = scene(6, (66, 98), textured=0.2)
MOSAIC = np.choose(ROW % 2 + COLUMN % 2, [0.3 * GRAY + 50, GRAY, 200 - 0.8 * GRAY])


@pytest.mark.parametrize(("top", "left"), [(0, 0), (0, 1), (1, 0), (1, 1)])
def test_a_mosaic_of_any_order_is_denoised_and_named(caplog, top, left):
    clean = MOSAIC[:, top:, left:]
    clip = noisy(clean, sigma=7).round().astype("u1")
    assert rms(denoise(clip, preset="fast") - clean) < 0.6 * rms(clip - clean)
    assert "Bayer mosaic" in caplog.text


def test_a_stack_of_12_bits_gives_what_its_array_gives(tmp_path, caplog):
    clip = (16 * noisy(MOSAIC, sigma=7)).astype("u2")
    tifffile.imwrite(tmp_path / "in.tif", clip)
    denoise_file(tmp_path / "in.tif", tmp_path / "out.tif", preset="fast")
    assert caplog.text.count("Bayer mosaic") == 1
    assert np.abs(tifffile.imread(tmp_path / "out.tif").astype(int) - denoise(clip, preset="fast")).max() <= 1


def test_other_fine_patterns_are_no_mosaic():
    gray, dither = GRAY[0], np.array([[0, 2], [3, 1]])[ROW % 2, COLUMN % 2] / 4
    textures = [noisy(gray + 30 * (part % 2)) for part in (0, ROW, COLUMN, ROW + COLUMN, ROW // 2 + COLUMN // 2)]
    textures.append(noisy(gray + 0.03 * MOSAIC[0]))  # What demosaicing leaves.
    for picture in [*textures, *(np.floor(gray / step + dither) * step for step in (1, 4, 32, 255)), 0 * gray]:
        assert not is_bayer((np.float32(picture),))
