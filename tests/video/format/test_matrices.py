import numpy as np
import pytest

from tests.video.clips import everything, run_job, write_clip
from vdenoise.video.format.colour import FULL, LIMITED, RGB, Coding, ColourTags, convert
from vdenoise.video.format.layout import layout_of


def rgb_of(levels, shape=(2, 2), **tags):
    planes = tuple(np.full(shape, level, np.float32) for level in levels)
    return [plane[0, 0] for plane in convert(planes, Coding(layout_of("yuv444p"), ColourTags(**tags)), RGB)]


@pytest.mark.parametrize(
    ("shape", "levels"),
    [((544, 1280), (138.0, 89.3, 71.3)), ((1280, 544), (138.0, 89.3, 71.3)), ((576, 1024), (122.9, 96.0, 75.1))],
)
def test_untagged_video_is_high_definition_by_either_side(shape, levels):
    assert rgb_of(levels, shape) == pytest.approx([40, 180, 60], abs=1.5)


def test_ycgco():
    assert rgb_of((115, 193, 118), matrix=8, range=FULL) == pytest.approx([40, 180, 60], abs=1e-3)
    limited = [16 + 115 * 219 / 255, 128 + 65 * 219 / 255, 128 - 10 * 219 / 255]
    assert rgb_of(limited, matrix=8, range=LIMITED) == pytest.approx([40, 180, 60], abs=1e-3)


def test_ictcp_of_bt_2124_s_example():
    """Its blue bar of 58% has the 10-bit full-range codes 296, 201 and 582, and I, T, P of 0.3554, 0.1346, -0.1613."""
    levels = 255 * 0.3554, 128 + 255 * 2 * 0.1346, 128 - 255 * 0.1613
    expected = np.array([296, 201, 582]) * 255 / 1023
    assert rgb_of(levels, matrix=14, transfer=16, range=FULL) == pytest.approx(expected, abs=0.7)


@pytest.mark.parametrize(("matrix", "transfer"), [(8, 1), (14, 16), (14, 18)])
def test_colours_come_back_from_each_matrix(matrix, transfer):
    rgb = tuple(np.random.default_rng(0).uniform(90, 200, (3, 4, 4)).astype(np.float32))
    coding = Coding(layout_of("yuv444p"), ColourTags(LIMITED, matrix, transfer=transfer))
    assert np.allclose(convert(convert(rgb, RGB, coding), coding, RGB), rgb, atol=0.02)


def test_a_matrix_that_is_only_approximated_is_named(tmp_path):
    source = write_clip(tmp_path / "in.mkv", "ffv1", count=1, tags={"colorspace": 10})
    assert "constant luminance" in str(run_job(source, tmp_path / "out.png", segments=1).notices)
    assert not run_job(source, tmp_path / "out.mkv", segments=1).notices
    assert everything(tmp_path / "out.mkv")[0].coding.colour.matrix == 10


def test_the_chroma_of_interlaced_420_lies_where_that_of_a_frame_does():
    """So in a still picture, a slope of colour must stay the same straight slope either way."""
    half, whole = (Coding(layout_of(name), ColourTags(FULL, 1, siting="left")) for name in ("yuv420p", "yuv422p"))
    rows = np.repeat(np.arange(32, dtype=np.float32)[:, None], 4, 1)
    luma, between = np.zeros((32, 8), np.float32), (rows[::2] + rows[1::2]) / 2
    assert np.allclose(convert((luma, between, between), half, whole, interlaced=True)[1][4:-4], rows[4:-4], atol=1e-4)
    assert np.allclose(convert((luma, rows, rows), whole, half, interlaced=True)[1][2:-2], between[2:-2], atol=1e-4)
