import itertools
import os
import subprocess
from fractions import Fraction
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image

from tests.cli.commands import pipe_in
from tests.pipeline.clips import brightening, write_y4m
from tests.preview.previews import MEAN, contents, pixels
from tests.systems import posix_only, words_of
from tests.video.clips import decoded, everything, write_clip
from vdenoise.pipeline.config.chain import load_chain
from vdenoise.pipeline.engine import engine
from vdenoise.pipeline.engine.analysis import analyse
from vdenoise.preview import effort, excerpt
from vdenoise.preview.candidates import Candidate
from vdenoise.preview.screen import screen_rgb
from vdenoise.video import Picture, write_video
from vdenoise.video.format.colour import FULL, Coding, ColourTags
from vdenoise.video.format.layout import layout_of


def shown(path):
    return np.stack([np.rint(picture.rgb().clip(0, 255)) for picture in everything(path)])


@pytest.fixture
def clip(folder):
    return write_y4m(folder / "in.y4m", brightening(12))


@pytest.mark.parametrize("scan", ["p", "t"])
def test_each_command_gives_the_pixels_shown_even_across_segments(vdenoise, folder, scan):
    frames = brightening(96)
    frames[46] = frames[45]
    write_y4m(folder / "in.y4m", frames, scan)
    options = "--set", "mean.nanoseconds=1e6", "--grain", "0.1", "--strength", "0", "--strength", "0.5"
    assert vdenoise("preview", "in.y4m", "p.html", *MEAN, *options, "--at", "44", "--frames", "8")[0] == 0
    page = contents()
    assert "these very pixels" in page["remarks"] and len(page["takes"]) == 2
    np.testing.assert_array_equal(pixels(page["before"]), shown("in.y4m")[44:52])
    for take in page["takes"]:
        assert vdenoise(*words_of(take["command"])[1:], "--overwrite")[0] == 0
        np.testing.assert_array_equal(pixels(take["after"]), shown("in.denoised.y4m")[44:52])
    assert np.abs(pixels(page["takes"][1]["after"]) - pixels(page["before"])).mean() > 3


def test_a_crop_of_a_long_clip_is_close_to_the_full_run(vdenoise, monkeypatch):
    monkeypatch.setattr(effort, "_NOT_WORTH_CROPPING", 0)
    monkeypatch.setattr(excerpt, "_MOST_ANALYSED", 0)
    write_clip("clean.mkv", "ffv1", count=8, size=(401, 331))
    vdenoise("add-noise", "clean.mkv", "in.mkv", "--sigma", "6")
    options = *MEAN, "--guide", "clean.mkv"
    vdenoise("run", "in.mkv", "full.mkv", *options)
    vdenoise("preview", "in.mkv", "p.html", *options, "--crop", "101x70+300+261", "--frames", "2", "--strength", "1")
    page, part = contents(), np.s_[3:5, 261:, 300:]
    assert "differ slightly" in page["remarks"]
    np.testing.assert_array_equal(pixels(page["before"]), shown("in.mkv")[part])
    assert np.abs(pixels(page["takes"][0]["after"]) - shown("full.mkv")[part]).mean() < 0.6


@pytest.mark.parametrize("is_cropped", [False, True])
def test_a_look_is_previewed_as_its_printed_command_runs_it(vdenoise, monkeypatch, is_cropped):
    monkeypatch.setattr(effort, "_NOT_WORTH_CROPPING", 0 if is_cropped else 1e9)
    write_clip("in.mkv", "ffv1", count=5, size=(401, 331))
    write_video("mask.png", [np.tile(np.arange(401) % 256, (331, 1)).astype(np.uint8)])
    Path("look.yaml").write_text("stages: [mean]\nstrength: 2\nsigma: 4\nzones: [{start: 2, end: 3, regrain: 0.5}]")
    options = "--config", "look.yaml", "--mask", "mask.png", "--sharpen", "1", "--fine-strength", "0.5"
    options += "--crop", "101x70+300+261", "--at", "1", "--frames", "2", "--grain", "0", "--grain", "0.2"
    assert vdenoise("preview", "in.mkv", "p.html", *options)[0] == 0
    page = contents()
    assert "The zone at look.yaml, line 4" in page["remarks"]
    assert page["takes"][1]["label"] == "look.yaml, strength 2, fine 0.5, grain 0.2, sharpen 1"
    assert vdenoise(*words_of(page["takes"][1]["command"])[1:])[0] == 0
    error = np.abs(pixels(page["takes"][1]["after"]) - shown("in.denoised.mkv")[1:3, 261:, 300:])
    assert error.mean() <= 0.15 * is_cropped


def test_a_page_varies_a_looks_own_strength_and_a_preset_replaces_its_chain(vdenoise):
    write_clip("in.mkv", "ffv1", count=1)
    Path("look.yaml").write_text("stages: [mean]\nstrength: 2")
    vdenoise("preview", "in.mkv", "p.html", "--config", "look.yaml", "--preset", "cartoon")
    assert [take["label"] for take in contents()["takes"]] == [
        f"look.yaml, cartoon, strength {one}" for one in (1.4, 2, 2.8)
    ]


def test_a_crop_is_given_the_noise_that_the_run_measures(vdenoise, monkeypatch):
    monkeypatch.setattr(effort, "_NOT_WORTH_CROPPING", 0)
    clip = 128 + np.random.default_rng(0).normal(0, 1, (20, 300, 400)) * np.linspace(3, 9, 20)[:, None, None]
    write_video("in.y4m", clip.round().astype(np.uint8))
    found = []
    monkeypatch.setattr(engine, "analyse", lambda *args: found.append(analyse(*args)) or found[0])
    assert vdenoise("preview", "in.y4m", "p.png", "--config", "mean.yaml", "--crop", "32x32", "--at", "9")[0] == 0
    assert [one.frames for one in found] == [range(20)]


def test_a_quick_preview_of_a_long_clip_reads_only_nearby_frames(vdenoise, folder, monkeypatch):
    monkeypatch.setattr(excerpt, "_MOST_ANALYSED", 0)
    monkeypatch.setattr("vdenoise.pipeline.clip.clip.find_hot_pixels", None)
    write_y4m(folder / "in.y4m", brightening(620))
    assert vdenoise("preview", "in.y4m", "p.html", "--config", "mean.yaml")[0] == 0
    assert "differ slightly" in contents()["remarks"]


def test_strengths_of_one_plane_are_compared(vdenoise, clip):
    _, out, said = vdenoise("preview", "in.y4m", "p.html", *MEAN, "--chroma-strength", "1", "--chroma-strength", "2")
    assert [line.split("--chroma-strength ")[1][0] for line in out.splitlines()[2:]] == ["1", "2"]
    assert not said


def test_a_setting_that_removes_nothing_says_so(vdenoise, clip):
    Path("none.yaml").write_text("stages: [{mean: {radius: 0}}]")
    assert "removes nothing here" in vdenoise("preview", "in.y4m", "p.png", "--config", "none.yaml")[2]


def test_a_crop_of_untagged_hd_keeps_its_colours(vdenoise, monkeypatch):
    monkeypatch.setattr(effort, "_NOT_WORTH_CROPPING", 0)
    write_clip("in.mkv", "ffv1", count=1, size=(32, 720))
    vdenoise("preview", "in.mkv", "p.html", *MEAN, "--crop", "32x40+0+300", "--strength", "0")
    np.testing.assert_array_equal(pixels(contents()["before"]), shown("in.mkv")[:, 300:340])


def test_a_group_filter_works_on_every_frame_that_can_reach_the_result():
    chain = load_chain(config={"stages": ["tvl1", {"search": {"patch": [8, 8, 1], "window": [16, 16, 5]}}, "vnlb"]})
    filtered = 1 + 4 + chain.stages[1].chunk - 1
    assert effort.frames_by_stage(chain, 1, 100) == [filtered + 4, filtered, filtered]
    assert effort.frames_by_stage(chain, 1, 3) == [3, 3, 3]


def test_a_costly_chain_gets_the_middle_unless_all_is_asked_for(vdenoise):
    write_video("in.png", [np.zeros((300, 500), np.uint8)])
    command = "preview", "in.png", "p.html", *MEAN, "--overwrite"
    costly = "--set", "mean.nanoseconds=1e6"
    assert "all of 500x300" in vdenoise(*command)[1]
    assert "crop 256x144+122+78 of 500x300" in vdenoise(*command, *costly)[1]
    assert "all of 500x300" in vdenoise(*command, *costly, "--crop", "full")[1]


@pytest.mark.parametrize("mirror", [False, True])
@pytest.mark.parametrize("degrees", [0, 90, 180, 270])
def test_the_picture_and_its_crop_are_upright(vdenoise, degrees, mirror):
    def turn(_, stream):
        stream.set_display_rotation(degrees, hflip=mirror)

    write_clip("in.mp4", count=1, prepare=turn, tags={"sample_aspect_ratio": Fraction(2)})
    assert vdenoise("preview", "in.mp4", "p.html", *MEAN, "--crop", "21x30+3+10")[0] == 0
    upright = np.rot90(shown("in.mp4")[0], degrees // 90)[:, :: -1 if mirror else 1]
    np.testing.assert_array_equal(pixels(contents()["before"])[0], upright[10:40, 3:24])
    assert contents()["stretch"] == ([1, 2] if degrees % 180 else [2, 1])


@pytest.mark.parametrize(("transfer", "white", "gray"), [(16, 0.58, 0.38), (18, 0.75, 0.38)])
def test_hdr_is_tone_mapped(transfer, white, gray):
    """The signals are BT.2408's for diffuse white and for a gray card of 26 nits."""
    samples = np.rint(np.array([[0, gray, white, 1]]) * 65535).astype(np.uint16)
    coding = Coding(layout_of("gbrp16le"), ColourTags(FULL, 0, 9, transfer))
    rgb = screen_rgb(Picture(0, coding, (samples,) * 3), (1, 1))[0]
    assert np.ptp(rgb, axis=1).max() < 0.03
    assert rgb[:3, 0] == pytest.approx([0, 255 * (26 / 203) ** (1 / 2.2), 255 * 0.75 ** (1 / 2.2)], abs=2)
    assert 245 < rgb[3, 0] <= 255


def test_the_sheet_has_before_after_and_removed_noise_enlarged(vdenoise, clip):
    status, out, _ = vdenoise("preview", "in.y4m", "p.png", *MEAN, "--at", "0.2s")
    vdenoise("run", "in.y4m", "full.y4m", *MEAN)
    assert status == 0 and "frame 5 (0:00.20)" in out and "full run: about" in out and " GB on " in out
    sheet, zoom = np.asarray(Image.open("p.png")).astype(int), 16
    top = np.flatnonzero((sheet[:, 12:780] != sheet[0, 0]).any(axis=2).all(axis=1))[0]
    before, after, removed = (sheet[top::zoom, left::zoom][:32, :48] for left in (12, 792, 1572))
    np.testing.assert_array_equal([before, after], [shown("in.y4m")[5], shown("full.y4m")[5]])
    assert any(np.array_equal(removed, (128 + gain * (before - after)).clip(0, 255)) for gain in (2, 4))


def test_the_video_is_a_split_screen(vdenoise, clip):
    assert vdenoise("preview", "in.y4m", "p.mp4", *MEAN, "--at", "4", "--frames", "3", "--crop", "47x31")[0] == 0
    frames = decoded("p.mp4")
    assert [(frame.width, frame.height, frame.format.name) for frame in frames] == [(1270, 838, "yuv420p")] * 3
    change = np.diff([frame.to_ndarray()[100:700].astype(float) for frame in frames[:2]], axis=0)[0]
    assert change[:, :600].std() > 4 * change[:, 670:].std()


def test_the_forecast_scales_each_stage_by_its_own_work(vdenoise, folder, monkeypatch):
    """Every task is said to take a second: two for each frame of a stage, with its merge, and one to finish it."""
    ticks = itertools.count()
    monkeypatch.setattr("vdenoise.pipeline.engine.meter.time", SimpleNamespace(perf_counter=lambda: next(ticks)))
    for module in ("forecast", "excerpt"):
        monkeypatch.setattr(f"vdenoise.preview.{module}.perf_counter", lambda: 0.0)
    write_y4m(folder / "in.y4m", brightening(150))
    Path("twice.yaml").write_text("stages: [mean, {mean: {radius: 8}}]")
    assert "about 13 min" in vdenoise("preview", "in.y4m", "p.png", "--config", "twice.yaml", "--workers", "1")[1]


@pytest.mark.parametrize(
    ("name", "codec", "options"),
    [("a.mp4", "libx264", {"crf": "18"}), ("b.mkv", "ffv1", {}), ("c.mov", "prores_ks", {})],
)
def test_the_size_is_foretold(vdenoise, name, codec, options):
    pix_fmt = "yuv422p10le" if codec == "prores_ks" else "yuv420p"
    write_clip(name, codec, pix_fmt, count=30, size=(128, 96), options=options)
    out = vdenoise("preview", name, "p.png", *MEAN)[1]
    assert vdenoise("run", name, f"out-{name}", *MEAN)[0] == 0
    foretold = 1000 * float(out.partition("output of about ")[2].partition(" kB")[0])
    # One frame shows only roughly what predicted frames will take.
    assert foretold == pytest.approx(Path(f"out-{name}").stat().st_size, rel=0.3 if codec == "libx264" else 0.1)


def test_a_sequence_and_a_still_get_commands_that_run(vdenoise):
    write_video("scan/%03d.png", brightening(3))
    for source in ("scan", "scan/%03d.png", "scan/002.png"):
        out = vdenoise("preview", source, "p.png", *MEAN, "--overwrite")[1]
        assert vdenoise(*words_of(out.partition(": vdenoise ")[2]), "--overwrite")[0] == 0
    assert len(everything("scan.denoised")) == 3 and Path("scan/002.denoised.png").exists()


@posix_only
@pytest.mark.parametrize("name", ["it's $HOME `a` & b.mp4", "-x.mp4", "two\nlines'\\.mp4", "caf\udce9 1.mp4", "夜.mp4"])
def test_a_shell_reads_the_command_back(name):
    command = Candidate("", None, ()).command(name, "out.mp4")
    said = subprocess.run(["bash", "-c", f'vdenoise() {{ printf %s "$2"; }}; {command}'], capture_output=True)
    assert os.fsdecode(said.stdout) == ("./" if name.startswith("-") else "") + name and command.isprintable()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("in.y4m p.pdf", "a preview is a .html page"),
        ("in.y4m p.png --at 12", "--at 12 is past the end"),
        ("in.y4m p.png --at soon", "--at is 'soon'"),
        ("in.y4m p.png --crop 0x4", "WIDTHxHEIGHT"),
        ("in.y4m p.png --crop 40x8+9+0", "outside the picture, which is 48x32"),
        ("in.y4m p.png --frames 2", "one frame"),
        ("in.y4m p.png --brighten nan", "--brighten"),
        ("in.y4m p.png --strength 11", "strength must be"),
        ("in.y4m p.mp4 --strength 1 --strength 2", "one setting"),
        ("in.y4m none/p.html", "does not exist"),
        ("in.y4m old.png", "--overwrite"),
        ("in.y4m in.y4m --overwrite", "never overwritten"),
        ("old.png old.png --overwrite", "never overwritten"),
        ("- p.png", "is a pipe"),
    ],
)
def test_a_mistake_is_one_line_and_changes_nothing(vdenoise, folder, clip, monkeypatch, arguments, words):
    write_video("old.png", brightening(1))
    pipe_in(monkeypatch, clip)
    files = {path: path.read_bytes() for path in folder.iterdir()}
    status, _, err = vdenoise("preview", *arguments.split(), *MEAN)
    assert status and words in err and len(err.splitlines()) == 1
    assert {path: path.read_bytes() for path in folder.iterdir()} == files
