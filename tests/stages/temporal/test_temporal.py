from dataclasses import replace

import cv2
import numpy as np
import pytest

from tests.stages.footage import COLOURED, pan, psnr, run, steady_flow, texture, window, with_noise
from tests.stages.temporal import twins
from vdenoise.flow.resampling import halved
from vdenoise.kernels.compiler import kernel
from vdenoise.kernels.memory import aligned
from vdenoise.kernels.tiles import edge_scratch, sample_tile, sinc_taps
from vdenoise.noise.model import SPECTRUM_SIZE, PlaneNoise
from vdenoise.stages.blockwise import corners, spectrum_floor, variance_map
from vdenoise.stages.temporal import Temporal, planes
from vdenoise.stages.temporal.scales import halved_spectrum, slope_variance, with_coarse


def filtered(stage, noisy, noise, centre, **rest):
    seen = window(noisy, noise, range(centre, centre + 1), **rest)
    return stage.run(replace(seen, evidence=stage.passes[0].run(seen)))[0].total


@kernel
def _sample(plane, x, y, size, taps, edge, out):
    sample_tile(plane, np.float32(x), np.float32(y), size, taps, edge, out, 0)


@pytest.mark.parametrize(("x", "y"), [(5.25, 7.5), (0, 0), (-7.75, 3), (30.5, 25.125), (4, -3.5), (21, 11)])
@pytest.mark.parametrize("size", [8, 13, 16])
def test_tiles_match_their_twin_inside_and_over_the_edge(x, y, size):
    plane, out = texture(30, 40), aligned(16, 16)
    _sample(plane, float(x), float(y), size, sinc_taps(), edge_scratch(), out)
    np.testing.assert_allclose(out[:size, :size], twins.tile(plane, x, y, size), atol=3e-4)


@pytest.mark.parametrize("guided", [False, True])
@pytest.mark.parametrize(
    ("frames", "centre", "tile", "step"), [(5, 2, 16, 4), (4, 0, 11, 2), (6, 4, 8, 5), (1, 0, 12, 4)]
)
@pytest.mark.parametrize(("aligning", "smooth"), [(False, "all"), (True, "none"), (False, "some")])
def test_the_filter_matches_its_twin(monkeypatch, aligning, smooth, guided, frames, centre, tile, step):
    tuned = (planes.GUIDED_PASS if guided else planes.FIRST_PASS) | {"empty": 0}
    clean, noise = pan(frames, 19, 27, dx=0.5, dy=-0.25), replace(COLOURED, persistence=0)
    tuned["smooth"] = {"none": -9, "some": np.mean(np.square(np.gradient(clean[centre]))) / 72, "all": 99}[smooth]
    smoothest = 144 * (tuned["smooth"] + (0 if guided else slope_variance(noise.spectrum))) * (tile - 2) ** 2
    if aligning:  # The flow is wrong, and something covers a corner of the last frame.
        flow, occlusion = (0.875, 0.125), 6
        clean[-1, :12, :12] += 70
    else:
        flow, occlusion, tuned["damping"] = (0.5, -0.25), 1e6, np.inf
    monkeypatch.setattr(planes, "GUIDED_PASS", tuned)
    monkeypatch.setattr(planes, "_first_pass", lambda noise, texture: tuned)
    noisy, guide = with_noise(clean, 12), clean if guided else None
    stage = Temporal(tile=tile, step=step, scales=1, occlusion=occlusion)
    result = filtered(stage, noisy, noise, centre, guide=guide, flow=steady_flow(frames, (19, 27), *flow))

    sums, variance, lengths = (
        np.zeros((2, 19, 27)),
        144 * np.maximum(noise.dct_variance(8, 8), spectrum_floor(noise, frames)),
        set(),
    )
    limits, knees = (144 * tuned["damping"], 144 * occlusion), [tuned[name] for name in ("still", "changing", "calm")]
    for row, y in enumerate(np.unique(corners(19, tile, tile - 8 + step)[0])):
        for x in np.unique(corners(27, tile, tile - 8 + step)[row % 2]):
            matched = clean if guided else noisy
            is_smooth = np.square(twins.gradient(twins.tile(matched[centre], x, y, tile))).sum() < smoothest
            places = twins.track(matched, centre, x, y, tile, flow, *limits, is_smooth)
            tube, guide_tube = (
                np.array([twins.tile(clip[frame], *place, tile) for frame, place in places.items()])
                for clip in (noisy, clean)
            )
            shrunk = twins.shrink_tube(
                tube,
                guide_tube if guided else None,
                centre - min(places),
                variance * (1.25 if is_smooth else 1),
                step,
                *knees,
                is_smooth,
            )
            sums[:, y : y + tile, x : x + tile] += np.multiply(shrunk, 1.25**0.5 if is_smooth else 1)
            lengths.add(len(places))
    assert lengths == ({frames, max(frames - 1, 1)} if aligning else {frames})
    np.testing.assert_allclose(result, sums[0] / sums[1], atol=1e-3)


@pytest.mark.parametrize("shape", [(2, 2), (3, 5), (16, 17), (19, 40), (33, 71)])
def test_adding_a_coarser_scale_matches_its_twin(shape):
    random = np.random.default_rng(0)
    fine, coarse = (random.uniform(0, 255, np.floor_divide(shape, by)).astype(np.float32) for by in (1, 2))
    change = cv2.resize(cv2.GaussianBlur(coarse - halved(fine), (5, 5), 0.7), None, fx=2, fy=2)
    expected = fine + np.pad(change, [(0, size % 2) for size in shape], "edge")
    np.testing.assert_allclose(with_coarse(fine, coarse), expected, atol=1e-3)


@pytest.mark.parametrize("knots", [[90], [60, 200], [70, 100, 100, 130, 150]])
@pytest.mark.parametrize(("part", "rows"), [((0, 1), slice(0, 12)), ((0.5, 0.6), slice(5, 9))])
def test_a_variance_map_matches_its_twin(knots, part, rows):
    random, luma = np.random.default_rng(0), 2 * texture(48, 76) - 128
    levels, shading = (random.uniform(1, 4, shape).astype(np.float32) for shape in (len(knots), (5, 5)))
    noise = replace(COLOURED, brightness=np.float32(knots), levels=levels, shading=shading)
    sigmas = np.full((12, 19), noise.sigma)
    sigmas[rows] = noise.sigma_at(cv2.blur(luma.reshape(12, 4, 19, 4).mean(axis=(1, 3))[rows], (3, 3)))
    np.testing.assert_allclose(variance_map(noise, luma, part), (sigmas * noise.shading_of((12, 19))) ** 2, rtol=1e-4)


def test_dropping_empty_frequencies_costs_nothing(monkeypatch):
    clean = pan(9, 48, 48, dx=0, dy=0)
    arguments = Temporal(), with_noise(clean, 15), PlaneNoise.white(15), 4
    quick = filtered(*arguments)
    monkeypatch.setitem(planes.FIRST_PASS, "empty", 0)
    assert psnr(quick, clean[4]) > psnr(filtered(*arguments), clean[4])


def test_alignment_makes_up_for_a_wrong_flow(monkeypatch):
    clean = pan(9, 64, 64, dx=1.3, dy=-0.6)
    arguments, flow = (Temporal(), with_noise(clean, 8), PlaneNoise.white(8), 4), steady_flow(9, (64, 64), 1.6, -0.9)
    corrected = filtered(*arguments, flow=flow)
    monkeypatch.setitem(planes.FIRST_PASS, "damping", np.inf)
    assert psnr(corrected, clean[4]) > psnr(filtered(*arguments, flow=flow), clean[4]) + 1.9


@pytest.mark.parametrize("event", ["object", "flash"])
def test_what_happens_in_one_frame_stays_there(event):
    clean = pan(9, 64, 64, dx=0, dy=0)
    clean[(4, slice(20, 40), slice(20, 40)) if event == "object" else 4] += 40
    for centre in (3, 4):
        error = filtered(Temporal(), with_noise(clean, 10), PlaneNoise.white(10), centre) - clean[centre]
        assert abs(error[22:38, 22:38].mean()) < 0.35


def test_coarser_scales_remove_blotches():
    white = np.random.default_rng(0).standard_normal((5, 128, 128), dtype=np.float32)
    blotches = np.stack([cv2.GaussianBlur(plane, (0, 0), 3) for plane in white])
    response = np.exp(-((3 * np.pi * (np.arange(SPECTRUM_SIZE) + 0.5) / SPECTRUM_SIZE) ** 2))
    spectrum = np.outer(response, response).astype(np.float32)
    noise = replace(PlaneNoise.white(6), spectrum=spectrum / spectrum.mean())
    one, three = (filtered(Temporal(scales=n), 100 + 6 * blotches / blotches.std(), noise, 2).std() for n in (1, 3))
    assert three < 0.47 * one


def test_a_faint_area_keeps_its_colour_under_strong_smoothing():
    plane = np.full((128, 128), 128, np.float32)
    plane[56:72, 56:72] += 4
    result = run([Temporal(frames=2, scales=3)], [(plane,) * 3] * 5, 30)[2]
    luma, chroma, _ = (one[60:68, 60:68].mean() - 128 for one in result)
    assert luma < 1.45 and chroma > 2.75


def test_the_halved_spectrum_is_that_of_halved_noise():
    white = np.random.default_rng(0).standard_normal((600, 601), dtype=np.float32)
    noise = halved(white[:, 1:] + white[:, :-1])
    spectrum = np.tile(
        4 * np.cos(np.pi * (np.arange(SPECTRUM_SIZE) + 0.5) / SPECTRUM_SIZE / 2) ** 2, (SPECTRUM_SIZE, 1)
    )
    predicted = replace(COLOURED, spectrum=halved_spectrum(spectrum)).dct_variance(1, 2)[0]
    measured = [np.var(noise[:, 1:] + sign * noise[:, :-1]) / 2 for sign in (1, -1)]
    np.testing.assert_allclose(predicted, measured, rtol=0.004)


def test_the_slope_variance_is_that_of_the_noises_gradient():
    white = np.random.default_rng(0).standard_normal((400, 401), dtype=np.float32)
    noise = (white[:, 1:] + white[:, :-1]) / np.sqrt(2)
    spectrum = np.tile(1 + np.cos(np.pi * (np.arange(SPECTRUM_SIZE) + 0.5) / SPECTRUM_SIZE), (SPECTRUM_SIZE, 1))
    assert slope_variance(spectrum) == pytest.approx(np.square(twins.gradient(noise)).sum() / 398**2, rel=0.01)
