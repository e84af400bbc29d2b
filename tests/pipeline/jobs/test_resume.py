import json
import signal

import numpy as np
import pytest

from tests.pipeline.clips import GatedJob, brightening, read, write_y4m
from tests.pipeline.processes import wait_until
from vdenoise import OutputError, denoise_file
from vdenoise.pipeline.tasks import state


@pytest.fixture
def job(tmp_path):
    return GatedJob(tmp_path)


@pytest.fixture
def interrupted(job, monkeypatch):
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


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT, signal.SIGTERM])
def test_a_stopped_run_goes_on_and_repeats_only_the_segment_in_flight(job, processes, tmp_path, number):
    job.hold_after(105)
    first = processes.vdenoise(*job.command, "--work-dir", "work")
    wait_until(lambda: job.held_processes() and len(job.saved()) == 4)
    with pytest.raises(OutputError, match="another run"):
        denoise_file(job.source, job.output, **job.options)
    first.send_signal(number)  # The held stage does not return, like one that is compiling.
    said = first.communicate(timeout=30)[1]
    if number != signal.SIGKILL:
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
    "change", [{"sigma": 5}, {"grain": 0.1}, {"crf": 30}, {"overrides": {"mean.scale": 2}}, "input", "version"], ids=str
)
def test_stale_state_is_not_used(interrupted, change, monkeypatch, caplog):
    job = interrupted
    if change == "input":
        write_y4m(job.source, brightening(192, seed=1))
    elif change == "version":
        monkeypatch.setattr("vdenoise.pipeline.jobs.job.__version__", "99")
    options = job.options | (change if isinstance(change, dict) else {})
    assert denoise_file(job.source, job.output, **options).resumed == 0
    assert "starting afresh" in caplog.text
    assert not list(job.output.parent.glob("*.vdenoise"))


def test_a_mistaken_run_does_not_destroy_the_saved_work(interrupted):
    job = interrupted
    with pytest.raises(ZeroDivisionError):
        denoise_file(job.source, job.output, **job.options, strength=2, progress=lambda progress: 1 / 0)
    assert denoise_file(job.source, job.output, **job.options, workers=3).resumed == 96
