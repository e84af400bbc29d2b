import json
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import yaml

from tests.pipeline.clips import HEIGHT, brightening, read, write_y4m
from tests.pipeline.processes import ROOT
from tests.systems import IS_WINDOWS, linux_only, posix_only
from vdenoise import __version__
from vdenoise.pipeline.config.chain import load_chain
from vdenoise.pipeline.config.presets import preset_names
from vdenoise.stages.registry import stage_names

MEAN = ("--config", "mean.yaml", "--sigma", "4")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_y4m(tmp_path / "in.y4m", brightening(12))
    (tmp_path / "mean.yaml").write_text("stages: [mean]")
    return tmp_path


def test_a_run_is_quiet_in_a_log_and_ends_with_a_summary(vdenoise, folder):
    status, out, said = vdenoise("run", "in.y4m", "out.mkv", *MEAN, "--set", "mean.radius=3", "--lossless")
    assert (status, out) == (0, "")
    assert [line.split()[0] for line in said.splitlines()] == ["noise:", "speed:", "size:", "output:"]
    assert read(folder / "out.mkv")[:, HEIGHT:].std() < 2.2
    assert vdenoise("run", "in.y4m", "quiet.mkv", *MEAN, "--progress", "none") == (0, "", "")
    assert "  mean  " in vdenoise("run", "in.y4m", "stats.mkv", *MEAN, "--stats")[2]


def test_progress_as_json_lines(vdenoise):
    events = list(map(json.loads, vdenoise("run", "in.y4m", "out.mkv", *MEAN, "--progress", "json")[2].splitlines()))
    assert [(event["event"], event["done"], event["total"]) for event in (events[0], events[-2])] == [
        ("progress", 0, 12),
        ("progress", 12, 12),
    ]
    assert (events[-1]["event"], events[-1]["frames"]) == ("done", 12)
    assert {event["input"] for event in events} == {"in.y4m"}
    assert json.loads(vdenoise("run", "in.y4m", "out.mkv", *MEAN, "--progress", "json")[2])["event"] == "error"


@posix_only
def test_a_terminal_gets_a_bar(processes, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    ours, theirs = os.openpty()
    process, shown = processes.vdenoise("run", "in.y4m", "out.mkv", *MEAN, stderr=theirs), b""
    os.close(theirs)
    with suppress(OSError):  # Linux reports a closed terminal as an error.
        while part := os.read(ours, 4096):
            shown += part
    os.close(ours)
    assert process.wait(60) == 0
    assert b"100%, 12 of 12 frames" in shown


def test_a_pipe_flows_through_several_segments(vdenoise, processes, folder):
    source = write_y4m(folder / "long.y4m", brightening(610))
    assert vdenoise("run", "long.y4m", "file.y4m", *MEAN, "--start", "5")[0] == 0
    piped = processes.vdenoise("run", "-", "-", *MEAN, "--start", 5, stdin=subprocess.PIPE, text=False)
    (folder / "piped.y4m").write_bytes(piped.communicate(source.read_bytes(), timeout=60)[0])
    assert piped.returncode == 0
    np.testing.assert_array_equal(read(folder / "piped.y4m"), read(folder / "file.y4m"))


@pytest.mark.parametrize("name", ["card", "card/*.y4m"])
def test_a_folder_of_clips_is_a_batch_that_can_be_repeated(vdenoise, folder, name):
    (folder / "card").mkdir()
    for clip in ("C1", "C2"):
        write_y4m(folder / "card" / f"{clip}.y4m", brightening(3))
        (folder / "card" / f"{clip}.jpg").write_text("a thumbnail")
    assert vdenoise("run", name, "clean", *MEAN)[0] == 0
    (folder / "clean" / "C2.y4m").unlink()
    status, _, said = vdenoise("run", name, "clean", *MEAN)
    assert status == 0 and "C1.y4m exists, and is skipped" in said
    assert sorted(path.name for path in (folder / "clean").iterdir()) == ["C1.y4m", "C2.y4m"]


def test_a_batch_counts_its_files_and_can_choose_their_container(vdenoise, folder):
    write_y4m(folder / "b.take.y4m", brightening(3))
    status, _, said = vdenoise("run", "in.y4m", "b.take.y4m", "clean", "--container", ".MKV", *MEAN)
    assert status == 0 and said.startswith("file 1 of 2: in.y4m\n") and "file 2 of 2: b.take.y4m\n" in said
    assert sorted(path.name for path in (folder / "clean").iterdir()) == ["b.take.mkv", "in.mkv"]
    assert "file 1" not in vdenoise("run", "in.y4m", "one", "--container", "mp4", *MEAN)[2]
    assert len(read(folder / "one" / "in.mp4")) == 12


def test_a_run_says_how_it_read_a_bare_number(vdenoise):
    assert "--start 5 is read as frame 5" in vdenoise("run", "in.y4m", "out.mkv", "--start", "5", *MEAN)[2]


def test_a_run_ends_with_both_sizes(vdenoise, folder):
    said = vdenoise("run", "in.y4m", "out.y4m", *MEAN)[2]
    assert "size:   27.8 kB in, 27.8 kB out (100%)" in said
    done = json.loads(vdenoise("run", "in.y4m", "out/%d.png", *MEAN, "--end=6", "--progress=json")[2].splitlines()[-1])
    assert done["input_bytes"] == pytest.approx((folder / "in.y4m").stat().st_size / 2, abs=1)
    assert done["output_bytes"] == sum(path.stat().st_size for path in (folder / "out").iterdir())


def test_a_clean_clip_is_called_so_before_the_work(vdenoise, folder):
    clean = np.full_like(brightening(12), 100)
    write_y4m(folder / "clean.y4m", clean)
    write_y4m(folder / "titled.y4m", np.concatenate([clean[:4], brightening(12)]))
    names = ("clean.y4m", "titled.y4m", "in.y4m")
    said = [vdenoise("run", name, "out.mkv", "--config", "mean.yaml", "--dry-run")[2] for name in names]
    assert ["next to no noise" in each for each in said] == [True, False, False]


def test_help_lists_the_options_in_groups(vdenoise):
    lines = vdenoise("run", "--help")[1].splitlines()
    assert lines[0] == "Usage: vdenoise run IN... OUT [OPTIONS]"
    assert lines.index("Output:") < [line.split()[:1] for line in lines].index(["--crf"]) < lines.index("Machines:")


def test_a_forgotten_command_is_offered(vdenoise):
    assert "vdenoise run in.y4m" in vdenoise("in.y4m", "out.mp4")[2]


def test_one_bad_input_does_not_stop_the_rest(vdenoise, folder):
    (folder / "bad.mp4").write_text("not a video")
    odd = write_y4m(folder / ("a b%dé.y4m" if IS_WINDOWS else "a b%d:é.y4m"), brightening(3)).name
    status, _, said = vdenoise("run", "in.y4m", "bad.mp4", odd, "clean", *MEAN)
    assert status == 1 and "bad.mp4" in said and said.endswith("1 of 3 inputs failed\n")
    assert sorted(path.name for path in (folder / "clean").iterdir()) == [odd, "in.y4m"]
    assert vdenoise("run", "in.y4m", "single/", *MEAN)[0] == 0
    assert len(read(folder / "single" / "in.y4m")) == 12


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("missing.mp4 out.mp4", "missing.mp4 does not exist"),
        ("in.y4m", "name the output too"),
        ("in.y4m in.y4m --overwrite", "never overwritten"),
        ("in.y4m . --overwrite", "never overwritten"),
        ("in.y4m no/such/out.mp4", str(Path("no/such"))),
        ("in.y4m mean.yaml out.mp4", "must be a folder"),
        ("in.y4m ./in.y4m clean", "would both become"),
        ("in.y4m clean/ --container mvk", "unknown container"),
        ("in.y4m out.mp4 --container mkv", "for an output folder"),
        ("in.y4m out.mp4 --preset fast", "a preset or a config, not both"),
        ("in.y4m out.mp4 --strength -1", "strength must be a number from 0 to 10"),
        ("in.y4m out.mp4 --strength much", "--strength"),
        ("in.y4m out.mp4 --sigam 3", "--sigma"),
        ("in.y4m mean.yaml clean/ --codec h246", "did you mean 'h264'"),
        ("in.y4m mean.yaml clean/ --pix-fmt yuv42op", "unknown pixel format"),
        ("in.y4m out.mp4 --frame-rate banana", "the frame rate is 'banana'"),
        ("in.y4m out.mp4 --codec prores", "try .mov"),
        ("in.y4m out.mp4 --start 0.2 --end 3", "a whole number is a frame"),
        ("in.y4m out.mp4 --workers 0", "workers must be"),
        ("in.y4m out.mp4 --memory 10MB", "memory is capped"),
        ("in.y4m out.mp4 --work-dir in.y4m/work", "cannot write in"),
        ("in.y4m out.mp4 --encoder-option slow", "write KEY=VALUE"),
        ("in.y4m out.mp4 --noise mean.yaml", "mean.yaml"),
        ("in.y4m out.mp4 --scheduler-file none.json --local-cluster 2", "only one of"),
    ],
)
def test_a_mistake_gets_one_line_and_leaves_nothing(vdenoise, folder, arguments, message):
    status, out, said = vdenoise("run", *arguments.split(), "--config", "mean.yaml")
    assert status in (1, 2) and not out and message in said and said.count("\n") == 1
    assert sorted(path.name for path in folder.iterdir()) == ["in.y4m", "mean.yaml"]


def test_a_dry_run_prints_the_plan_and_writes_nothing(vdenoise, folder):
    status, out, _ = vdenoise("run", "in.y4m", "clean/", "--dry-run")
    assert status == 0 and "48x32 yuv420p" in out and "preset balanced" in out and "12 frames in 1 segment" in out
    assert not (folder / "clean").exists()


@linux_only
def test_a_name_that_is_not_text_is_printed(vdenoise, folder):
    name = os.fsdecode(b"caf\xe9.y4m")
    (folder / "in.y4m").rename(folder / name)
    status, out, _ = vdenoise("run", name, "out.mkv", "--dry-run")
    assert status == 0 and "caf" in out


def test_images_that_guide_or_lie_beside_the_output_are_safe(vdenoise, folder):
    for name in ("noisy", "guide"):
        assert vdenoise("run", "in.y4m", f"{name}/%02d.png", "--strength", "0")[0] == 0
    assert "never overwritten" in vdenoise("run", "noisy", "guide", "--guide", "guide", "--overwrite", *MEAN)[2]
    assert "other numbers (10)" in vdenoise("run", "noisy", "guide", "--end", "2", "--overwrite", *MEAN)[2]


def test_a_video_keeps_its_rate_and_says_so(vdenoise):
    assert "keeps its own frame rate" in vdenoise("run", "in.y4m", "out.mkv", "--frame-rate", "24", *MEAN)[2]


def test_a_saved_profile_serves_another_run(vdenoise, folder):
    status, out, _ = vdenoise("noise", "in.y4m", "--json", "--save", "camera.json", "--plot", "camera.png")
    assert status == 0 and json.loads(out) == json.loads((folder / "camera.json").read_text())
    assert (folder / "camera.png").read_bytes().startswith(b"\x89PNG")
    assert "exists" in vdenoise("noise", "in.y4m", "--save", "camera.json")[2]
    assert "never overwritten" in vdenoise("noise", "in.y4m", "--save", "in.y4m", "--overwrite")[2]
    assert vdenoise("run", "in.y4m", "out.y4m", "--config", "mean.yaml", "--noise", "camera.json")[0] == 0
    assert read(folder / "out.y4m")[:, HEIGHT:].std() < 2.5


def test_presets_and_stages_are_listed_and_explained(vdenoise):
    for command, names in (("presets", preset_names()), ("stages", stage_names())):
        assert [line.split()[0] for line in vdenoise(command)[1].splitlines() if line[0] != " "] == names
    assert load_chain(config=yaml.safe_load(vdenoise("presets", "Best")[1])).stages == load_chain("best").stages
    assert "radius: 2    (0 to 8)" in vdenoise("stages", "mean")[1]
    assert all(vdenoise("stages", name)[0] == 0 for name in stage_names())
    assert "did you mean 'vnlb'?" in vdenoise("stages", "vnbl")[2]
    assert vdenoise("--version") == (0, f"vdenoise {__version__}\n", "")


def test_the_schema_covers_every_stage_and_its_settings(vdenoise):
    schema = json.loads(vdenoise("schema")[1])
    names, with_settings = schema["properties"]["stages"]["items"]["anyOf"]
    assert names["enum"] == list(with_settings["properties"]) == stage_names()
    mean = schema["$defs"][with_settings["properties"]["mean"]["anyOf"][0]["$ref"].rpartition("/")[2]]
    assert mean["properties"]["radius"]["maximum"] == 8 and mean["additionalProperties"] is False


def test_the_shell_completes_preset_names(vdenoise, monkeypatch):
    for name, value in {"_VDENOISE_COMPLETE": "complete_bash", "COMP_WORDS": "vdenoise run --preset ba"}.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setenv("COMP_CWORD", "3")
    assert vdenoise()[1].split() == ["balanced"]


def test_help_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "vdenoise", "run", "--help"]
    shown = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in shown.stderr.splitlines()}
    assert "--preset" in shown.stdout and "typer" in loaded
    assert not loaded & {"numpy", "numba", "av", "cv2", "dask"}
