import json
from pathlib import Path

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from PIL import Image

from tests.cli.commands import pipe_in
from tests.pipeline.clips import HEIGHT, brightening, write_y4m
from tests.video.clips import write_clip
from vdenoise.compare.metrics import ssim
from vdenoise.video import OutputOptions, write_video


def textbook_ssim(first, second):
    bell = np.exp(-((np.arange(11) - 5) ** 2) / 4.5)
    window = np.outer(bell, bell) / bell.sum() ** 2

    def mean(plane):
        return (sliding_window_view(plane, (11, 11)) * window).sum(axis=(2, 3))

    x, y, c1, c2 = first.astype(float), second.astype(float), 2.55**2, 7.65**2
    mx, my = mean(x), mean(y)
    vx, vy, cov = mean(x * x) - mx**2, mean(y * y) - my**2, mean(x * y) - mx * my
    return np.mean((2 * mx * my + c1) * (2 * cov + c2) / ((mx**2 + my**2 + c1) * (vx + vy + c2)))


@pytest.fixture
def pair(folder):
    first = brightening(20)
    second = first.copy()
    second[:, :HEIGHT] += 2
    second[7, :HEIGHT] += 4
    write_y4m(folder / "a.y4m", first), write_y4m(folder / "b.y4m", second)
    write_y4m(folder / "part.y4m", first[5:14])
    return first, second


@pytest.mark.parametrize(("level", "contrast", "sigma"), [(128, 40, 10), (2, 0.5, 1), (253, 0.5, 1), (100, 0, 50)])
def test_ssim_is_the_papers(level, contrast, sigma):
    rng = np.random.default_rng(1)
    first = rng.normal(level, contrast, (30, 41)).astype(np.float32)
    second = rng.normal(first, sigma).astype(np.float32)
    assert ssim(first, second) == pytest.approx(textbook_ssim(first, second), abs=1e-4)
    assert ssim(first, first) == 1


@pytest.mark.parametrize("shape", [(1, 1), (2, 30), (10, 4)])
def test_ssim_of_a_tiny_plane(shape):
    assert ssim(np.full(shape, 100, np.float32), np.full(shape, 50, np.float32)) == pytest.approx(0.8001, abs=1e-4)


def test_scores_overall_by_plane_and_by_frame(vdenoise, pair):
    status, out, _ = vdenoise("compare", "a.y4m", "b.y4m", "--json", "--plot", "plot.png")
    scores = json.loads(out)
    luma_error = (19 * 2**2 + 6**2) / 20
    assert (status, scores["version"], scores["frames"]) == (0, 1, 20)
    assert scores["psnr"] == pytest.approx(10 * np.log10(255**2 / (luma_error * 2 / 3)), abs=1e-3)
    assert scores["planes"]["Y"]["psnr"] == pytest.approx(10 * np.log10(255**2 / luma_error), abs=1e-3)
    assert scores["planes"]["U"] == {"psnr": None, "ssim": 1}
    worst, luma = scores["per_frame"][7], textbook_ssim(*(clip[7, :HEIGHT] for clip in pair))
    assert (worst["frame"], worst["ssim"]) == (7, pytest.approx((2 * luma + 1) / 3, abs=1e-5))
    assert (np.asarray(Image.open("plot.png").convert("L")) < 50).mean() > 0.003
    assert "--overwrite" in vdenoise("compare", "a.y4m", "b.y4m", "--plot", "plot.png")[2]
    text = vdenoise("compare", "a.y4m", "b.y4m", "--per-frame")[1]
    assert "the worst is frame 7" in text and f"{scores['psnr']:.2f}" in text and len(text.splitlines()) > 20


def test_a_part_and_a_pipe(vdenoise, pair, monkeypatch):
    assert "identical" in vdenoise("compare", "a.y4m", "part.y4m", "--offset", "0.2s")[1]
    assert "identical" not in vdenoise("compare", "a.y4m", "part.y4m", "--offset", "4")[1]
    pipe_in(monkeypatch, "b.y4m")
    assert vdenoise("compare", "a.y4m", "-", "--json") == vdenoise("compare", "a.y4m", "b.y4m", "--json")
    pipe_in(monkeypatch, "part.y4m")
    assert "standard input ends after 9 frames but a.y4m goes on" in vdenoise("compare", "a.y4m", "-")[2]


def test_other_formats_are_converted_and_depth_keeps_its_peak(vdenoise):
    ramp = np.broadcast_to(np.linspace((30, 200, 90), (220, 60, 120), 48), (32, 48, 3)).astype(np.uint8)
    write_video("rgb.png", [ramp])
    write_video("deep.png", [ramp.astype(np.uint16) * 257])
    assert "identical" in vdenoise("compare", "rgb.png", "deep.png")[1]
    for name, value in (("low.y4m", 500), ("high.y4m", 501)):
        Path(name).write_bytes(b"YUV4MPEG2 W4 H4 F25:1 C444p10\nFRAME\n" + np.full(48, value, "<u2").tobytes())
    assert f"{20 * np.log10(1023):.2f}" in vdenoise("compare", "low.y4m", "high.y4m")[1]
    write_video("yuv.mkv", [ramp], options=OutputOptions(pix_fmt="yuv444p10le", codec="ffv1"))
    _, out, err = vdenoise("compare", "rgb.png", "yuv.mkv", "--json")
    assert json.loads(out)["psnr"] > 60 and "converted from limited-range yuv444p10le" in err


def test_a_dropped_matrix_tag_is_no_difference(vdenoise):
    write_clip("tagged.mkv", "ffv1", count=2, tags={"colorspace": 1})
    vdenoise("add-noise", "tagged.mkv", "plain.y4m", "--sigma", "0")
    for names in (("tagged.mkv", "plain.y4m"), ("plain.y4m", "tagged.mkv")):
        assert "identical" in vdenoise("compare", *names)[1]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["a.y4m", "part.y4m"], "a.y4m has 20 frames but part.y4m has 9"),
        (["a.y4m", "small.png"], "a.y4m is 48x32 but small.png is 5x4"),
        (["a.y4m", "none.mp4"], "does not exist"),
        (["-", "-"], "only one"),
        (["small.png", "small.png", "--plot", "small.png", "--overwrite"], "never overwritten"),
        (["a.y4m", "b.y4m", "--plot", "plot.jpg"], ".png"),
    ],
)
def test_a_mismatch_is_one_line(vdenoise, pair, arguments, words):
    write_video("small.png", [np.zeros((4, 5), np.uint8)])
    status, out, err = vdenoise("compare", *arguments)
    assert status and not out and words in err and len(err.splitlines()) == 1
