"""No command writes over what it reads, however the disk lets a name be spelt."""

import os
import shutil
import sys
import unicodedata
from pathlib import Path, PureWindowsPath

import numpy as np
import pytest

from tests.pipeline.clips import brightening, write_y4m
from vdenoise import OutputError, denoise_file, paths
from vdenoise.video import write_video

CHEAP = ["--config", "chain.yaml", "--sigma", "4"]
COMPOSED, DECOMPOSED = (unicodedata.normalize(form, "été") for form in ("NFC", "NFD"))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("chain.yaml").write_text("stages: [mean]")
    write_y4m(tmp_path / "clip.y4m", brightening(3))
    for name in ("camera", "other"):
        Path(name).mkdir()
        write_video(Path(name, "IMG_%04d.PNG"), np.random.default_rng(0).uniform(0, 255, (3, 16, 16, 3)))
    write_video(Path(f"{DECOMPOSED}%d.png"), np.zeros((2, 16, 16, 3)))


@pytest.fixture
def lenient_disk(monkeypatch):
    """Names are looked up as on a Mac."""
    stat = os.stat

    def spelling(name):
        return unicodedata.normalize("NFC", name).lower()

    def stored(path):
        if os.path.lexists(path) or not (parent := stored(path.parent)).is_dir():
            return path
        return next((one for one in parent.iterdir() if spelling(one.name) == spelling(path.name)), path)

    monkeypatch.setattr(os, "stat", lambda p, **how: stat(p if isinstance(p, int) else stored(Path(p)), **how))
    if not Path("CLIP.Y4M").exists() or not Path(f"{COMPOSED}1.png").exists():
        pytest.skip("this Python does not look files up through os.stat")


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize("overwrite", [[], ["--overwrite"]])
@pytest.mark.parametrize(
    "command",
    [
        ["run", "camera/IMG_%04d.PNG", "camera/IMG_%04d.png", *CHEAP],
        ["run", "camera", "camera/img_####.png", *CHEAP],
        ["run", f"{DECOMPOSED}%d.png", f"{COMPOSED}%d.png", *CHEAP],
        ["run", "clip.y4m", "CLIP.y4m", *CHEAP],
        ["run", "other", "camera/img_%04d.png", "--guide", "camera", *CHEAP],
        ["add-noise", "camera", "camera/img_%04d.png", "--sigma", "5"],
    ],
    ids=lambda command: ascii(command[:3]),
)
def test_another_spelling_of_an_input_is_refused(vdenoise, lenient_disk, command, overwrite):
    before = contents()
    status, _, said = vdenoise(*command, *overwrite)
    assert status == 1 and ("is also an input" in said or (not overwrite and "exists" in said))
    assert contents() == before


def test_another_spelling_of_an_earlier_output_needs_overwrite(vdenoise, lenient_disk):
    status, _, said = vdenoise("run", "other", "camera/img_%04d.png", *CHEAP)
    assert status == 1 and "--overwrite replaces it" in said


def test_names_that_the_disk_tells_apart_stay_apart(vdenoise):
    if Path("CLIP.y4m").exists():
        pytest.skip("this disk ignores letter case")
    shutil.copy("clip.y4m", "other/CLIP.y4m")
    assert vdenoise("run", "camera/IMG_%04d.PNG", "camera/IMG_%04d.png", *CHEAP)[0] == 0
    assert vdenoise("run", "clip.y4m", "other/CLIP.y4m", "out", *CHEAP)[0] == 0
    assert len(list(Path("camera").iterdir())) == 6 and len(list(Path("out").iterdir())) == 2


def test_two_results_never_share_a_file(vdenoise, lenient_disk):
    shutil.copy("clip.y4m", "other/CLIP.y4m")
    assert "would both become" in vdenoise("run", "clip.y4m", "other/CLIP.y4m", "out", "--overwrite", *CHEAP)[2]
    assert "different names" in vdenoise("noise", "clip.y4m", "--plot", "a.png", "--save", "other/../A.png")[2]


def test_a_batch_spares_the_images_of_its_other_inputs(vdenoise):
    shutil.copytree("camera", "out/other")
    before = {path: content for path, content in contents().items() if path.parts[0] == "out"}
    status, _, said = vdenoise("run", "other", "out/other/IMG_%04d.PNG", "out", "--overwrite", *CHEAP)
    assert status == 1 and "is also an input" in said
    assert before.items() <= contents().items()


def test_configs_and_redirected_input_are_inputs_too(vdenoise, monkeypatch):
    os.link("chain.yaml", "linked.mkv")
    with pytest.raises(OutputError, match="is also an input"):
        denoise_file("clip.y4m", "linked.mkv", config="chain.yaml", sigma=4, overwrite=True)
    with Path("clip.y4m").open() as redirected:
        monkeypatch.setattr(sys, "stdin", redirected)
        assert "is also an input" in vdenoise("run", "-", "clip.y4m", "--overwrite", *CHEAP)[2]


def test_a_drive_that_does_not_number_its_files(monkeypatch):
    stat = os.stat
    monkeypatch.setattr(os, "stat", lambda *a, **k: os.stat_result((stat(*a, **k)[0], 0, *stat(*a, **k)[2:])))
    paths.refuse_overwriting([Path("chain.yaml")], [Path("clip.y4m")])
    with pytest.raises(OutputError, match="is also an input"):
        paths.refuse_overwriting([Path("camera/../clip.y4m")], [Path("clip.y4m")])


@pytest.mark.parametrize("name", ["NUL.mkv", r"C:\shots\aux\a.mp4", "com1 .tar.mov", "clip.mp4:clean.mkv", "why?.mp4"])
def test_names_that_windows_reserves(monkeypatch, name):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        paths.refuse_reserved(PureWindowsPath(r"\\?\C:\console\..\null.mkv"))
        with pytest.raises(OutputError, match="Windows"):
            paths.refuse_reserved(PureWindowsPath(name))


@pytest.mark.parametrize("overwrite", [[], ["--overwrite"]])
@pytest.mark.parametrize("command", [["run", *CHEAP], ["add-noise", "--sigma", "5"], ["preview", *CHEAP]], ids=str)
def test_an_input_is_not_reached_through_a_folder_that_does_not_exist(vdenoise, command, overwrite):
    before = contents()
    for source, output in (
        ("clip.y4m", "absent/../clip.y4m"),
        ("camera/IMG_0001.PNG", "camera/absent/../IMG_0001.PNG"),
    ):
        assert vdenoise(command[0], source, output, *command[1:], *overwrite)[0] == 1
    assert vdenoise(command[0], "camera", "absent/../camera/IMG_%04d.PNG", *command[1:], *overwrite)[0] in (1, 2)
    assert contents() == before
