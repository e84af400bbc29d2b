import json
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest

from tests.cli.commands import pipe_in
from tests.pipeline.clips import brightening, read, write_y4m
from tests.video.clips import everything, times, write_clip
from vdenoise.video import OutputOptions, open_source, write_video


def planes(path):
    return [np.stack(plane) for plane in zip(*(picture.planes() for picture in everything(path)), strict=True)]


def papers_noisy(clean, sigma, seed):
    return clean + sigma * np.random.default_rng(seed).standard_normal(clean.shape, dtype=np.float32)


@pytest.fixture(params=[(3, 24, 32), (3, 24, 32, 3)], ids=["gray", "rgb"])
def clean(request):
    frames = np.random.default_rng(0).integers(0, 256, request.param, np.uint8)
    write_video("clean.mkv", frames, options=OutputOptions(lossless=True))
    return frames.astype(np.float32)


def test_exr_holds_a_papers_noise_unclipped(vdenoise, clean):
    status, _, err = vdenoise("add-noise", "clean.mkv", "noisy/%03d.exr", "--sigma", "40", "--seed", "7")
    expected = papers_noisy(clean, 40, 7)
    assert status == 0 and "clipped" not in err, err
    np.testing.assert_allclose(np.stack(planes("noisy"), -1).reshape(clean.shape), expected, atol=1e-3)
    for options, scored in (((), expected), (("--clip",), expected.clip(0, 255))):
        scores = json.loads(vdenoise("compare", "clean.mkv", "noisy", "--json", *options)[1])
        assert scores["psnr"] == pytest.approx(10 * np.log10(255**2 / np.mean((scored - clean) ** 2)), abs=1e-3)


def test_whole_numbers_are_rounded_and_clipping_is_reported(vdenoise, clean):
    err = vdenoise("add-noise", "clean.mkv", "noisy.mkv", "--sigma", "40")[2]
    exact = np.rint(papers_noisy(clean, 40, 0))
    stored = exact.clip(0, 255)
    np.testing.assert_array_equal(np.stack(planes("noisy.mkv"), -1).reshape(clean.shape), stored)
    assert f"{np.mean(exact != stored):.1%} of the samples were clipped" in err
    assert f"sigma {np.sqrt(np.mean((stored - clean) ** 2)):.2f}" in err


def test_a_long_clip_and_a_pipe_get_the_same_fresh_noise(vdenoise, folder, monkeypatch):
    frames = brightening(130)
    write_y4m(folder / "in.y4m", frames)
    pipe_in(monkeypatch, "in.y4m")
    for source, name, seed in (("in.y4m", "a.mkv", "1"), ("-", "b.y4m", "1"), ("in.y4m", "c.y4m", "2")):
        assert vdenoise("add-noise", source, name, "--sigma", "3", "--seed", seed)[0] == 0
    first, piped, other = (read(name).astype(int) - frames for name in ("a.mkv", "b.y4m", "c.y4m"))
    assert np.array_equal(first, piped) and first.std() == pytest.approx(3.01, abs=0.03) and abs(first.mean()) < 0.02
    assert np.mean(first == other) < 0.11 and np.mean(first[0] == first[120]) < 0.11
    assert sorted(path.name for path in folder.iterdir()) == ["a.mkv", "b.y4m", "c.y4m", "in.y4m", "mean.yaml"]


@pytest.mark.parametrize("kind", ["white", "camera"])
def test_the_files_traits_stay(vdenoise, kind):
    stamps = [Fraction(n, 100) for n in (0, 4, 12, 16, 28, 32)]
    tags = {"colorspace": 9, "color_trc": 18, "color_primaries": 9, "sample_aspect_ratio": Fraction(4, 3)}
    write_clip("in.mp4", pix_fmt="yuv420p10le", times=stamps, tags=tags, audio="aac")
    assert vdenoise("add-noise", "in.mp4", "out.mp4", "--sigma", "5", "--kind", kind)[0] == 0
    before, after = (open_source(name).info for name in ("in.mp4", "out.mp4"))
    assert (after.coding, after.aspect) == (before.coding, before.aspect)
    np.testing.assert_allclose(times("out.mp4"), times("in.mp4"), atol=1e-3)
    with av.open("out.mp4") as container:
        assert container.streams.audio[0].codec_context.name == "aac"
    luma, blue, _ = (new - old for old, new in zip(planes("in.mp4"), planes("out.mp4"), strict=True))
    smear = np.mean(luma[..., 1:] * luma[..., :-1]) / luma.var()
    if kind == "white":
        assert (luma.std(), blue.std(), smear) == pytest.approx((5, 5, 0), abs=0.15)
    else:
        assert 3.5 < luma.std() < 4.5 and 0.5 < blue.std() < 2.5 and smear > 0.35


def test_noise_is_added_after_a_conversion_and_not_to_alpha(vdenoise):
    write_clip("in.mkv", "ffv1", "yuva420p", count=3)
    for name, sigma in (("clean.mkv", "0"), ("noisy.mkv", "4")):
        assert vdenoise("add-noise", "in.mkv", name, "--sigma", sigma, "--pix-fmt", "bgra")[0] == 0
    clean, noisy = (np.stack(planes(name), -1) for name in ("clean.mkv", "noisy.mkv"))
    np.testing.assert_array_equal(noisy, np.rint(papers_noisy(clean, 4, 0)).clip(0, 255))
    np.testing.assert_array_equal(everything("noisy.mkv")[1].samples[3], everything("in.mkv")[1].samples[3])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["out.mkv"], "--sigma"),
        (["out.mkv", "--sigma", "nan"], "from 0 to 255"),
        (["out.mkv", "--sigma", "5", "--seed", "-1"], "--seed"),
        (["in.y4m", "--sigma", "5", "--overwrite"], "never overwritten"),
        (["old.mkv", "--sigma", "5"], "--overwrite"),
    ],
)
def test_a_mistake_is_one_line(vdenoise, folder, arguments, words):
    write_y4m(folder / "in.y4m", brightening(2))
    Path("old.mkv").write_text("old")
    files = {path: path.read_bytes() for path in folder.iterdir()}
    status, _, err = vdenoise("add-noise", "in.y4m", *arguments)
    assert status and words in err and len(err.splitlines()) == 1
    assert {path: path.read_bytes() for path in folder.iterdir()} == files


@pytest.mark.parametrize(
    ("output", "stage"),
    [
        ("n/%03d.png", "as stored"),
        ("n/%03d.webp", "before compression"),
        ("n/%03d.jpg", "before compression"),
        ("n.mov --codec prores", "before compression"),
        ("n.mp4", "as stored"),
        ("n.mpg", "before compression"),
    ],
)
def test_any_output_is_written_as_exactly_as_it_can_be(vdenoise, folder, output, stage):
    write_y4m(folder / "in.y4m", brightening(3))
    status, _, said = vdenoise("add-noise", "in.y4m", *output.split(), "--sigma", "5")
    assert status == 0 and stage in said
