import logging

import dask.array as da
import numpy as np
import pytest
import tifffile
from PIL import Image

from vdenoise import InputError, denoise, denoise_file, estimate_noise
from vdenoise.pipeline.clip.arrays import ArraySource
from vdenoise.pipeline.clip.opening import InputOptions
from vdenoise.pipeline.clip.sampling import fitted_raster
from vdenoise.pipeline.clip.scaling import Scaling
from vdenoise.pipeline.jobs.measuring import measure_file

MEAN = {"stages": [{"mean": {"scale": 30}}]}  # Its result depends on the noise in the stages' own levels.


def scaling_of(frames):
    return fitted_raster(ArraySource.of(frames), range(len(frames)), None, piped=False, warns=True).scaling


def photons(peak, frames=6, size=48):
    rows, columns = np.mgrid[:size, :size]
    clean = np.broadcast_to(peak * (0.55 + 0.45 * np.sin(rows / 9) * np.cos(columns / 7)), (frames, size, size))
    return clean, np.random.default_rng(0).poisson(clean)


def error(result, clean):
    return np.sqrt(np.mean((result - clean) ** 2))


@pytest.mark.parametrize(
    ("dtype", "gain", "offset"),
    [("u2", 1, 0), ("u2", 2, 100), ("u2", 50, 9000), ("i2", 1, -300), ("f4", 1e-9, 0), ("f4", 1e7, 0), ("f8", 1, 2000)],
)
def test_the_result_does_not_depend_on_scale_or_offset(dtype, gain, offset):
    clean, counts = photons(500)
    expected = denoise(counts / 500, config=MEAN) * 500
    assert error(expected, clean) < 0.7 * error(counts, clean)
    result = denoise((counts * gain + offset).astype(dtype), config=MEAN)
    assert np.abs((result.astype(float) - offset) / gain - expected).max() < 0.6


def spots(peak, background=0.02):
    rows, columns = np.mgrid[:64, :96]
    picture = peak * (background + np.maximum(np.sin(rows / 8) * np.sin(columns / 10), 0) ** 2)
    return np.broadcast_to(picture, (6, 64, 96))


@pytest.mark.parametrize(("peak", "offset", "gain", "read"), [(2, 0, 1, 0), (300, 0, 1, 0), (200, 100, 2, 1.5)])
def test_shot_noise_is_even_for_the_stages_and_brightness_is_kept(peak, offset, gain, read):
    random, clean = np.random.default_rng(0), spots(peak)
    counts = offset + gain * (random.poisson(clean) + random.normal(0, read, clean.shape))
    scaling = scaling_of(counts.astype("f4"))
    assert scaling.shot.photon / 255 == pytest.approx(gain, rel=0.15)
    for rate in (0.02 * peak, 0.3 * peak, peak):
        values = (255 * (offset + gain * (random.poisson(rate, 200_000) + random.normal(0, read, 200_000)))).astype(
            "f4"
        )
        [levels] = scaling.to_stages((values,))
        assert rate < 2 or levels.std() == pytest.approx(scaling.shot.sigma * scaling.gain, rel=0.15)
        np.testing.assert_allclose(scaling.from_stages((levels,), removed=0)[0], values, atol=0.1, rtol=1e-4)
        [mean] = scaling.from_stages((levels.mean(keepdims=True),))
        assert (mean[0] / 255 - offset) / gain == pytest.approx(rate, rel=0.03, abs=0.02 * read)


@pytest.mark.parametrize(("scale", "channels"), [(1.0, 1), (1 / 7, 1), (1 / 7, 3)])
def test_a_few_photons_a_pixel_are_denoised(scale, channels):
    clean = spots(2)[..., None].repeat(channels, axis=3)
    counts = np.random.default_rng(0).poisson(clean)
    result = denoise(counts * scale, config={"stages": ["mean"]}) / scale
    assert error(result, clean) < 0.6 * error(counts, clean)
    assert estimate_noise(counts * scale).sigma[0] > 0.3 * 255 * scale


def test_even_noise_is_not_taken_for_photons():
    noisy = spots(0.8, 0.1) + np.random.default_rng(0).normal(0, 0.03, (6, 64, 96))
    for frames in (noisy, (noisy * 25).round().clip(0).astype("u1")):
        assert scaling_of(frames).shot is None


def test_sigma_and_profiles_stay_in_the_levels_of_the_type(tmp_path):
    counts = (300 + np.linspace(0, 600, 64) + np.random.default_rng(0).normal(0, 20, (6, 64, 64))).astype("u2")
    tifffile.imwrite(tmp_path / "in.tif", counts)
    profile = measure_file(tmp_path / "in.tif", InputOptions(), 1)
    assert profile.noise[0].sigma == pytest.approx(20 / 257, rel=0.1)
    assert 200 / 257 < np.median(profile.noise[0].brightness) < 1000 / 257
    (tmp_path / "noise.json").write_text(profile.to_json())
    measured = denoise(counts, config=MEAN).astype(float)
    for known in ({"sigma": 20 / 257}, {"noise": tmp_path / "noise.json"}):
        assert error(denoise(counts, config=MEAN, **known), measured) < 1 < 5 < error(counts, measured)


@pytest.mark.parametrize(
    ("dtype", "gain", "sigma", "warns"),
    [
        ("u2", 1, 20, True),
        ("u2", 1, 200, True),
        ("f4", 1, 2, True),
        ("u2", 1, 0.08, False),
        ("f4", 1e-3, 0.02, True),
        ("f4", 1e-3, 5, False),
        ("u1", 0.2, 4, False),
    ],
)
def test_a_sigma_in_the_data_s_own_units_gets_a_warning(caplog, dtype, gain, sigma, warns):
    with caplog.at_level(logging.WARNING, "vdenoise"):
        denoise((photons(800, frames=2)[1] * gain).astype(dtype), sigma=sigma, config=MEAN)
    assert ("own units" in caplog.text) == warns


def test_arrays_stacks_and_sequences_agree_in_every_segment(tmp_path):
    counts = (photons(300, frames=250, size=16)[1] * np.linspace(0.2, 1, 250)[:, None, None] + 100).astype("u2")
    options = {"sigma": 0.04, "config": MEAN}
    expected = denoise(counts, **options, workers=1)
    assert error(expected.astype(float), counts) > 3
    np.testing.assert_array_equal(denoise(da.from_array(counts, chunks=9), **options).compute(), expected)
    tifffile.imwrite(tmp_path / "in.tif", counts)
    (tmp_path / "in").mkdir()
    for number, frame in enumerate(counts):
        Image.fromarray(frame).save(tmp_path / "in" / f"{number:03}.png")
    for name, part in (("in.tif", slice(0, 250)), ("in", slice(0, 20))):
        denoise_file(tmp_path / name, tmp_path / "out.tif", **options, end=part.stop, overwrite=True, workers=2)
        assert np.abs(tifffile.imread(tmp_path / "out.tif").astype(int) - expected[part])[:-2].max() <= 1


def test_each_channel_of_a_hyperstack_is_denoised_as_if_alone(tmp_path):
    channels = [photons(peak)[1].astype("u2") + offset for peak, offset in ((200, 100), (20000, 0))]
    tifffile.imwrite(tmp_path / "in.tif", np.stack(channels, axis=1), imagej=True, metadata={"axes": "TCYX"})
    denoise_file(tmp_path / "in.tif", tmp_path / "out.tif", config=MEAN)
    for result, channel in zip(tifffile.imread(tmp_path / "out.tif").swapaxes(0, 1), channels, strict=True):
        assert np.abs(result.astype(int) - denoise(channel, config=MEAN)).max() <= 1 < error(result * 1.0, channel)


def test_dark_and_hdr_pictures_are_left_as_they_are():
    def scaling(frames):
        return scaling_of(frames)

    picture = np.random.default_rng(0).random((3, 40, 40, 3))
    highlights = np.where(picture > 0.99, 30, picture / 5)
    assert scaling((picture * 40).astype("u1")) == scaling(highlights) == scaling(picture[..., 0] * 0) == Scaling()
    assert scaling((picture * 4095).astype("u2")).gain == pytest.approx(16, rel=0.01)


def test_hot_pixels_neither_set_the_scale_nor_are_clipped():
    counts = photons(200)[1].astype("u2")
    hot = counts.copy()
    hot[:, 5, 5] = 60000
    gains = [scaling_of(frames).gain for frames in (counts, hot)]
    assert gains[1] == pytest.approx(gains[0], rel=0.05)
    assert denoise(hot, sigma=0.04, config=MEAN)[:, 5, 5].tolist() == [60000] * 6
    with pytest.raises(InputError, match="million times"):
        denoise(np.where(hot == 60000, 1e11, counts), sigma=5, config=MEAN)


@pytest.mark.parametrize(
    ("dtype", "peak", "name", "notice"),
    [
        ("f4", 300, "%d.png", "cuts them off"),
        ("u2", 300, "%d.bmp", "too small for this output"),
        ("u2", 3, "out.tif", "so few photons"),
        ("u2", 300, "%d.png", ""),
    ],
)
def test_an_output_that_cannot_hold_the_counts_gets_a_notice(tmp_path, caplog, dtype, peak, name, notice):
    tifffile.imwrite(tmp_path / "in.tif", np.random.default_rng(0).poisson(spots(peak)[:2]).astype(dtype))
    denoise_file(tmp_path / "in.tif", tmp_path / name, config=MEAN)
    assert notice in caplog.text if notice else not caplog.text


def drawn_points(heights, speed, frames=6):
    random, clip = np.random.default_rng(0), np.zeros((frames, 64, 96), "f4")
    places, steps = random.random((150, 2)) * (64, 96), speed * random.normal(size=(150, 2))
    for number, frame in enumerate(clip):
        frame[*((places + number * steps) % (64, 96)).astype(int).T] = np.resize(heights, 150)
    return clip


@pytest.mark.parametrize(("heights", "speed", "frames"), [([1], 1, 6), ([1], 0, 1), ([0.5, 1], 2, 6), ([1], 1, 40)])
def test_drawn_points_are_not_taken_for_photons(heights, speed, frames):
    clip = drawn_points(heights, speed, frames)
    for stored in (clip, (clip * 254).astype("u1"), (clip * 65534).astype("u2")[..., None].repeat(3, axis=3)):
        assert scaling_of(stored).shot is None
    assert error(denoise(clip[:6], preset="fast"), clip[:6]) < 1e-3


def test_a_sensor_that_counts_one_photon_at_most_is_still_recognised():
    lit = np.random.default_rng(0).poisson(spots(0.3)) > 0
    assert all(scaling_of(lit.astype(dtype)).shot for dtype in ("u1", "f4"))


@pytest.mark.parametrize(
    ("dtype", "channels", "where", "value"),
    [
        ("u2", 1, np.s_[:, :12, :12], 65535),
        ("u2", 3, np.s_[:, :12, :12], 65535),
        ("u2", 1, np.s_[0], 65535),
        ("f4", 1, np.s_[:, :, :14], -9999),
    ],
)
def test_outliers_stay_and_the_rest_is_denoised(dtype, channels, where, value):
    clean = 100 + spots(200)[..., None].repeat(channels, axis=3)
    counts = np.random.default_rng(0).poisson(clean).astype(dtype)
    counts[where] = value
    result, sound = denoise(counts, preset="fast"), counts != value
    assert np.all(result[where] == value)
    assert error(result[sound], clean[sound]) < 0.4 * error(counts[sound], clean[sound])


def test_a_bright_bead_with_soft_edges_does_not_hide_the_noise():
    rows, columns = np.mgrid[:64, :96]
    clean = 100 + spots(200) + 50000 * np.exp(-((rows - 10) ** 2 + (columns - 10) ** 2) / 12)
    counts = np.random.default_rng(0).normal(clean, 12).astype("u2")
    assert error(denoise(counts, preset="fast"), clean) < 0.4 * error(counts, clean)
