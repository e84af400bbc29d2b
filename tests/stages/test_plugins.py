"""Stages from other packages: the manual's examples, installed for real, and plugins with faults."""

import os
import subprocess
import sys
from pathlib import Path
from typing import ClassVar

import numpy as np
import pytest
from distributed import Client, LocalCluster
from pydantic import Field, field_validator

import vdenoise
from benchmarks.group_models import example
from tests.stages.footage import pan, psnr, with_noise
from tests.stages.running import run_clip
from vdenoise.errors import ConfigError
from vdenoise.pipeline.config.chain import load_chain
from vdenoise.plugin import Filter

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    source, target = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("installed")
    (source / "pyproject.toml").write_text(example("toml"))
    (source / "vdenoise_extras.py").write_text(example("python"))
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check", "--no-cache-dir"]
    subprocess.run([sys.executable, "-m", "pip", "install", "-q", *offline, "--target", target, source], check=True)
    return target


def test_the_examples_run_from_yaml_on_threads_and_on_a_cluster(installed, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(installed)
    config = tmp_path / "extras.yaml"
    config.write_text(example("yaml"))
    clean = pan(5, 32, 32)
    frames = with_noise(clean, 15) / 255
    result = vdenoise.denoise(frames, sigma=15, config=config)
    assert psnr(result * 255, clean) > psnr(frames * 255, clean) + 6
    on_loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": str(tmp_path)}
    with LocalCluster(n_workers=1, threads_per_worker=1, **on_loopback) as cluster, Client(cluster) as client:
        np.testing.assert_array_equal(vdenoise.denoise(frames, sigma=15, config=config, client=client), result)


def test_the_command_line_shows_an_examples_manual(installed):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(installed), str(ROOT)]), "COLUMNS": "200"}
    command = [sys.executable, "-m", "vdenoise", "stages", "lowrank"]
    shown = subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stdout
    assert "Shrinks the singular values" in shown
    assert "Higher is smoother" in shown


class Recorder(Filter):
    needs_estimate: ClassVar[bool] = True
    seen: ClassVar[list] = []
    frames: int = Field(2, ge=0)

    @field_validator("frames")
    @classmethod
    def _not_thirteen(cls, frames):
        if frames == 13:
            raise ValueError("that is unlucky")
        return frames

    @property
    def reach(self):
        return self.frames

    def denoise(self, frame):
        self.seen.append(frame)
        return [plane.astype(np.float64) + 1 for plane in frame.estimate]


class Faulty(Filter):
    fault: str

    def denoise(self, frame):
        (plane,) = frame.noisy
        if self.fault == "writes":
            plane[:] = 0
        return {"nan": [plane * np.nan], "shape": [plane[1:]], "bare": plane, "nothing": None}[self.fault]


class Empty(Filter):
    pass


class Shadowing(Recorder):
    cost: int = 1


def chain_of(*stages):
    return load_chain(config={"stages": list(stages)})


def test_a_filter_sees_its_frame_and_the_neighbours_within_reach(offer):
    offer("extra", "recorder = HERE:Recorder")
    frames = [tuple(np.full((size, size), index, np.float32) for size in (4, 2, 2)) for index in range(4)]
    Recorder.seen.clear()
    result = run_clip(["recorder"], frames, 3, guide=[tuple(plane + 10 for plane in frame) for frame in frames])
    assert [frame[2][0, 0] for frame in result] == [11, 12, 13, 14]
    assert result[0][0].dtype == np.float32
    second = next(frame for frame in Recorder.seen if frame.noisy[0][0, 0] == 1)
    assert second.sigma == (3, 3, 3)
    assert [(offset, other.estimate[1][0, 0]) for offset, other in second.neighbours.items()] == [
        (-1, 10),
        (1, 12),
        (2, 13),
    ]


@pytest.mark.parametrize(
    ("stages", "message"),
    [
        (["recorder"], "'recorder' needs an estimate"),
        (["box", {"recorder": {"frames": -1}}], "recorder.frames is -1"),
        (["box", {"recorder": {"frames": 13}}], "recorder.frames is 13: that is unlucky"),
        (["box", {"recorder": {"frames": 65}}], "from 0 to 64"),
        (["box", {"recorder": {"frame": 1}}], "did you mean 'frames'"),
        (["recordr"], "did you mean 'recorder'"),
        (["os:system"], "unknown stage"),
    ],
)
def test_its_settings_are_checked_with_the_chain(offer, stages, message):
    offer("extra", "recorder = HERE:Recorder")
    with pytest.raises(ConfigError, match=message):
        chain_of(*stages)


@pytest.mark.parametrize(
    ("target", "cause"),
    [
        ("no_such_module:Thing", "No module named 'no_such_module'"),
        ("HERE:Absent", "has no attribute 'Absent'"),
        ("HERE:chain_of", "not a subclass of vdenoise.plugin.Filter"),
        ("HERE:Empty", "has no denoise method"),
        ("HERE:Shadowing", "a setting cannot be called 'cost'"),
    ],
)
def test_a_broken_plugin_breaks_only_the_chains_that_name_it(offer, target, cause):
    offer("extra", f"broken = {target}", "recorder = HERE:Recorder")
    with pytest.raises(ConfigError, match=f"'broken' of the package 'extra' cannot be loaded: .*{cause}"):
        chain_of("broken")
    assert chain_of("box", "recorder").names == ("box", "recorder")


def test_names_that_clash(offer, caplog):
    offer("first", "twice = HERE:Recorder", "box = HERE:Recorder")
    offer("second", "Twice = HERE:Recorder")
    with pytest.raises(ConfigError, match="offered by the package 'first' and the package 'second'"):
        chain_of("box", "twice")
    assert chain_of("box").stages[0].radius == 3
    assert "'box' of the package 'first' is ignored" in caplog.text


def test_damaged_metadata_leaves_the_built_in_stages(offer, caplog):
    offer("extra", "a line that names nothing")
    assert chain_of("box").names == ("box",)
    assert "entry_points.txt is damaged" in caplog.text


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("writes", "failed: ValueError: .*read-only"),
        ("nothing", "failed: TypeError"),
        ("nan", "returned NaN"),
        ("shape", r"must return planes of shapes \[\(6, 6\)\], not \[\(5, 6\)\]"),
        ("bare", "must return planes of shapes"),
    ],
)
def test_a_fault_while_running_names_the_stage(offer, fault, message):
    offer("extra", "faulty = HERE:Faulty")
    with pytest.raises(ConfigError, match=f"'faulty' {message}"):
        vdenoise.denoise(np.ones((1, 6, 6), np.uint8), sigma=1, config={"stages": [{"faulty": {"fault": fault}}]})
