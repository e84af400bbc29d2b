import pickle
import subprocess
import sys

import cv2
import dask.array as da
import numpy as np
import pytest

import vdenoise
from tests.stages.footage import pan, with_noise
from vdenoise.video import OutputOptions, write_video

SMOOTH = np.tile(np.linspace(80, 170, 96, dtype=np.float32), (4, 64, 1))
GRAY = with_noise(SMOOTH, 20) / 255
BOX = {"config": {"stages": ["wavelet"]}}


@pytest.fixture(scope="module")
def profile():
    return vdenoise.estimate_noise(GRAY)


@pytest.mark.parametrize("white", [np.uint8(255), np.uint16(65535), np.float32(1)], ids=repr)
@pytest.mark.parametrize("colour", ["gray", "rgb"])
def test_white_noise_reads_its_sigma_in_8_bit_levels(colour, white):
    noisy = GRAY if colour == "gray" else with_noise(SMOOTH[..., None].repeat(3, axis=-1), 20) / 255
    found = vdenoise.estimate_noise((noisy.clip(0, 1) * white).astype(white.dtype))
    assert found.colour == colour
    assert found.sigma == pytest.approx((20,) * (1 if colour == "gray" else 3), rel=0.07)
    np.testing.assert_allclose(found.levels[0], 20, rtol=0.15)
    assert found.levels[0].shape == found.brightness[0].shape and found.persistence[0] < 0.1


def test_the_spectrum_shows_which_way_the_noise_is_smeared():
    streaks = np.stack([cv2.blur(frame, (3, 1)) for frame in GRAY])
    (spectrum,) = vdenoise.estimate_noise(streaks).spectrum
    assert spectrum[20, 2] > 5 * spectrum[2, 20]


def test_a_profile_gives_what_its_file_gives_and_cannot_be_changed(profile, tmp_path):
    profile.levels[0][:] = 0
    profile.save(path := tmp_path / "camera.json")
    expected = vdenoise.denoise(GRAY, noise=path, **BOX)
    assert np.std(expected * 255 - SMOOTH) < 8
    for noise in (profile, vdenoise.NoiseProfile.load(path), pickle.loads(pickle.dumps(profile))):
        np.testing.assert_array_equal(vdenoise.denoise(GRAY, noise=noise, **BOX), expected)
    np.testing.assert_array_equal(list(vdenoise.denoise_frames(GRAY, noise=profile, **BOX)), expected)
    assert vdenoise.estimate_noise(da.from_array(GRAY, chunks=2), workers=1).sigma == profile.sigma


def test_a_file_is_measured_in_its_range_and_denoised_with_the_profile(tmp_path):
    path, frames = tmp_path / "noisy.mkv", np.concatenate([with_noise(SMOOTH, 4, seed=2), GRAY * 255])
    write_video(path, frames, options=OutputOptions(lossless=True))
    quiet, loud = vdenoise.estimate_noise(str(path), end=4), vdenoise.estimate_noise(path, start=4)
    assert loud.sigma[0] == pytest.approx(5 * quiet.sigma[0], rel=0.15)
    assert f"{loud.sigma[0]:.1f}" in vdenoise.denoise_file(path, tmp_path / "out.mkv", noise=loud, **BOX).noise


def test_saving_replaces_a_profile_and_nothing_else(profile, tmp_path):
    (empty := tmp_path / "empty.json").touch()
    profile.save(empty)
    profile.save(str(empty))
    assert vdenoise.NoiseProfile.load(empty).sigma == profile.sigma
    (film := tmp_path / "film.mp4").write_bytes(b"precious")
    for path in (film, tmp_path, tmp_path / "absent" / "camera.json"):
        with pytest.raises(vdenoise.OutputError):
            profile.save(path)
    assert film.read_bytes() == b"precious"


@pytest.mark.parametrize("method", ["tvl1", "dis"])
@pytest.mark.parametrize(("channels", "settings"), [((), None), ((3,), {"shrink": 2})])
def test_the_flow_points_from_each_frame_to_the_next_in_pixels(method, channels, settings):
    clean = pan(3, 61, 83, dx=2.4, dy=-1.3)
    frames = with_noise(clean[..., None].repeat(3, axis=-1) if channels else clean, 5).clip(0, 255).astype(np.uint8)
    flow = vdenoise.optical_flow(frames, method=method, settings=settings)
    assert (flow.shape, flow.dtype) == ((2, 61, 83, 2), np.float32)
    assert np.linalg.norm(flow - (2.4, -1.3), axis=-1)[:, 6:-6, 6:-6].mean() < 0.2
    np.testing.assert_array_equal(flow, vdenoise.optical_flow(frames, method=method, settings=settings, workers=1))


@pytest.mark.parametrize("shape", [(1, 8, 8), (2, 1, 1), (3, 2, 40)])
def test_blank_and_tiny_clips_do_not_move(shape):
    flow = vdenoise.optical_flow(np.zeros(shape, np.uint8))
    assert flow.shape == (shape[0] - 1, *shape[1:], 2) and not flow.any()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: vdenoise.optical_flow(GRAY, method="tvl"), "did you mean 'tvl1'"),
        (lambda: vdenoise.optical_flow(GRAY, method="vnlb"), "'vnlb' finds no flow"),
        (lambda: vdenoise.optical_flow(GRAY, settings={"shrink": 0}), "tvl1.shrink is 0"),
        (lambda: vdenoise.optical_flow(GRAY * np.nan), "NaN"),
        (lambda: vdenoise.estimate_noise(GRAY[0]), r"image\[None\]"),
        (lambda: vdenoise.estimate_noise(GRAY * np.nan), "NaN"),
        (lambda: vdenoise.estimate_noise(GRAY, start=1), "slice the array"),
        (lambda: vdenoise.estimate_noise("absent.mp4"), "absent.mp4"),
        (lambda: vdenoise.denoise(GRAY, noise=20), "a level is sigma="),
        (lambda: vdenoise.denoise(np.zeros((1, 8, 8, 3)), noise=vdenoise.estimate_noise(GRAY)), "for gray footage"),
    ],
)
def test_mistakes_get_one_clear_line(call, message):
    with pytest.raises(vdenoise.VdenoiseError, match=message):
        call()


def test_importing_the_package_loads_no_library():
    code = "import sys, vdenoise; print(*{'numpy', 'cv2', 'av', 'numba', 'dask', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""
