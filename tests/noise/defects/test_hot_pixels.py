import cv2
import numpy as np
import pytest

from tests.noise.defects.sensors import PLACES, SHAPE, as_yuv, cleaned, demosaiced, examine, noisy, points, rms, shot
from tests.noise.scenes import smooth_field

STILL, PAN = shot(), shot(speed=(0.4, 1.3))
SKY = np.full_like(STILL, 25)
SKY[:, 125:] = cv2.GaussianBlur(STILL[0, 125:] / 2, (0, 0), 1)


def left_at_places(clip, truth):
    return rms((clip - truth).mean(axis=0)[PLACES])


@pytest.mark.parametrize("blur", [0.1, 0.5, 0.9])
@pytest.mark.parametrize("height", [40, -60])
def test_spots_that_the_picture_moves_past_go_however_they_are_smeared(blur, height):
    defects, clip = cleaned(noisy(PAN) + points(blur, height, seed=1))
    assert (defects.hot_pixels, defects.dead_pixels) == ((16, 0) if height > 0 else (0, 16))
    assert np.abs((clip - PAN).mean(axis=0)).max() < 0.3 * abs(height)


@pytest.mark.parametrize(("picture", "value"), [(STILL, 255), (STILL, 0), (SKY, 200)])
def test_stuck_samples_go_on_a_tripod_and_nothing_else_changes(picture, value):
    before = noisy(picture)
    before[:, *PLACES] = value
    _, after = cleaned(before)
    assert left_at_places(after, picture) < 4
    assert (after != before).any(axis=0).sum() < 2 * 16


def test_lone_samples_go_on_a_tripod_where_real_edges_are_soft():
    assert left_at_places(cleaned(noisy(STILL) + points(0.1, 70))[1], STILL) < 4
    drawn = np.where(STILL > 125, 170, 110).astype(np.float32)
    assert not cleaned(noisy(drawn) + points(0.1, 70))[0]


@pytest.mark.parametrize("frames", [1, 16])
def test_demosaiced_photosites_of_every_colour_go_on_a_tripod(frames):
    truth = demosaiced(STILL[:frames] / 2)
    before = demosaiced(noisy(STILL[:frames] / 2, 3) + points(0.1, 170))
    defects, after = cleaned(before)
    assert defects.hot_pixels == 16
    assert left_at_places(after, truth) < 4
    defects, planes = examine(as_yuv(before))
    assert defects.hot_pixels >= 15
    for index in range(3):
        error = np.mean([one[index] - other[index] for one, other in zip(planes, as_yuv(truth), strict=True)], axis=0)
        assert np.abs(error).max() < 12


@pytest.mark.parametrize("frames", [1, 16])
@pytest.mark.parametrize("seed", [None, 2])
@pytest.mark.parametrize("blur", [0.1, 0.45, 0.7, 1.2])
def test_stars_stay(blur, seed, frames):
    assert not cleaned(noisy(SKY[:frames]) + points(blur, 150, seed=seed))[0]


@pytest.mark.parametrize("blur", [0.6, 1.0])
def test_stars_stay_through_a_colour_sensor(blur):
    assert not examine(as_yuv(demosaiced(noisy(SKY) + points(blur, 150, seed=3))))[0]


@pytest.mark.parametrize("speed", [0.05, 0.14, 0.2, 1.0])
def test_drifting_stars_stay(speed):
    stars = shot(speed=(0, speed), picture=lambda shape: 25 + points(0.8, 150, seed=4, shape=shape))
    assert not cleaned(noisy(stars))[0]


def test_stars_stay_over_a_moving_sea_and_behind_clouds():
    sea = SKY + points(0.8)
    sea[:, 75:] = PAN[:, 75:]
    clouds = shot(speed=(0, 1), picture=lambda shape: 40 + 10 * smooth_field(shape, 10, 0)) + points(0.8)
    assert not cleaned(noisy(sea))[0]
    assert not cleaned(noisy(clouds))[0]


def test_stuck_samples_go_from_among_stars():
    stars = SKY + points(0.8, 150, places=(PLACES[0] + 12, PLACES[1] + 15), seed=5)
    before = noisy(stars)
    before[:, *PLACES] = 255
    defects, after = cleaned(before)
    assert defects.hot_pixels >= 14
    assert np.array_equal(after[:, stars[0] > 60], before[:, stars[0] > 60])


@pytest.mark.parametrize("colour", [(1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 0.7, 0.3)])
@pytest.mark.parametrize("blur", [0.7, 1.0])
def test_small_coloured_lamps_stay(colour, blur):
    lamps = points(blur, 160)[..., None] * np.float32(colour)
    assert not cleaned(noisy(np.stack([STILL / 2] * 3, axis=-1)) + lamps)[0]


@pytest.mark.parametrize("scale", [0.3, 0.5])
def test_a_burnt_in_timecode_and_a_sight_stay(scale):
    clip = noisy(PAN)
    for index, frame in enumerate(clip):
        text = np.zeros(SHAPE, np.uint8)
        cv2.putText(text, f"ini. 12:30:{index:02}.5", (10, 30), cv2.FONT_HERSHEY_SIMPLEX, scale, 255)
        text[72, 96] = text[120, 20:170:6] = 255
        frame[text > 127] = 255
    assert not cleaned(clip)[0]


def test_a_light_that_the_camera_comes_to_rest_on_stays():
    moving = shot(5, (0, 3), lambda shape: np.pad(STILL[0] + points(0.7), [(4, 4), (4, shape[1] - 196)], "reflect"))
    assert not cleaned(noisy(moving[np.maximum(4 - np.arange(40), 0)]))[0]


def test_marks_in_a_grid_stay():
    clip = noisy(shot(10, (0.4, 1.3)))
    for down, across in np.ndindex(2, 2):
        clip[:, 20 + down :: 30, 20 + across :: 40] = 235
    assert not cleaned(clip)[0]
