import dask.array as da
import numba
import numpy as np
import pytest

from vdenoise import ConfigError, InputError, denoise
from vdenoise.pipeline.clip.cutting import array_segments
from vdenoise.pipeline.config.chain import load_chain
from vdenoise.pipeline.runtime.compiling import on_compiling

MEAN = {"stages": ["mean"]}
BOX = {"stages": [{"box": {"radius": 1}}]}


def noisy(shape, dtype=np.float32, seed=0):
    values = 0.5 + 0.04 * np.random.default_rng(seed).standard_normal(shape)
    return values.astype(dtype) if np.dtype(dtype).kind == "f" else (values * np.iinfo(dtype).max).astype(dtype)


@pytest.mark.parametrize("dtype", ["u1", "u2", ">u2", "i2", ">i2", "f2", "f4", "f8"])
@pytest.mark.parametrize("shape", [(1, 1, 1), (2, 1, 7, 3), (5, 17, 9), (5, 9, 17, 3), (5, 9, 7, 1)])
def test_shape_and_dtype_are_kept_and_strength_0_keeps_every_bit(shape, dtype):
    frames = noisy(shape, dtype)[:, ::-1]
    frames.flags.writeable = False
    result = denoise(frames, sigma=10, config=MEAN)
    assert (result.shape, result.dtype) == (frames.shape, frames.dtype)
    assert len(frames) < 5 or result.astype(float).std() < 0.7 * frames.astype(float).std()
    untouched = denoise(frames, config={"stages": ["crash"]}, strength=0)
    assert untouched.tobytes() == frames.tobytes()
    assert not np.shares_memory(untouched, frames)


def test_alpha_is_passed_through():
    frames = noisy((4, 9, 11, 4), np.uint8)
    result = denoise(frames, sigma=10, config=MEAN)
    np.testing.assert_array_equal(result[..., :3], denoise(frames[..., :3], sigma=10, config=MEAN))
    np.testing.assert_array_equal(result[..., 3], frames[..., 3])


@pytest.mark.parametrize("channels", [1, 3, 4])
def test_rows_columns_and_channels_are_one_still(channels):
    image = noisy((9, 11, channels))
    expected = denoise(image[None], sigma=10, config=BOX)[0]
    np.testing.assert_array_equal(denoise(image, sigma=10, config=BOX), expected, strict=True)
    np.testing.assert_array_equal(denoise(da.from_array(image), sigma=10, config=BOX).compute(), expected, strict=True)


def test_sigma_is_in_8_bit_levels_at_every_depth():
    frames = noisy((6, 16, 16), np.uint8)
    expected = denoise(frames / 255, sigma=1, config=MEAN) * 255
    assert np.abs(expected - frames).max() > 5
    assert np.abs(denoise(frames, sigma=1, config=MEAN) - expected).max() < 1
    assert np.abs(denoise(frames.astype(np.uint16) * 257, sigma=1, config=MEAN) / 257 - expected).max() < 0.01


def test_strength_multiplies_the_noise_and_grain_puts_some_back():
    frames = noisy((6, 16, 16))
    full = denoise(frames, sigma=2, config=MEAN)
    np.testing.assert_array_equal(denoise(frames, sigma=1, strength=2, config=MEAN), full)
    np.testing.assert_allclose(denoise(frames, sigma=2, grain=0.25, config=MEAN), 0.75 * full + frames / 4, atol=1e-6)


def test_luma_and_chroma_strengths_act_apart_on_rgb():
    frames = noisy((6, 16, 16, 3))
    chroma_only = denoise(frames, sigma=10, luma_strength=0, config=MEAN) - frames
    luma_only = denoise(frames, sigma=10, chroma_strength=0, config=MEAN) - frames
    assert np.abs(chroma_only.mean(axis=3)).max() < 1e-6 < 0.01 < chroma_only.std()
    assert np.ptp(luma_only, axis=3).max() < 1e-6 < 0.01 < luma_only.std()


def test_floats_outside_the_range_are_kept():
    frames = np.stack([np.full((8, 8), -0.5), np.full((8, 8), 4.0)])
    np.testing.assert_allclose(denoise(frames, sigma=5, config=BOX), frames, rtol=1e-5)


def test_integer_results_keep_a_mean_that_lies_between_levels():
    frames = np.full((1, 90, 90), 100, np.uint8)
    frames[:, :, ::3] += 1
    assert denoise(frames, sigma=5, config=BOX)[0, :, 3:-3].mean() == pytest.approx(100 + 1 / 3, abs=0.01)


def test_repeated_frames_are_left_out_and_share_a_result():
    frames = noisy((8, 32, 32))
    repeats = np.array([1, 2, 1, 3, 1, 1, 2, 4])
    result = denoise(frames.repeat(repeats, axis=0), sigma=10, config=MEAN)
    np.testing.assert_array_equal(result, denoise(frames, sigma=10, config=MEAN).repeat(repeats, axis=0))


def test_a_guide_is_the_first_estimate_whatever_its_dtype():
    frames, guide = noisy((1, 8, 8, 3)), noisy((1, 8, 8, 3), np.uint8, seed=1)
    np.testing.assert_allclose(denoise(frames, sigma=5, guide=guide, config=MEAN), guide / 255, atol=1e-6)


def test_a_dask_array_is_lazy_and_gives_the_values_of_a_numpy_one():
    frames, config = noisy((250, 12, 12, 3), np.uint8), {"stages": ["mean", "mean"]}
    loaded = []
    source = da.from_array(frames, chunks=(7, 5, 12, 1))
    source = source.map_blocks(lambda block: loaded.append(1) or block, meta=frames[:0])
    lazy = denoise(source, sigma=10, config=config)
    assert isinstance(lazy, da.Array) and lazy.numblocks[0] == 2 and not loaded
    np.testing.assert_array_equal(lazy.compute(), denoise(frames, sigma=10, config=config, workers=1))
    assert not np.array_equal(*da.compute(lazy, denoise(source, sigma=1, config=config)))


def test_a_segment_border_costs_no_visible_quality():
    chain = load_chain()
    count = next(count for count in range(200, 1000) if len(array_segments(range(count), chain)) == 2)
    cut = array_segments(range(count), chain)[1].frames.start
    clean = 0.5 + 0.2 * np.sin(np.arange(32)[:, None] / 2) * np.cos(np.arange(32) / 3)
    frames = noisy((count, 32, 32)) - 0.5 + clean
    beside = denoise(frames, sigma=10.2)[cut - 1 : cut + 1]
    uncut = denoise(frames[cut - 25 : cut + 25], sigma=10.2)[24:26]
    assert 20 * np.log10(np.std(beside - clean) / np.std(uncut - clean)) < 0.2
    assert np.std(beside - clean) < 0.0098


def test_compiling_is_noticed_only_when_it_happens():
    def double(value):
        return 2 * value

    double.__module__ = "vdenoise.kernels"
    kernel, calls = numba.njit(double), []
    with on_compiling(lambda: calls.append(1)):
        assert (kernel(1), kernel(2)) == (2, 4)
    assert calls == [1]


def test_progress_rises_to_the_total_and_its_exception_stops_the_work():
    seen = []
    denoise(noisy((6, 8, 8)), sigma=5, config=MEAN, progress=seen.append)
    assert [(one.done, one.total) for one in (seen[0], seen[-1])] == [(0, 6), (6, 6)]
    with pytest.raises(ZeroDivisionError):
        denoise(noisy((6, 8, 8)), sigma=5, config=MEAN, progress=lambda progress: 1 / progress.done)


@pytest.mark.parametrize(
    ("frames", "arguments", "error", "message"),
    [
        (np.zeros((8, 8)), {}, InputError, r"image\[None\]"),
        (np.zeros(8), {}, InputError, "shape"),
        (np.zeros((0, 8, 8)), {}, InputError, "at least one pixel"),
        (np.zeros((1, 1, 20000)), {}, InputError, "limit is 16384"),
        (np.zeros((2, 8, 8), int), {}, InputError, "not int64"),
        ([np.zeros((8, 8)), np.zeros((8, 9))], {}, InputError, "one size"),
        (np.full((2, 8, 8), np.nan), {}, InputError, "NaN"),
        (np.full((2, 8, 8), 1e30), {}, InputError, "floats span 0..1"),
        (np.zeros((2, 8, 8)), {"guide": np.full((2, 8, 8), np.inf)}, InputError, "infinity in the guide"),
        (np.zeros((2, 8, 8)), {"guide": np.zeros((3, 8, 8))}, InputError, "must match"),
        (np.zeros((2, 8, 8)), {"sigma": -1}, ConfigError, "sigma"),
        (np.zeros((2, 8, 8)), {"sigma": np.nan}, ConfigError, "sigma"),
        (np.zeros((2, 8, 8)), {"strength": "2"}, ConfigError, "strength"),
        (np.zeros((2, 8, 8)), {"grain": 2}, ConfigError, "grain"),
        (np.zeros((2, 8, 8)), {"workers": 0}, ConfigError, "workers"),
    ],
)
def test_bad_input_is_refused(frames, arguments, error, message):
    with pytest.raises(error, match=message):
        denoise(frames, config=MEAN, **arguments)
