"""Inside a program that has its own threads, its own use of Dask, and its own Ctrl-C."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import dask
import dask.array as da
import numpy as np
import pytest
from dask.callbacks import Callback

from tests.pipeline.clips import COSTLY_MEAN, brightening, write_y4m
from tests.pipeline.processes import wait_until
from vdenoise import denoise, denoise_file
from vdenoise.pipeline.runtime.threads import Threads

OPTIONS = {"sigma": 4, "config": {"stages": ["mean"]}}


def test_the_callers_pool_is_not_taken_for_our_graphs():
    frames = brightening(6)
    with ThreadPoolExecutor(1) as pool, dask.config.set(pool=pool):
        lazy = denoise(da.from_array(frames), workers=2, **OPTIONS).compute()
    np.testing.assert_array_equal(lazy, denoise(frames, workers=1, **OPTIONS))


@pytest.mark.parametrize("workers", [1, 2])
def test_the_callers_callbacks_see_only_its_own_graphs(workers):
    graphs = []
    with Callback(start=graphs.append):
        denoise(brightening(6), workers=workers, **OPTIONS)
        assert not graphs
        denoise(da.from_array(brightening(6)), workers=workers, **OPTIONS).compute()
    assert len(graphs) == 1


@pytest.mark.parametrize("error", [ValueError, KeyboardInterrupt])
def test_no_task_outlives_a_failed_job(error):
    """It would write to an encoder that has been closed."""
    begun, ended = threading.Event(), []

    def slow():
        begun.set()
        time.sleep(0.2)
        ended.append(True)

    def failing():
        begun.wait()
        raise error

    def segment():
        with pytest.raises(error), Threads(2) as threads:
            threads.submit(slow)
            threads.submit(failing).result()
        return list(ended)

    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(segment).result() == [True]


def test_an_interrupted_call_leaves_no_thread_and_no_unfinished_file(tmp_path, monkeypatch):
    def interrupt(progress):
        if progress.done > 30:
            raise KeyboardInterrupt

    monkeypatch.setattr("vdenoise.pipeline.engine.progress._INTERVAL", 0)
    source, before = write_y4m(tmp_path / "in.y4m", brightening(96)), set(threading.enumerate())
    options = {"sigma": 4, "config": {"stages": [COSTLY_MEAN]}, "workers": 3}
    with pytest.raises(KeyboardInterrupt):
        denoise_file(source, tmp_path / "out.mp4", progress=interrupt, **options)
    assert not list(tmp_path.rglob("*.unfinished"))
    wait_until(lambda: set(threading.enumerate()) <= before)
    assert denoise_file(source, tmp_path / "out.mp4", **options).frames == 96
