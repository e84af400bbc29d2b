"""Each line of docs/recipes.md runs, on a small input of its kind, and makes what the page says."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import av
import numpy as np
import pytest
import tifffile

from tests.cli.commands import vdenoise  # noqa: F401
from tests.stages.footage import pan, with_noise
from tests.systems import posix_only
from tests.video.clips import write_clip
from vdenoise.video import open_source, write_video

ROOT = Path(__file__).parents[1]
# The other programs of the pipes are stood in for by `cat`.
SHELL = 'vdenoise() { "$0" -m vdenoise "$@"; }; vspipe() { cat script.y4m; }; SvtAv1EncApp() { cat > piped.y4m; }; '


@pytest.fixture
def follow(vdenoise, tmp_path, monkeypatch):  # noqa: F811
    monkeypatch.chdir(tmp_path)

    def follow(heading):
        section = (ROOT / "docs/recipes.md").read_text(encoding="utf-8").split(f"## {heading}\n")[1].split("\n## ")[0]
        for line in "".join(re.findall(r"^```sh\n(.*?)^```", section, re.MULTILINE | re.DOTALL)).splitlines():
            if "|" in line:
                command = ["bash", "-euo", "pipefail", "-c", SHELL + line, sys.executable]
                subprocess.run(command, env=os.environ | {"PYTHONPATH": str(ROOT)}, check=True)
            elif line.startswith("vdenoise"):
                status, _, said = vdenoise(*shlex.split(line)[1:])
                assert status == 0, said

    return follow


def kind(name):
    info = open_source(name).info
    return info.codec, info.layout.name


def has_sound(name):
    with av.open(name) as container:
        return bool(container.streams.audio)


def test_a_phone_clip(follow):
    Path("camera-roll").mkdir()
    for name in ("night.mov", "camera-roll/a.mov", "camera-roll/b.mov"):
        write_clip(name, "libx265", count=5, audio="aac")
    follow("A phone's night clip")
    assert kind("clean.mov") == ("hevc", "yuv420p") and has_sound("clean.mov")
    assert kind("share.mp4") == ("h264", "yuv420p")
    assert sorted(path.name for path in Path("cleaned").iterdir()) == ["a.mp4", "b.mp4"]


def test_log_footage_and_a_face(follow):
    for name in ("log.mov", "interview.mov"):
        write_clip(name, pix_fmt="yuv422p10le", count=3)
    write_video("spare.png", [np.full((48, 64), 128, np.uint8)])
    follow("Log footage")
    follow("Sparing a face")
    assert kind("graded-later.mov")[0] == "prores" and kind("spared.mov") == kind("interview.mov")


def test_mixed_scenes(follow):
    """The zones' frames are divided by a hundred, to suit a short clip."""
    (look,) = re.findall(r"^```yaml\n(.*?)^```", (ROOT / "docs/recipes.md").read_text(encoding="utf-8"), re.M | re.S)
    Path("look.yaml").write_text(re.sub(r"(start|end): (\d+)", lambda at: f"{at[1]}: {int(at[2]) // 100 + 1}", look))
    write_clip("mixed.mkv", "ffv1", count=12)
    follow("Mixed scenes")
    before, after = (next(open_source(name).read(0, 1)).samples[0] for name in ("mixed.mkv", "even.mkv"))
    np.testing.assert_array_equal(before, after)


def test_av1an(follow):
    write_clip("grainy.mkv", count=3)
    follow("AV1 with grain through Av1an")
    assert kind("degrained.mkv") == ("ffv1", "yuv420p10le") and Path("grain.tbl").read_text().startswith("filmgrn1")


def test_a_tape(follow):
    write_clip("tape.avi", "huffyuv", "yuv422p", count=4, audio="pcm_s16le")
    follow("A VHS capture")
    assert kind("clean-tape.mkv") == ("ffv1", "yuv422p") and open_source("flagged.mkv").info.top_first


def test_a_film_scan(follow):
    write_video("scan/reel.%04d.dpx", (with_noise(pan(5, 48, 64), 6).clip(0, 255) * 257).astype(np.uint16))
    follow("A film scan")
    for folder in ("restored", "dusted"):
        assert sorted(os.listdir(folder)) == sorted(os.listdir("scan")) and kind(folder) == kind("scan")  # noqa: PTH208
    assert (kind("restored.mov")[0], open_source("restored.mov").rate) == ("prores", 24)


def test_a_stack(follow):
    clean = pan(5, 48, 64)
    noisy = np.random.default_rng(0).poisson(clean.clip(0)).astype(np.uint16)
    tifffile.imwrite("cells.tif", noisy, imagej=True, metadata={"axes": "TYX"})
    follow("A microscope stack")
    result = tifffile.imread("clean.tif")
    assert result.dtype == np.uint16 and np.std(result - clean) < np.std(noisy - clean)


def test_a_master(follow):
    def stamp(_, stream):
        stream.metadata["timecode"] = "01:00:00:00"

    write_clip("camera.mov", count=8, size=(256, 128), audio="pcm_s16le", prepare=stamp)
    follow("A master for an editor")
    master, exchange, shot = map(open_source, ("master.mov", "master.mxf", "shot.mov"))
    assert (master.info.profile, exchange.info.profile) == ("HQ", "DNXHR HQX")
    assert master.timecode() == exchange.timecode() == "01:00:00:00" and has_sound("master.mxf")
    assert (shot.frames, shot.timecode()) == (6, "01:00:00:02")


@posix_only
def test_the_pipes(follow):
    write_video("script.y4m", with_noise(pan(4, 48, 64), 6))
    write_clip("night.mov", count=4, size=(64, 64), audio="aac")
    follow("From VapourSynth")
    follow("Into an AV1 encoder")
    assert open_source("from-script.mkv").frames == open_source("piped.y4m").frames == 4
    assert kind("av1.mkv") == ("av1", "yuv420p10le") and has_sound("av1.mkv")
