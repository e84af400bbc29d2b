"""Workers that are added, retired and paused. They are real, but share this process, which starts them sooner."""

import asyncio
import os
import pickle
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, LocalCluster, Status

from tests.pipeline.clips import GatedJob, brightening, read, write_y4m
from tests.pipeline.processes import wait_until
from tests.systems import posix_only
from vdenoise import ClusterError, denoise_file
from vdenoise.pipeline.clip.memory import Footprint
from vdenoise.pipeline.cluster import dispatch, remote, worker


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


def test_a_worker_that_retires_has_not_died(job, cluster, client):
    cluster.scheduler.allowed_failures = 0
    cluster.scale(1)
    with held(job, client):
        client.retire_workers(first := wait_until(lambda: busy(cluster)), close_workers=False)
        cluster.scale(2)
        wait_until(lambda: set(busy(cluster)) - set(first))


def test_a_segment_does_not_wait_for_a_paused_worker(job, cluster, client, monkeypatch):
    submit, paused = client.submit, []

    async def pause():
        (first := next(iter(cluster.workers.values()))).status = Status.paused
        return first.address

    def onto_a_worker_that_pauses(*task, **options):
        if not paused:
            paused.append(client.sync(pause))
            options["workers"] = paused
        return submit(*task, **options)

    monkeypatch.setattr(client, "submit", onto_a_worker_that_pauses)
    cluster.scale(2)
    client.wait_for_workers(2, timeout=60)
    assert denoise_file(job.source, job.output, client=client, **job.options).frames == 192 and paused


def test_the_scheduler_sees_only_real_tasks(job, cluster, client):
    cluster.scale(1)
    with held(job, client):
        wait_until(lambda: job.held_processes() and len(cluster.scheduler.tasks) >= 8)
        tasks = list(cluster.scheduler.tasks.values())
        assert len(tasks) == 8 and not any(task.resource_restrictions for task in tasks)
    assert not {address for address, _ in worker._jobs} & cluster.scheduler.workers.keys()


def test_a_short_clips_segments_are_joined_into_a_task_for_each_worker(job, cluster, client, monkeypatch):
    options, submit, tasks = {"config": {"stages": [{"mean": {"nanoseconds": 1e5}}]}, "sigma": 4}, client.submit, []
    monkeypatch.setattr(client, "submit", lambda *task, **more: tasks.append(task) or submit(*task, **more))
    cluster.scale(2)
    client.wait_for_workers(2, timeout=60)
    denoise_file(job.source, job.output, client=client, **options)
    denoise_file(job.source, local := job.output.with_stem("local"), **options)
    assert len(tasks) == 2 and np.array_equal(read(job.output), read(local))


@pytest.mark.parametrize("reachable", [True, False])
def test_results_pass_the_scheduler_only_if_they_must(job, cluster, client, monkeypatch, reachable):
    relayed, gather = [], cluster.scheduler.handlers["gather"]

    async def counting(keys):
        relayed.extend(key for key in keys if "segment" in key)
        return await gather(keys)

    async def unanswered(*_, **__):
        await asyncio.Event().wait()

    cluster.scheduler.handlers["gather"] = counting
    monkeypatch.setattr(dispatch, "_FETCH_SECONDS", 60 if reachable else 0.5)
    if not reachable:
        monkeypatch.setattr("distributed.client.gather_from_workers", unanswered)
    cluster.scale(1)
    denoise_file(job.source, job.output, client=client, **job.options)
    assert len(relayed) == (0 if reachable else 8)


def test_the_frames_sent_to_a_worker_count_towards_its_memory(job, cluster, client, monkeypatch):
    monkeypatch.setattr(Footprint, "of", lambda *_: Footprint(each_section=0, each_thread=1))
    options = job.options | {"client": client, "memory": int(Footprint.of().peak(1)) + 100_000, "overwrite": True}
    cluster.scale(1)
    denoise_file(job.source, job.output, **options)
    monkeypatch.setattr("vdenoise.video.read.y4m._File.visible", lambda _: False)
    with pytest.raises(ClusterError, match="with the frames sent to it"):
        denoise_file(job.source, job.output, **options)


def test_a_job_whose_last_worker_turns_out_unfit_gives_up(job, cluster, client, monkeypatch, caplog):
    fitting = worker.WorkerJob.fitting_threads

    def unfit_after_a_segment(own, *given):
        if job.saved() and not own.sent:
            raise ImportError("has shrunk")
        return fitting(own, *given)

    monkeypatch.setattr("vdenoise.video.read.y4m._File.visible", lambda _: False)
    monkeypatch.setattr(worker.WorkerJob, "fitting_threads", unfit_after_a_segment)
    cluster.scale(1)
    client.wait_for_workers(1, timeout=60)
    with pytest.raises(ClusterError, match="only paused or unfit workers"):
        denoise_file(job.source, job.output, client=client, wait=0.3, **job.options)
    assert "it has shrunk" in caplog.text


def test_frames_that_do_not_reach_a_worker_are_sent_again(job, cluster, client, monkeypatch):
    fitting, failures = worker.WorkerJob.fitting_threads, [OSError("a broken link")]

    def failing_once(own, on, sent=0):
        if sent and failures:
            raise failures.pop()
        return fitting(own, on, sent)

    monkeypatch.setattr("vdenoise.video.read.y4m._File.visible", lambda _: False)
    monkeypatch.setattr(worker.WorkerJob, "fitting_threads", failing_once)
    cluster.scale(1)
    denoise_file(job.source, job.output, client=client, **job.options)
    np.testing.assert_array_equal(read(job.output), job.expected())
    assert not failures


@pytest.mark.parametrize("kind", [OSError, AttributeError])
def test_a_stages_own_error_is_not_taken_for_the_clusters(job, cluster, client, monkeypatch, kind):
    def failing(*_):
        raise kind("from the stage")

    monkeypatch.setattr("tests.pipeline.stages.Mean.run", failing)
    cluster.scale(1)
    with pytest.raises(kind, match="from the stage"):
        denoise_file(job.source, job.output, client=client, **job.options)


@posix_only
def test_workers_go_on_while_the_client_waits_for_a_pipe(job, cluster, client, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    content = write_y4m(tmp_path / "long.y4m", brightening(320)).read_bytes()
    cluster.scale(1)
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(denoise_file, pipe, job.output, client=client, **job.options)
        with pipe.open("wb") as writer:
            writer.write(content[:-5000])
            writer.flush()
            wait_until(job.take_log, seconds=30)
            writer.write(content[-5000:])
        assert running.result(90).frames == 320


def test_a_call_reaches_any_python_and_names_the_difference(monkeypatch):
    sent = pickle.dumps(remote.RemoteCall(pow, 2).task())
    assert not any(
        name in sent.replace(remote.RemoteCall(pow, 2).arguments[1], b"") for name in (b"cloudpickle", b"eval")
    )
    function, opener, *arguments = pickle.loads(sent)
    assert function(opener(), *arguments, 5) == 32
    monkeypatch.setattr(remote, "environment", lambda: arguments[0] | {"Python": "3.99"})
    with pytest.raises(ImportError, match=r"has Python 3\.99, but the client has 3\."):
        function(opener(), *arguments, 5)


def test_paths_travel_without_their_system():
    payload = remote.RemoteCall(str, Path("in.mp4")).arguments[1]
    assert pickle.loads(payload)() == "in.mp4" and b"PosixPath" not in payload and b"WindowsPath" not in payload
