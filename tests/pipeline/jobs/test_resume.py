import json
import signal

import numpy as np
import pytest

from tests.cli.commands import vdenoise  # noqa: F401
from tests.pipeline import stages
from tests.pipeline.clips import GatedJob, brightening, read, write_y4m
from tests.pipeline.processes import wait_until
from tests.systems import posix_only
from tests.video.clips import write_clip
from vdenoise import OutputError, denoise_file
from vdenoise.pipeline.segments import state


@pytest.fixture
def job(tmp_path):
    return GatedJob(tmp_path)


@pytest.fixture
def interrupted(job, monkeypatch):
    return _interrupt(job, monkeypatch)


@pytest.fixture
def from_first_release(job, monkeypatch):
    """The same, as 0.1.0 left it."""
    with monkeypatch.context() as patch:
        patch.setattr("vdenoise.pipeline.segments.state.__version__", "0.1.0")
        _interrupt(job, monkeypatch)
    for path in job.saved():
        record = json.loads(path.read_text())
        path.write_text(
            json.dumps({key: record[key] for key in ("version", "key", "frames", "sha256", "sigma", "noise")})
        )
    return job


def _interrupt(job, monkeypatch):
    """The job, after its disk filled up on the fifth segment."""
    save = state.Store.save

    def failing(store, segment, temporary, outcome):
        if segment.index == 4:
            raise OSError(28, "No space left on device")
        save(store, segment, temporary, outcome)

    with monkeypatch.context() as patch:
        patch.setattr(state.Store, "save", failing)
        with pytest.raises(OutputError, match="No space left"):
            denoise_file(job.source, job.output, workers=1, **job.options)
    assert len(job.saved()) == 4 and not job.output.exists()
    return job


@pytest.mark.parametrize("name", ["kill", *(pytest.param(name, marks=posix_only) for name in ("SIGINT", "SIGTERM"))])
def test_a_stopped_run_goes_on_and_repeats_only_the_segment_in_flight(job, processes, tmp_path, name):
    job.hold_after(105)
    first = processes.vdenoise(*job.command, "--work-dir", "work")
    wait_until(lambda: job.held_processes() and len(job.saved()) == 4)
    with pytest.raises(OutputError, match="another run"):
        denoise_file(job.source, job.output, **job.options)
    number = getattr(signal, name, None)
    first.send_signal(number) if number else first.kill()  # The held stage does not return, like one that is compiling.
    said = first.communicate(timeout=30)[1]
    if number:
        assert (first.returncode, said) == (128 + number, "vdenoise: stopped; run the same command again to continue\n")
    assert not job.output.exists()

    job.let_go()
    job.take_log()
    assert denoise_file(job.source, job.output, work_dir=tmp_path / "work", **job.options).resumed == 96
    assert job.take_log().total() == 96
    np.testing.assert_array_equal(read(job.output), job.expected())
    assert not list((tmp_path / "work").iterdir()) and not list(tmp_path.glob(".*"))


def _flip_a_byte(record):
    content = bytearray(record.with_suffix(".segment").read_bytes())
    content[len(content) // 2] ^= 1
    record.with_suffix(".segment").write_bytes(content)


def _swap_in_another_segment(record):
    for suffix in (".json", ".segment"):
        record.with_suffix(suffix).write_bytes(record.with_name(f"000000{suffix}").read_bytes())


@pytest.mark.parametrize(
    "damage",
    [
        _flip_a_byte,
        _swap_in_another_segment,
        lambda record: record.with_suffix(".segment").unlink(),
        lambda record: record.write_bytes(b"\xff{"),
        lambda record: record.write_text("[]"),
        lambda record: record.write_text(json.dumps(json.loads(record.read_text()) | {"version": 99})),
    ],
)
def test_damaged_state_is_redone(interrupted, damage, caplog):
    job = interrupted
    damage(job.saved()[2])
    assert denoise_file(job.source, job.output, **job.options).resumed == 72
    assert "frames 48 to 71 are damaged" in caplog.text
    np.testing.assert_array_equal(read(job.output), job.expected())


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"sigma": 5}, "with other denoising settings"),
        ({"grain": 0.1}, "with other denoising settings"),
        ({"overrides": {"mean.scale": 2}}, "with other denoising settings"),
        ({"crf": 30}, "with other output settings or another FFmpeg"),
        ("input", "on another input"),
    ],
    ids=str,
)
def test_stale_state_is_not_used(interrupted, change, reason, caplog):
    job = interrupted
    if change == "input":
        write_y4m(job.source, brightening(192, seed=1))
    options = job.options | (change if isinstance(change, dict) else {})
    assert denoise_file(job.source, job.output, **options).resumed == 0
    assert f"holds work {reason}; starting afresh" in caplog.text
    assert not list(job.output.parent.glob("*.vdenoise"))


def test_a_mistaken_run_does_not_destroy_the_saved_work(interrupted):
    job = interrupted
    with pytest.raises(ZeroDivisionError):
        denoise_file(job.source, job.output, **job.options, strength=2, progress=lambda progress: 1 / 0)
    assert denoise_file(job.source, job.output, **job.options, workers=3).resumed == 96


def test_an_earlier_release_is_taken_over_if_it_gave_the_same_results(from_first_release):
    job = from_first_release
    job.take_log()
    reports = []
    assert denoise_file(job.source, job.output, **job.options, progress=reports.append).resumed == 72
    assert job.take_log().total() == 192 - 72
    assert [one.done for one in reports] == sorted(one.done for one in reports) and reports[-1].done == 192
    np.testing.assert_array_equal(read(job.output), job.expected())
    assert not list(job.output.parent.glob("*.vdenoise"))


@pytest.mark.parametrize(("sigma", "reason"), [(4, "gives other results"), (5, "with other settings")])
def test_other_results_of_an_earlier_release_stay_unused_until_the_end(
    from_first_release, monkeypatch, caplog, sigma, reason
):
    job, run = from_first_release, stages.Mean.run
    theirs = {path: path.read_bytes() for path in job.saved()[0].parent.iterdir()}
    monkeypatch.setattr(stages.Mean, "run", lambda stage, window: run(stage.model_copy(update={"scale": 9}), window))
    options = job.options | {"sigma": sigma}
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr("vdenoise.pipeline.jobs.files.Stitcher", lambda *_: 1 / 0)
        denoise_file(job.source, job.output, **options)
    assert all(words in caplog.text for words in ("vdenoise 0.1.0", reason, "starting afresh"))
    assert {path: path.read_bytes() for path in theirs} == theirs
    denoise_file(job.source, job.output, **options)
    assert not list(job.output.parent.glob("*.vdenoise"))
    denoise_file(job.source, fresh := job.output.with_stem("fresh"), **options)
    np.testing.assert_array_equal(read(job.output), read(fresh))


def test_only_our_own_work_is_removed_at_the_end(interrupted):
    job = interrupted
    (notes := job.saved()[0].parents[1] / "notes.txt").touch()
    denoise_file(job.source, job.output, **job.options)
    assert list(notes.parent.iterdir()) == [notes]


def test_a_dry_run_mentions_saved_work_and_leaves_it(interrupted, vdenoise):  # noqa: F811
    command = [*map(str, interrupted.command), "--dry-run"]
    assert "saved:  96 of 192 frames are in" in vdenoise(*command)[1]
    status, out, said = vdenoise(*command, "--strength", "2")
    assert status == 0 and "saved:" not in out and "holds work with other denoising settings" in said
    assert len(interrupted.saved()) == 4


def test_the_default_quality_gives_the_same_bytes_after_resuming_on_other_workers(job, monkeypatch, tmp_path):
    job.source = write_clip(tmp_path / "in.mp4", count=192, options={"crf": "16"})
    job.output = tmp_path / "out.mp4"
    whole = denoise_file(job.source, tmp_path / "whole.mp4", workers=1, **job.options)
    assert denoise_file(job.source, _interrupt(job, monkeypatch).output, workers=3, **job.options).resumed == 96
    assert job.output.read_bytes() == whole.output.read_bytes()
