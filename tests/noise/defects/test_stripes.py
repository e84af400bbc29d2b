import cv2
import numpy as np
import pytest

from tests.noise.defects.sensors import SHAPE, cleaned, landscape, noisy, rms, shot
from tests.noise.scenes import smooth_field, white

STILL, PAN = shot(), shot(speed=(0.7, 1.3))
OFFSETS = {
    "columns": white((1, 1, SHAPE[1]), 5),
    "rows": white((1, SHAPE[0], 1), 6),
    "row_noise": white((16, SHAPE[0], 1), 7),
}


@pytest.mark.parametrize("picture", [STILL, PAN], ids=["still", "pan"])
@pytest.mark.parametrize("sigma", [1.2, 2.5])
@pytest.mark.parametrize("kind", OFFSETS)
def test_each_kind_is_named_measured_and_mostly_removed(kind, sigma, picture):
    sound = noisy(picture)
    defects, clip = cleaned(sound + sigma * OFFSETS[kind])
    assert getattr(defects.planes[0], kind) == pytest.approx(sigma, rel=0.25)
    assert rms(clip - sound) < 0.65 * sigma
    assert getattr(defects.planes[0], "rows" if kind == "columns" else "columns") == 0


def test_offsets_that_a_gamma_curve_made_stronger_in_the_shadows():
    picture = shot(speed=(0, 1), picture=lambda shape: landscape(shape) * np.linspace(0.4, 1.3, shape[0])[:, None])
    sound = noisy(picture)
    error = cleaned(sound + 1.5 * OFFSETS["columns"] * (100 / picture) ** 1.5)[1] - sound
    assert rms(error[picture < 60]) < 2.3  # Of 4.
    assert rms(error[picture > 150]) < 0.5  # Of 0.7.


def test_bars_and_clipped_areas_get_no_stripes():
    before = noisy(PAN) + 2 * OFFSETS["columns"] + 2 * OFFSETS["row_noise"]
    before[:, :15] = before[:, -15:] = 16
    before[:, 50:70, 40:90] = 255
    defects, after = cleaned(before)
    assert defects.planes[0].columns and defects.planes[0].row_noise
    flat = (before == 16) | (before == 255)
    assert np.array_equal(after[flat], before[flat])


def upright(profile):
    return lambda shape: (
        landscape(shape) + cv2.GaussianBlur(np.tile(np.float32(profile(shape[1])), (shape[0], 1)), (0, 0), 0.6)
    )


def bricks(shape):
    rows, columns = np.indices(shape)
    mortar = (rows % 9 == 0) | ((columns + rows // 9 % 2 * 10) % 20 == 0)
    return landscape(shape) + cv2.GaussianBlur(np.float32(12 * mortar), (0, 0), 0.6)


STRIPED = {
    "fence": upright(lambda size: 25 * (np.arange(size) % 7 < 2)),
    "faint fence": upright(lambda size: 4 * np.sin(np.arange(size) * 1.3)),
    "poles": upright(lambda size: -30 * (white(size, 3) > 1.7)),
    "horizon": upright(lambda size: 50 * (np.arange(size) > 70)),
    "curtain": upright(lambda size: 10 * smooth_field((9, size), 1.5, 4)[0]),
    "barcode": upright(lambda size: 30 * (white(size, 3) > 0)),
    "bricks": bricks,
}


@pytest.mark.parametrize("speed", [(0, 0), (0.8, 0), (0, 0.6)])
@pytest.mark.parametrize("name", STRIPED)
def test_stripes_of_the_picture_stay_upright_or_level(name, speed):
    clip = noisy(shot(speed=speed, picture=STRIPED[name]))
    assert not cleaned(clip)[0]
    assert not cleaned(clip.transpose(0, 2, 1).copy())[0]


def test_a_pole_stays_while_column_noise_goes():
    picture = shot(picture=upright(lambda size: -25 * (np.arange(size) == 100)))
    clip = cleaned(noisy(picture) + 1.5 * OFFSETS["columns"])[1]
    assert rms((clip - picture).mean(axis=(0, 1))) < 0.9
    assert np.abs((clip - picture).mean(axis=(0, 1))[94:99]).max() < 4


def test_streaks_and_flicker_are_no_row_noise():
    streaks = np.array([cv2.GaussianBlur(frame, (61, 1), 10) for frame in white(PAN.shape, 2)])
    assert not cleaned(noisy(PAN) + 25 * streaks)[0]
    fields = (np.arange(SHAPE[0]) % 2)[:, None] * white((16, 1, 1), 3)
    assert not cleaned(noisy(PAN) + 4 * fields + 4 * white((16, 1, 1), 4))[0]
