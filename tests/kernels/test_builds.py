"""The kernels as other builds compile them. Numba reads its settings once, so each needs a process of its own."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import vdenoise
from tests.stages.footage import pan, psnr, with_noise

SEARCHES = [
    {"search": {"patch": patch, "window": [19, 7, 3], "group": 9, "cover": 2, "per_frame": 4}}
    for patch in ([8, 8, 2], [10, 7, 2])
]
CHAIN = {"stages": ["tvl1", "temporal", SEARCHES[0], "bm4d", SEARCHES[1], "nldct", "vnlb", "temporal", "da3d"]}
CHECKED = {"NUMBA_BOUNDSCHECK": "1", "NUMBA_OPT": "0"}  # Optimising would double the time and check no more.
SHAPES = [(4, 37, 45), (1, 1, 1), (2, 3, 18), (3, 17, 2)]


def results():
    clips = [with_noise(pan(*shape, dx=3.3, dy=-2.6), 15) / 255 for shape in SHAPES]
    return np.concatenate([vdenoise.denoise(clip, sigma=15, config=CHAIN).ravel() * 255 for clip in clips])


def start(code, **settings):
    root = Path(__file__).parents[2]
    return subprocess.Popen(
        [sys.executable, "-c", code], env=os.environ | settings, cwd=root, stderr=subprocess.PIPE, text=True
    )


@pytest.fixture(scope="module")
def builds(tmp_path_factory):
    """Both compile at once, to save time."""
    folder, code = (
        tmp_path_factory.mktemp("builds"),
        "import numpy, tests.kernels.test_builds as t; numpy.save({!r}, t.results())",
    )
    settings = {"checked": CHECKED, "generic": {"NUMBA_CPU_NAME": "generic"}}
    running = {name: start(code.format(str(folder / name)), **settings[name]) for name in settings}
    return {name: (process.communicate()[1], folder / f"{name}.npy") for name, process in running.items()}


@pytest.mark.parametrize("name", ["checked", "generic"])
def test_a_build_with_bounds_checks_or_for_a_generic_cpu_agrees(builds, name):
    errors, path = builds[name]
    assert path.exists(), errors
    assert psnr(np.load(path), results()) > 45


def test_bounds_checks_reach_vectors():
    code = (
        "import numba, numpy; from vdenoise.kernels.vector import load, total\n"
        "numba.njit(lambda values: total(load(values, 5)))(numpy.zeros(20, 'f4'))"
    )
    assert "vector is out of bounds" in start(code, NUMBA_BOUNDSCHECK="1").communicate()[1]
