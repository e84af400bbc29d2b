"""Python hands a half-imported module to one of two threads that enter a library by different doors."""

import subprocess
import sys

import numba

from vdenoise.pipeline.runtime.compiling import on_compiling

# Threads start a little apart, so that later ones find each library half-way through its import.
TOGETHER = """
import sys, time
from concurrent.futures import ThreadPoolExecutor
import numpy as np
import vdenoise

class Slow:
    def find_spec(self, name, path, target=None):
        if name.count(".") < 3 and name.startswith(("numba.core", "dask")):
            time.sleep(0.002)

def denoise(delay):
    time.sleep(delay)
    return vdenoise.denoise(np.full((1, 8, 8), 7, np.uint8), sigma=5, config={"stages": ["box"]})

def refuse(delay):
    time.sleep(delay)
    try:
        vdenoise.denoise_file("missing.mp4", "out.mp4")
    except vdenoise.InputError:
        return 7

sys.meta_path.insert(0, Slow())
with ThreadPoolExecutor(12) as pool:
    calls = [pool.submit(call, step / 10) for step in range(6) for call in (denoise, refuse)]
    print({float(np.mean(call.result())) for call in calls})
"""

AFTER_NUMBA = """
import importlib, pkgutil, sys
import vdenoise.pipeline.jobs.arrays, vdenoise.pipeline.config.chain, vdenoise.stages
from vdenoise.pipeline.runtime.compiling import on_compiling

with on_compiling(print):
    before = set(sys.modules)
    for module in pkgutil.walk_packages(vdenoise.stages.__path__, "vdenoise.stages."):
        importlib.import_module(module.name)
print(*sorted(name for name in set(sys.modules) - before if not name.startswith(("vdenoise", "curvelets"))))
"""


def output_of(code, folder):
    return subprocess.check_output([sys.executable, "-c", code], cwd=folder, text=True).strip()


def test_many_threads_may_make_the_first_call(tmp_path):
    assert output_of(TOGETHER, tmp_path) == "{7.0}"


def test_stages_import_no_shared_library_from_their_threads(tmp_path):
    assert output_of(AFTER_NUMBA, tmp_path) in ("", "numba.cpython.unsafe.numbers")  # One file, with no cycle.


def test_other_code_may_compile_meanwhile():
    calls, made = [], {}
    exec("def double(x): return 2 * x", made)  # Such a function has no module.
    with on_compiling(lambda: calls.append(1)):
        assert numba.njit(made["double"])(2) == 4
    assert not calls
