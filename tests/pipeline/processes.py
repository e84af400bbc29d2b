"""Real vdenoise, scheduler and worker processes, on loopback, that end with the test."""

import json
import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil

ROOT = Path(__file__).parents[2]
_ON_LOOPBACK = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return value


class Processes:
    def __init__(self, plugin_folder, folder):
        self.folder = folder
        self._path = [plugin_folder, ROOT]
        self._started = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self._started:
            if process.poll() is None:
                for one in [*psutil.Process(process.pid).children(recursive=True), process]:
                    with suppress(psutil.NoSuchProcess):
                        one.kill()
            process.__exit__(None, None, None)

    def vdenoise(self, *arguments, **options):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return self._start("vdenoise", arguments, **pipes | {"cwd": self.folder} | options)

    def scheduler(self):
        """The process and its address. It cannot import vdenoise, as it should not need to."""
        file = self.folder / f"scheduler-{len(self._started)}.json"
        process = self._dask(["scheduler", "--port", "0", "--scheduler-file", file], "raise ImportError('absent')")
        wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        return process, json.loads(file.read_text())["address"]

    def worker(self, address, *arguments, threads=1, impostor=None):
        """A worker in a folder of its own. `impostor` is the source of a module that hides the real vdenoise."""
        return self._dask(["worker", address, "--nthreads", threads, *(arguments or ["--no-nanny"])], impostor)

    def _dask(self, arguments, impostor):
        home = self.folder / f"home-{len(self._started)}"
        home.mkdir()
        if impostor:
            (home / "vdenoise.py").write_text(impostor)
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        settings = {"DASK_TEMPORARY_DIRECTORY": str(home)}
        return self._start("dask", [*arguments, *_ON_LOOPBACK], settings, cwd=home, **quiet)

    def _start(self, module, arguments, settings=None, **options):
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, self._path))} | (settings or {})
        command = [sys.executable, "-m", module, *map(str, arguments)]
        self._started.append(subprocess.Popen(command, env=environment, **options))
        return self._started[-1]
