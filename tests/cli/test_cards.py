"""Trees of folders, and the room that they need."""

import errno
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from tests.pipeline.clips import brightening, write_y4m
from tests.systems import posix_only
from tests.video.write.test_image_headers import ome_recording
from vdenoise.video.write.muxing import MovieWriter

MEAN = ("--config", "mean.yaml", "--sigma", "4", "--progress", "none")
CLIPS = ["DCIM/100/clip.y4m", "DCIM/101/clip.y4m", "clip.y4m"]


@pytest.fixture(autouse=True)
def card(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mean.yaml").write_text("stages: [mean]")
    for name in (*CLIPS, ".Trashes/old.y4m"):
        Path("card", name).parent.mkdir(parents=True, exist_ok=True)
        write_y4m(Path("card", name), brightening(6))
    Path("card/MISC").mkdir()


def tree(root):
    return sorted(path.relative_to(root).as_posix() for path in Path(root).rglob("*") if path.is_file())


def images(folder, suffix):
    Path(folder).mkdir(exist_ok=True)
    for number in range(3):
        Image.new("L", (16, 16), number).save(f"{folder}/{number}.{suffix}")


def test_without_recursive_a_notice_names_it_and_a_batch_of_one_can_be_repeated(vdenoise):
    for more in ("", "vdenoise: out.clip.y4m exists, and is skipped; --overwrite replaces it\n"):
        status, _, said = vdenoise("run", "card", "out", *MEAN)
        assert status == 0 and re.fullmatch(f"vdenoise: skipped a folder in card, .* --recursive .*\n{more}", said)
    assert tree("out") == ["clip.y4m"]
    assert vdenoise("run", "card/clip.y4m", "out/clip.y4m", *MEAN)[0] == 1
    status, _, said = vdenoise("run", "card/DCIM", "none", *MEAN)
    assert status == 1 and "--recursive" in said and not Path("none").exists()


def test_a_tree_is_mirrored_and_what_is_left_is_named(vdenoise):
    images("card/DCIM/100", "JPG")
    images("card/scan", "png")
    for name in ("MISC/index.xml", "DCIM/101/IMG_0002.PNG", "DCIM/101/IMG_0009.PNG"):
        Path("card", name).touch()
    assert vdenoise("run", "card", "card/out", "--recursive", "--dry-run", *MEAN)[0] == 0
    assert not Path("card/out").exists()
    for skipped in (0, 4):
        status, _, said = vdenoise("run", "card", "card/out", "--recursive", *MEAN)
        assert (status, said.count("is skipped")) == (0, skipped) and "nor copied: 3 .jpg, 2 .png, 1 .xml" in said
        assert tree("card/out") == [*CLIPS, "scan/0.png", "scan/1.png", "scan/2.png"]
    assert not Path("card/out/MISC").exists()


def test_sequences_and_stacks_in_one_folder_are_each_taken_once(vdenoise):
    for suffix in ("png", "bmp"):
        images("lab", suffix)
    for name, shape in (("a.tif", (16, 16)), ("b.tif", (5, 16, 16))):
        tifffile.imwrite(f"lab/{name}", np.zeros(shape, "u1"))
    for skipped in (0, 3):
        status, _, said = vdenoise("run", "lab", "out", "-r", "--end", "2f", *MEAN)
        assert (status, said.count("is skipped")) == (0, skipped)
    assert tree("out") == ["0.bmp", "0.png", "1.bmp", "1.png", "b.tif"]


def test_several_trees_stay_apart_and_a_bad_clip_stops_nothing(vdenoise):
    shutil.copytree("card/DCIM", "second")
    Path("card/DCIM/100/clip.y4m").write_text("broken")
    status, _, said = vdenoise("run", "card", "second", "out", "-r", "--container", "mkv", *MEAN)
    assert status == 1 and "1 of 5 inputs failed" in said
    assert tree("out") == ["card/DCIM/101/clip.mkv", "card/clip.mkv", "second/100/clip.mkv", "second/101/clip.mkv"]


def test_a_tree_is_never_written_over_itself(vdenoise):
    assert "never overwritten" in vdenoise("run", "card", "card", "-r", "--overwrite", *MEAN)[2]
    assert "must be a folder" in vdenoise("run", "card", "out.mkv", "-r", *MEAN)[2]


@posix_only
def test_links_that_lead_round_are_not_followed(vdenoise):
    Path("card/DCIM/up").symlink_to("../..")
    assert vdenoise("run", "card", "out", "-r", *MEAN)[0] == 0 and tree("out") == CLIPS


def test_a_whole_ome_recording_stays_one(vdenoise):
    Path("ome").mkdir()
    ome_recording(Path("ome"), "C")
    assert vdenoise("run", "ome", "out", "--strength", "0", "--progress", "none")[::2] == (0, "")
    assert (tifffile.imread("out/a.ome.tif") == tifffile.imread("ome/a.ome.tif")).all()


def free(monkeypatch, size):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: shutil._ntuple_diskusage(10**9, 10**9 - size, size))


@pytest.mark.parametrize(
    "output",
    [
        ("out.y4m",),
        ("out.mkv", "--lossless"),
        ("out.tif", "--encoder-option=compression_algo=raw"),
        ("out.mov", "--codec=prores"),
    ],
)
def test_a_dry_run_forecasts_the_disk(vdenoise, output):
    write_y4m(Path("in.y4m"), brightening(60))
    command = ("run", "in.y4m", *output, "--strength", "0")
    forecast = re.search(
        r"disk:   about ([\d.]+) kB for the output and [\d.]+ kB of work", vdenoise(*command, "--dry-run")[1]
    )
    assert vdenoise(*command)[0] == 0
    assert 1000 * float(forecast[1]) == pytest.approx(Path(output[0]).stat().st_size, rel=0.35)


def test_a_disk_that_is_too_small_is_named_before_the_work(vdenoise, monkeypatch):
    size = Path("card/clip.y4m").stat().st_size
    free(monkeypatch, 3 * size)
    assert "fill up" not in vdenoise("run", "card/clip.y4m", "fits.y4m", *MEAN)[2]
    _, out, said = vdenoise("run", "card", "out", "-r", "--dry-run", *MEAN)
    assert "in all: 3 inputs" in out and "the disk will probably fill up" in said
    free(monkeypatch, size)
    assert "the disk will probably fill up" in vdenoise("run", "card/clip.y4m", "large.y4m", *MEAN)[2]


def test_a_disk_that_fills_at_the_end_costs_no_work(vdenoise, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(MovieWriter, "_verify", lambda *_: full(None))
        status, _, said = vdenoise("run", "card/clip.y4m", "out.mkv", *MEAN)
    assert status == 1 and re.fullmatch("vdenoise: .*the disk is full .* segments are kept.*\n", said)
    assert "6 of 6 frames are already done" in vdenoise("run", "card/clip.y4m", "out.mkv", *MEAN[:4])[2]
