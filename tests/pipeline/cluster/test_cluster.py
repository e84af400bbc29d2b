"""Jobs on real scheduler and worker processes."""

import os
import signal
import socket
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dask.array as da
import numpy as np
import psutil
import pytest
from distributed import Client

from tests.pipeline.clips import COSTLY_MEAN, GatedJob, brightening, read
from tests.pipeline.processes import wait_until
from tests.systems import linux_only, posix_only
from vdenoise import ClusterError, denoise, denoise_file
from vdenoise.pipeline.cluster import connection as cluster
from vdenoise.plugin import Filter
from vdenoise.video import write_video


@pytest.fixture
def job(tmp_path):
    return GatedJob(tmp_path, compressed=True)


@pytest.fixture
def client(processes):
    with Client(processes.scheduler()[1], set_as_default=False) as connected:
        yield connected


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def finish(process):
    said = process.communicate(timeout=90)[1]
    assert "Traceback" not in said
    return process.returncode, said


def test_workers_may_come_and_go(job, processes, client, caplog):
    address = client.scheduler.address
    early = processes.worker(address)
    job.hold_after(30)
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(denoise_file, job.source, job.output, client=client, wait=90, **job.options)
        try:
            wait_until(lambda: early.pid in job.held_processes())
            late = processes.worker(address, threads=2)
            processes.worker(address, impostor="__version__ = '0.0.1'")
            wait_until(lambda: late.pid in job.held_processes() and "not using worker" in caplog.text)
            early.kill()
        finally:
            job.let_go()
        assert running.result(90).frames == 192
    assert job.take_log()[late.pid] == 192 - 24
    assert "frames 24 to 47 go to another" in caplog.text
    np.testing.assert_array_equal(read(job.output), job.expected())


@linux_only
def test_workers_need_no_shared_disk(job, processes, client, monkeypatch):
    workers = [processes.worker(client.scheduler.address) for _ in range(2)]
    client.wait_for_workers(2, timeout=60)
    monkeypatch.chdir(job.source.parent)
    only_here = f"/proc/self/cwd/{job.source.name}"
    assert not any(client.run(Path(only_here).exists).values())
    job.hold_after(-10)
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(denoise_file, only_here, job.output, client=client, **job.options)
        try:
            wait_until(lambda: job.held_processes() == {worker.pid for worker in workers})
        finally:
            job.let_go()
        running.result(90)
    assert job.take_log().total() == 192
    np.testing.assert_array_equal(read(job.output), job.expected())
    wait_until(lambda: not any(client.has_what().values()))


@linux_only
def test_a_whole_look_gives_the_same_file_and_grain_table_without_a_shared_disk(job, processes, client, monkeypatch):
    class Lift(Filter):
        def denoise(self, frame):
            return [plane + 1 for plane in frame.noisy]

    processes.worker(client.scheduler.address)
    monkeypatch.chdir(job.source.parent)
    ramp = np.tile(np.linspace(0, 255, 48).astype(np.uint8), (32, 1))
    write_video("mask.y4m", [np.roll(ramp, index, axis=1) for index in range(192)])
    zones = [{"start": 20, "end": 30, "stages": [Lift()], "mask": ramp}, {"start": 150, "strength": 0}]
    look = {"stages": [COSTLY_MEAN], "mask": "/proc/self/cwd/mask.y4m", "zones": zones, "sharpen": 1, "regrain": 1}
    for name, options in (("here", {}), ("there", {"client": client, "wait": 90})):
        denoise_file(job.source, f"{name}.y4m", config=look, fine_strength=0.5, grain_table=f"{name}.tbl", **options)
    for kind in ("y4m", "tbl"):
        assert Path(f"here.{kind}").read_bytes() == Path(f"there.{kind}").read_bytes()


def test_arrays_on_a_cluster_get_the_same_values(processes, client):
    frames, options = brightening(250), {"sigma": 4, "config": {"stages": ["mean", "mean"]}}
    expected = denoise(frames, **options)
    processes.worker(client.scheduler.address, threads=2)
    np.testing.assert_array_equal(denoise(frames, client=client, **options), expected)
    np.testing.assert_array_equal(client.compute(denoise(da.from_array(frames, 20), **options)).result(), expected)


def test_a_job_outlives_its_client_and_its_scheduler(job, processes):
    scheduler, address = processes.scheduler()
    processes.worker(address)
    job.hold_after(60)
    first = processes.vdenoise(*job.command, "--scheduler", address, "--wait", 90)
    wait_until(lambda: job.held_processes() and len(job.saved()) == 2)
    first.kill()
    first.wait()

    job.hold_after(130)
    second = processes.vdenoise(*job.command, "--scheduler-file", "scheduler-0.json", "--wait", 90)
    wait_until(lambda: len(job.saved()) == 5)
    scheduler.kill()
    status, said = finish(second)
    assert status == 1 and "resuming: 48 of 192" in said and "lost the connection to the scheduler" in said
    assert not job.output.exists()

    job.let_go()
    status, said = finish(processes.vdenoise(*job.command, "--local-cluster", 2))
    assert status == 0 and "resuming: 120 of 192" in said
    assert job.take_log().total() <= 192 + 2 * 24
    np.testing.assert_array_equal(read(job.output), job.expected())


@posix_only
def test_a_local_cluster_listens_on_loopback_only_and_stops_quietly(job, processes):
    job.hold_after(10)
    run = processes.vdenoise(*job.command, "--local-cluster", 1, start_new_session=True)
    wait_until(job.held_processes)
    family = [psutil.Process(run.pid), *psutil.Process(run.pid).children(recursive=True)]
    assert {link.laddr.ip for one in family for link in one.net_connections()} == {"127.0.0.1"}
    os.killpg(run.pid, signal.SIGINT)  # As a terminal sends Ctrl-C.
    status, said = finish(run)
    assert status == 130 and said.count("\n") == 2 and said.startswith("vdenoise: dashboard: http://127.0.0.1:")
    wait_until(lambda: all(map(has_ended, family)))


def test_unfit_workers_are_explained(job, processes, client):
    address = client.scheduler.address
    for settings, arguments, message in [
        ({"impostor": "raise ImportError('absent')"}, [], "lacks vdenoise"),
        ({"impostor": "__version__ = '0.0.1'"}, [], r"has vdenoise 0\.0\.1, but the client has"),
        ({}, ["--no-nanny", "--memory-limit", "200MB"], r"has 0\.2 GB of memory, but a segment needs about"),
    ]:
        worker = processes.worker(address, *arguments, **settings)
        with pytest.raises(ClusterError, match=rf"^worker tcp://127\.0\.0\.1:\d+ {message}"):
            denoise_file(job.source, job.output, client=client, wait=90, **job.options)
        worker.kill()
        wait_until(lambda: not client.nthreads())
    status, said = finish(processes.vdenoise(*job.command, "--scheduler", address, "--wait", 0))
    assert status == 1 and f"has no workers after 0 s; start one with 'dask worker {address}'" in said
    assert not list(job.output.parent.glob("out*"))


def test_a_segment_that_kills_every_worker_is_given_up(job, processes, client):
    processes.worker(client.scheduler.address, "--nanny")
    with pytest.raises(ClusterError, match="4 workers died on frames 0 to 191, most likely out of memory"):
        denoise_file(job.source, job.output, client=client, wait=90, sigma=4, config={"stages": ["crash"]})


def test_an_unreachable_scheduler_is_explained(monkeypatch, tmp_path):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.5)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # Ours, and not listening.
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(ClusterError, match=f"cannot reach the scheduler at {address}"), cluster.connected(address):
            pass
    with pytest.raises(ClusterError, match="cannot read the scheduler file"):
        cluster.scheduler_address(tmp_path / "missing.json")


def test_an_error_of_the_caller_is_not_taken_for_a_lost_scheduler(job, processes, client, monkeypatch):
    def report(progress):
        if progress.done:
            raise BrokenPipeError

    monkeypatch.setattr("vdenoise.pipeline.engine.progress._INTERVAL", 0)
    processes.worker(client.scheduler.address)
    client.wait_for_workers(1, timeout=60)
    with pytest.raises(BrokenPipeError):
        denoise_file(job.source, job.output, client=client, wait=90, progress=report, **job.options)
