"""What holds for every filter of stills, whatever the picture's size, layout and noise."""

import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
import pytest

from tests.kernels.test_builds import CHECKED
from tests.stages.footage import with_noise
from tests.stages.running import picture, rms, run_clip, run_in_bands, run_still
from vdenoise.errors import ConfigError
from vdenoise.flow.motion import Motion
from vdenoise.noise.model import SPECTRUM_SIZE, PlaneNoise
from vdenoise.pipeline.config.chain import load_chain
from vdenoise.stages.neighbourhood import curvelet
from vdenoise.stages.registry import stage_class

CHAINS = {
    "da3d": ["wavelet", "da3d"],
    "ddf": ["wavelet", "ddf"],
    "deblock": ["deblock"],
    "ddid": ["ddid"],
    "ddid2": ["ddid2"],
    "yaroslavsky": ["yaroslavsky"],
    "planes": ["wavelet", {"yaroslavsky": {"order": 1}}],
    "nlm": [{"nlm": {"frames": 1}}],
    "wavelet": ["wavelet"],
    "curvelet": ["curvelet"],
}
EVERY_CHAIN = pytest.mark.parametrize("chain", CHAINS.values(), ids=CHAINS)
SUBSAMPLING = [None, (1, 1), (2, 2), (1, 2), (1, 4)]


def frame_of(rows, columns, subsampling):
    luma, *chroma = picture(rows, columns, 3)
    small = [np.ascontiguousarray(plane[:: subsampling[0], :: subsampling[1]]) for plane in chroma if subsampling]
    return luma, *small


@EVERY_CHAIN
def test_any_size_and_layout_keeps_flat_planes_and_stays_finite(chain):
    random = np.random.default_rng(1)
    for size, subsampling in zip([(1, 1), (2, 1), (3, 17), *random.integers(1, 24, (2, 2))], SUBSAMPLING, strict=True):
        clean, level = frame_of(*size, subsampling), random.choice([0, 16, 255])
        flat = tuple(np.full_like(plane, level) for plane in clean)
        for plane in run_clip(chain, [flat] * 2, random.choice([0.002, 10]))[0]:
            np.testing.assert_allclose(plane, level, atol=1e-3)
        for plane, wanted in zip(run_clip(chain, [tuple(with_noise(p, 10) for p in clean)], 10)[0], clean, strict=True):
            assert plane.shape == wanted.shape
            assert abs(plane - wanted).max() < 50


@EVERY_CHAIN
def test_next_to_no_sigma_changes_nothing(chain):
    planes = with_noise(picture(20, 27, 3), 3)
    np.testing.assert_allclose(run_still(chain, planes, 0.002), planes, atol=0.1)


@EVERY_CHAIN
@pytest.mark.parametrize("subsampling", [(1, 1), (2, 2)], ids=str)
@pytest.mark.parametrize("sigmas", [(15, 0.01, 0), (0.01, 15, 15)], ids=str)
def test_a_clean_plane_does_not_stop_the_filtering_of_a_noisy_one(chain, subsampling, sigmas):
    shapes = [plane.shape for plane in frame_of(32, 40, subsampling)]
    clean = [
        with_noise(np.full(shape, 100), 0 if sigma > 1 else 1) for shape, sigma in zip(shapes, sigmas, strict=True)
    ]
    frame = tuple(np.float32(np.random.default_rng(seed).normal(clean[seed], sigmas[seed])) for seed in range(3))
    result = run_clip(chain, [frame], tuple(map(PlaneNoise.white, sigmas)))[0]
    for plane, wanted, sigma in zip(result, clean, sigmas, strict=True):
        most = 12 if chain == ["deblock"] else 5
        assert rms(plane, wanted) < (most if sigma > 1 else 0.05)


@pytest.mark.parametrize("name", ["ddf", "deblock", "yaroslavsky", "nlm", "wavelet"])
@pytest.mark.parametrize("count", [2, 7, 40])
def test_bands_leave_no_seam(name, count):
    stage, noise = stage_class(name)(), (PlaneNoise.white(15),) * 3
    frames = [tuple(with_noise(plane, 15, seed) for plane in frame_of(37, 21, (2, 2))) for seed in range(3)]
    flow = [Motion(*with_noise(np.zeros((2, 19, 11, 2)), 2, seed)) for seed in range(3)]
    estimate = [frame_of(37, 21, (2, 2))] * 3
    whole, banded = (run_in_bands(stage, bands, frames, noise, estimate, flow) for bands in (1, count))
    for a, b in zip(whole, banded, strict=True):
        np.testing.assert_array_equal(a, b)


@pytest.mark.parametrize("name", ["da3d", "ddf", "ddid2", "nlm", "curvelet"])
def test_two_workers_share_a_still_and_tasks_stay_short(name):
    for one_pass in stage_class(name)().passes:
        assert one_pass.bands((512, 512)) >= 2
        assert 2160 * 3840 * one_pass.cost / one_pass.bands((2160, 3840)) < 1.5e9


def test_two_threads_give_the_same_bits():
    frames = [(with_noise(picture(200, 400)[0], 20),)]
    one, two = (run_clip(["nlm", "da3d"], frames, 20, threads=threads) for threads in (1, 2))
    np.testing.assert_array_equal(one, two)


@pytest.mark.parametrize("name", ["da3d", "ddf", "ddid2", "wavelet", "curvelet"])
def test_the_spectrum_is_used(name):
    """Noise that is smeared along the rows only, so that swapped axes would fail too."""
    clean, taps = picture(64, 64), np.array([[1, 2, 1]]) / np.sqrt(6)
    planes = clean + cv2.filter2D(np.float32(np.random.default_rng(0).normal(0, 12, (64, 64))), -1, taps)
    power = (1 + np.cos(np.pi * (np.arange(SPECTRUM_SIZE) + 0.5) / SPECTRUM_SIZE)) ** 2 / 1.5
    spectrum, white = np.tile(power, (SPECTRUM_SIZE, 1)).astype(np.float32), PlaneNoise.white(12)
    right, swapped, flat = (
        rms(run_still(CHAINS[name], planes, (replace(white, spectrum=each),)), clean)
        for each in (spectrum, spectrum.T, white.spectrum)
    )
    assert right < min(flat, 0.85 * swapped)


@EVERY_CHAIN
def test_the_level_follows_brightness(chain):
    bright = np.indices((48, 64))[1] >= 32
    clean = with_noise(np.where(bright, 200, 40), 6 * ~bright)[None]  # Texture in the shadows, noise in the highlights.
    planes = with_noise(clean, 12 * bright, seed=2)
    noise = replace(PlaneNoise.white(6), brightness=np.float32([80, 140]), levels=np.float32([0.05, 12]))
    error = (run_still(chain, planes, (noise,)) - clean)[0]
    assert rms(error[:, 4:24]) < (1.1 if chain == ["curvelet"] else 0.05)  # Curvelets are long.
    assert rms(error[:, 40:]) < (10 if chain == ["deblock"] else 2.5)


@pytest.mark.parametrize(
    ("stage", "message"),
    [
        ("da3d", "needs an estimate"),
        ("ddf", "needs an estimate"),
        ({"ddid": {"iterations": 4}}, "a value for all 4 iterations"),
        ({"deblock": {"radius": 500}}, "less than or equal to 48"),
        ({"yaroslavsky": {"order": 2}}, "less than or equal to 1"),
    ],
)
def test_bad_settings_are_refused(stage, message):
    with pytest.raises(ConfigError, match=message):
        load_chain(config={"stages": [stage]})


def test_curvelet_names_its_extra_when_that_is_missing(monkeypatch):
    monkeypatch.setattr(curvelet, "find_spec", lambda _: None)
    with pytest.raises(ConfigError, match=r"pip install curvelets"):
        load_chain(config={"stages": ["curvelet"]})


def test_no_kernel_reads_or_writes_out_of_bounds():
    """Vectors are checked only with Numba's bounds checks on, which takes a process of its own."""
    script = """
from tests.stages.running import run_clip
from tests.stages.test_still_properties import frame_of

small = [{"nlm": {"radius": 2, "frames": 1}}, {"ddf": {"radius": 1}}, {"yaroslavsky": {"radius": 1, "order": 1}}]
large = [{"nlm": {"radius": 9, "patch_radius": 7}}, "ddf", "yaroslavsky", "wavelet", "da3d"]
for size in ((1, 1), (2, 15), (17, 16), (33, 17)):
    run_clip([{"wavelet": {"scales": 1}}, *small, *large], [frame_of(*size, (2, 2))] * 2, 10)
"""
    environment = os.environ | CHECKED
    subprocess.run(
        [sys.executable, "-Wignore", "-c", script], env=environment, cwd=Path(__file__).parents[2], check=True
    )
