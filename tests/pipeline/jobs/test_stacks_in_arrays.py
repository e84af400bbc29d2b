"""Arrays with more axes, other channels or wider integers get what the same data gets in a TIFF."""

import dask.array as da
import numpy as np
import pytest
import tifffile

from tests.stages.footage import texture
from vdenoise import denoise, denoise_file, denoise_frames, estimate_noise

MEAN = {"stages": ["mean"]}


def counts(axes, sizes, dtype):
    """Each slice and channel has a picture, a brightness and so a noise of its own."""
    rng, shape = np.random.default_rng(0), dict(zip(axes, sizes, strict=True))
    others = [axis for axis in axes if axis not in "TYX"]
    pictures = [
        (nth + 1) * texture(shape["Y"], shape["X"], nth).clip(1)
        for nth in range(np.prod([shape[a] for a in others], dtype=int))
    ]
    clean = np.broadcast_to(
        np.reshape(pictures, [shape[axis] for axis in [*others, "Y", "X"]]),
        [shape[a] for a in ["T", *others, "Y", "X"]],
    )
    clean = clean.transpose([["T", *others, "Y", "X"].index(axis) for axis in axes])
    return (rng.poisson(clean) * (1 if dtype == "u2" else 9001) - 70_000 * (dtype == "i4")).astype(dtype)


@pytest.mark.parametrize(
    ("axes", "sizes", "dtype"),
    [
        ("TZCYX", (6, 2, 3, 32, 40), "u2"),
        ("TCYX", (6, 2, 32, 40), "u2"),
        ("TYXC", (6, 32, 40, 2), "u2"),
        ("TZYXC", (6, 2, 32, 40, 5), "u2"),
        ("TZYXS", (6, 2, 32, 40, 3), "u2"),
        ("TYX", (6, 32, 40), "i4"),
        ("TYX", (6, 32, 40), "u4"),
    ],
)
def test_an_array_gets_the_values_of_its_tiff(tmp_path, axes, sizes, dtype):
    stack, reports = counts(axes, sizes, dtype), []
    samples = {"C": {"photometric": "minisblack", "planarconfig": "contig"}, "S": {"photometric": "rgb"}}
    tifffile.imwrite(
        tmp_path / "in.tif", stack, metadata={"axes": axes}, **samples.get(axes[-1], {"photometric": "minisblack"})
    )
    denoise_file(tmp_path / "in.tif", tmp_path / "out.tif", config=MEAN)
    result = denoise(stack, config=MEAN, progress=reports.append)
    assert result.dtype == stack.dtype and result.astype(float).std(axis=0).mean() < 0.6 * stack.std(axis=0).mean()
    np.testing.assert_array_equal(result, tifffile.imread(tmp_path / "out.tif"))
    np.testing.assert_array_equal(denoise(da.from_array(stack, 20), config=MEAN).compute(), result)
    np.testing.assert_array_equal(list(denoise_frames(stack, config=MEAN)), result)
    np.testing.assert_array_equal(denoise(stack, strength=0), stack)
    assert reports[-1].done == reports[-1].total


def test_each_series_gets_its_own_fresh_grain_as_in_a_tiff(tmp_path):
    stack = counts("TCYX", (6, 2, 32, 40), "u2")
    tifffile.imwrite(tmp_path / "in.tif", stack, imagej=True, metadata={"axes": "TCYX"})
    denoise_file(tmp_path / "in.tif", tmp_path / "out.tif", config=MEAN, regrain=1)
    np.testing.assert_array_equal(denoise(stack, config=MEAN, regrain=1), tifffile.imread(tmp_path / "out.tif"))


def test_a_still_with_two_channels_is_two_pictures():
    still = counts("TYXC", (1, 32, 40, 2), "u2")
    expected = [denoise(still[..., channel], config={"stages": ["box"]})[0] for channel in range(2)]
    np.testing.assert_array_equal(denoise(still[0], config={"stages": ["box"]}), np.dstack(expected))


def test_a_stream_of_channels_gives_its_frames_before_its_error():
    frames, results = [*counts("TYXC", (5, 32, 40, 2), "u2"), None], []
    with pytest.raises(ValueError, match="frame 5 is None"):
        results.extend(denoise_frames(frames, config=MEAN))
    assert len(results) == 5


def test_the_noise_of_a_hyperstack_is_that_of_its_first_series(caplog):
    stack = counts("TCYX", (6, 2, 32, 40), "u2")
    assert estimate_noise(stack).sigma == estimate_noise(stack[:, 0]).sigma and "first channel" in caplog.text
