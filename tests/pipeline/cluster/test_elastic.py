"""Workers that are added, retired and paused. They are real, but share this process, which starts them sooner."""

import asyncio
import pickle
import pickletools
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, LocalCluster, Status

from tests.pipeline.clips import GatedJob, read
from tests.pipeline.processes import wait_until
from vdenoise import ClusterError, denoise_file
from vdenoise.pipeline.cluster import dispatch, remote, scheduler
from vdenoise.pipeline.engine.memory import Footprint


@pytest.fixture
def job(tmp_path, monkeypatch):
    monkeypatch.setattr(dispatch, "_ROLL_CALL_SECONDS", 0.05)
    return GatedJob(tmp_path)


@pytest.fixture
def cluster(tmp_path):
    on_loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    settings = {"processes": False, "threads_per_worker": 2, "memory_limit": 0, "local_directory": tmp_path}
    with LocalCluster(n_workers=0, **settings, **on_loopback) as started:
        yield started


@pytest.fixture
def client(cluster):
    with Client(cluster, set_as_default=False) as connected:
        yield connected


@contextmanager
def held(job, client):
    """The job runs, but finishes no segment before the block ends."""
    job.hold_after(-10)
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(denoise_file, job.source, job.output, client=client, wait=90, **job.options)
        try:
            yield
        finally:
            job.let_go()
        running.result(90)
    np.testing.assert_array_equal(read(job.output), job.expected())


def busy(cluster):
    workers = list(cluster.scheduler.workers.values())
    return [one.address for one in workers if any("segment" in task.key for task in list(one.processing))]


def test_an_adaptive_cluster_grows_for_a_job_and_shrinks_after_it(job, cluster, client):
    cluster.adapt(minimum=0, maximum=3, interval="50ms")
    with held(job, client):
        wait_until(lambda: len(busy(cluster)) == 3)
    wait_until(lambda: not cluster.scheduler.workers and not cluster.scheduler.tasks)


def test_a_worker_that_retires_has_not_died(job, cluster, client, monkeypatch, caplog):
    monkeypatch.setattr(dispatch, "_MOST_DEATHS", 1)
    cluster.scale(1)
    with held(job, client):
        client.retire_workers(first := wait_until(lambda: busy(cluster)), close_workers=False)
        cluster.scale(2)
        wait_until(lambda: set(busy(cluster)) - set(first))
    assert "lost worker" not in caplog.text


def test_a_segment_does_not_wait_for_a_paused_worker(job, cluster, client, monkeypatch, caplog):
    submit, paused = scheduler.SchedulerLink.submit, []

    async def pause(address):
        next(one for one in cluster.workers.values() if one.address == address).status = Status.paused

    def pausing(link, address, name, task):
        if name == "segment" and not paused:
            paused.append(client.sync(pause, address))
        return submit(link, address, name, task)

    monkeypatch.setattr(scheduler.SchedulerLink, "submit", pausing)
    monkeypatch.setattr(dispatch, "_PAUSE_SECONDS", 0.1)
    cluster.scale(2)
    assert denoise_file(job.source, job.output, client=client, **job.options).frames == 192
    assert "is paused; frames 0 to 23 go to another" in caplog.text


@pytest.mark.parametrize("reachable", [True, False])
def test_results_pass_the_scheduler_only_if_they_must(job, cluster, client, monkeypatch, reachable):
    relayed, gather = [], cluster.scheduler.handlers["gather"]

    async def counting(keys):
        relayed.extend(key for key in keys if "segment" in key)
        return await gather(keys)

    async def unanswered(*_, **__):
        await asyncio.Event().wait()

    cluster.scheduler.handlers["gather"] = counting
    monkeypatch.setattr(scheduler, "_DIRECT_SECONDS", 60 if reachable else 0.05)
    if not reachable:
        monkeypatch.setattr("distributed.client.gather_from_workers", unanswered)
    cluster.scale(1)
    denoise_file(job.source, job.output, client=client, **job.options)
    assert len(relayed) == (0 if reachable else 8)


def test_the_frames_sent_to_a_worker_count_towards_its_memory(job, cluster, client, monkeypatch):
    monkeypatch.setattr(Footprint, "of", lambda *_: Footprint(each_segment=0, each_thread=1))
    options = job.options | {"client": client, "memory": int(Footprint.of().peak(1)) + 100_000, "overwrite": True}
    cluster.scale(1)
    denoise_file(job.source, job.output, **options)
    monkeypatch.setattr("vdenoise.video.read.y4m._File.visible", lambda _: False)
    with pytest.raises(ClusterError, match="with the frames sent to it"):
        denoise_file(job.source, job.output, **options)


def test_a_call_reaches_any_python_and_names_the_difference(monkeypatch):
    function, *arguments = pickle.loads(sent := pickle.dumps(remote.SealedCall(pow, 2).task(5)))
    assert function(*arguments) == 32
    assert sum(code.name == "STACK_GLOBAL" for code, _, _ in pickletools.genops(sent)) == 1  # Only `eval`.
    with monkeypatch.context() as patch, pytest.raises(ImportError, match=r"has Python 3\.99, but the client has 3\."):
        patch.setattr(sys, "version_info", (3, 99, 0))
        function(*arguments)


def test_paths_travel_without_their_system():
    payload = remote.SealedCall(str, Path("in.mp4")).payload
    assert pickle.loads(payload)() == "in.mp4" and b"PosixPath" not in payload and b"WindowsPath" not in payload
