"""Programs written against a release keep working, and what it stored opens. Each folder is a release's work."""

import json
import os
import shutil
from pathlib import Path

import av
import numpy as np
import pytest
import yaml

import vdenoise as package
from tests.cli.commands import vdenoise  # noqa: F401
from tests.released.surface import broken, surface
from vdenoise.pipeline.config.chain import load_chain

HERE = Path(__file__).parent


def stored(name):
    return pytest.mark.parametrize("path", sorted(HERE.glob(f"*/{name}")), ids=lambda path: path.parent.name)


def write_ramp(path, frames, offset=0):
    """The input that the stored files were made from."""
    planes = (np.arange(frames * 24).reshape(frames, 24) * 7 + offset) % 200 + 20
    path.write_bytes(
        b"YUV4MPEG2 W4 H4 F25:1 Ip C420jpeg\n" + b"".join(b"FRAME\n" + bytes(row) for row in planes.tolist())
    )
    os.utime(path, (1_700_000_000,) * 2)
    return path


def keys(value, within=""):
    if isinstance(value, dict):
        return {key for name, inner in value.items() for key in keys(inner, f"{within}/{name}")}
    return keys(value[0], within) if isinstance(value, list) and value else {within}


@stored("surface.json")
def test_no_name_parameter_flag_or_setting_has_gone_or_changed(path):
    assert broken(json.loads(path.read_text()), surface()) == []


def test_a_removal_or_a_change_is_a_break_and_an_addition_is_none():
    promised = {"--gone": True, "default": 1, "narrower maximum": 9, "wider minimum": 1, "lifted maximum": 9}
    present = {"--new": True, "default": 2, "narrower maximum": 8, "wider minimum": 0}
    assert broken(promised, present) == ["--gone", "default", "narrower maximum"]


@stored("config.yaml")
def test_a_config_opens_with_every_setting(path):
    entries = yaml.safe_load(path.read_text())["stages"]
    for entry, loaded in zip(entries, load_chain(config=path).as_config()["stages"], strict=True):
        ((name, settings),) = entry.items()
        assert settings.items() <= loaded[name].items()


@stored("profile.json")
def test_a_noise_profile_opens_whole_and_is_used(path):
    profile, (plane,) = package.NoiseProfile.load(path), json.loads(path.read_text())["planes"]
    for name, value in plane.items():
        np.testing.assert_allclose(getattr(profile, name)[0], value, rtol=1e-5)
    noisy = np.random.default_rng(0).normal(0.5, plane["sigma"] / 255, (1, 32, 32))
    assert package.denoise(noisy, noise=path, config={"stages": ["wavelet"]}).std() < noisy.std() / 2


@stored("out.y4m.vdenoise")
def test_saved_work_is_resumed(path, tmp_path, monkeypatch):
    """Two of four segments are saved. One of them is made again, to check the other release's work."""
    monkeypatch.setitem(av.library_versions, "libavcodec", (62, 28, 103))  # Saved work is keyed on it.
    source, output = write_ramp(tmp_path / "in.y4m", 900), tmp_path / "out.y4m"
    shutil.copytree(path, tmp_path / path.name)
    assert package.denoise_file(source, output, config={"stages": ["box"]}, strength=0).resumed == 225
    assert output.read_bytes().partition(b"\n")[2] == source.read_bytes().partition(b"\n")[2]


@stored("comparison.json")
def test_a_comparison_has_the_keys_and_scores_that_it_had(path, tmp_path, vdenoise):  # noqa: F811
    clips = (str(write_ramp(tmp_path / f"{offset}.y4m", 2, offset)) for offset in (0, 3))
    then, now = json.loads(path.read_text()), json.loads(vdenoise("compare", *clips, "--json")[1])
    assert keys(then) <= keys(now)
    assert (now["format"], now["psnr"]) == (then["format"], pytest.approx(then["psnr"], abs=1e-3))


@stored("progress.jsonl")
def test_progress_events_have_the_keys_that_they_had(path, tmp_path, vdenoise):  # noqa: F811
    def event_keys(lines):
        return {(event["event"], key) for event in map(json.loads, lines.splitlines()) for key in event}

    run = ["run", str(write_ramp(tmp_path / "in.y4m", 2)), str(tmp_path / "out.y4m"), "--strength", "0"]
    first, again = (vdenoise(*run, "--frame-rate", "24", "--progress", "json") for _ in range(2))
    assert (first[0], again[0]) == (0, 1)
    assert event_keys(path.read_text()) <= event_keys(first[2] + again[2])
