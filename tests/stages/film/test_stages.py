import cv2
import numpy as np
import pytest

from tests.stages.film.reels import GRAIN, dusted, error, reel, repaired
from tests.stages.footage import with_noise
from tests.synthetic.damage import banded
from tools.fit.despot import dirt_candidates
from vdenoise.flow.cuts import mark_cuts
from vdenoise.stages.film.classifier import MODEL, dirt_rates

STAGES = pytest.mark.parametrize("stage", ["deflicker", "descratch", "despot"])
JITTER = np.float32([1, -1.2, 0.3, 1.4, -0.8, -0.1, 1.1, -1.5, 0.6, -0.9, 1.3, -1.2])[:, None, None]


def scratched(clip, places):
    return clip + 45 * np.exp(-np.square(np.arange(clip.shape[2]) - np.reshape(places, (-1, 1, 1))))


def test_flicker_over_the_frame_and_by_region_is_steadied():
    clip = reel(frames=12)
    flickering = clip * (1 + 0.05 * JITTER + 0.04 * JITTER[::-1] * np.linspace(-1, 1, 128))
    assert error(repaired("deflicker", flickering), clip) < 0.007 * error(flickering, clip)


def test_rolling_bands_are_removed():
    clip = reel(frames=12)
    bands = banded(clip[..., None], np.random.default_rng(0))[..., 0]
    assert error(repaired("deflicker", bands), clip) < 0.3 * error(bands, clip)


@pytest.mark.parametrize(
    "event", [np.linspace(1, 0.3, 12), 1 + 0.6 * (np.arange(12) == 5), 1 + 0.4 * (np.arange(12) > 5)]
)
def test_a_fade_a_flash_and_a_lamp_stay_with_flicker_or_without(event):
    clip = (0.7 * reel(frames=12) * event[:, None, None]).astype(np.float32)
    np.testing.assert_array_equal(repaired("deflicker", clip), clip)
    flickering = clip * (1 + 0.03 * JITTER)
    assert error(repaired("deflicker", flickering), clip) < 0.6 * error(flickering, clip)


def test_black_bars_stay_black():
    clip = np.pad(0.7 * reel(frames=12) + 50 + 5 * JITTER, ((0, 0), (0, 0), (16, 16)), constant_values=16)
    result = repaired("deflicker", clip)
    assert np.all(result[..., :16] == 16) and result.mean(axis=(1, 2)).std() < 0.36 * clip.mean(axis=(1, 2)).std()


def test_a_wandering_scratch_goes_and_the_grain_under_it_stays():
    clip = reel()
    marked = scratched(clip, 60 + 1.5 * JITTER[:9])
    result = repaired("descratch", marked)
    assert error(result, clip) < 0.008 * error(marked, clip)
    np.testing.assert_array_equal(result[..., :50], marked[..., :50].astype(np.float32))


def test_poles_and_the_halo_of_the_frames_edge_stay():
    edged = scratched(reel(), 12 + JITTER[:9]).astype(np.float32)
    edged *= np.arange(128) > 10 + JITTER[:9]
    for clip in (reel("poles", 1), reel("poles", 2), edged):
        np.testing.assert_array_equal(repaired("descratch", clip), clip)


@pytest.mark.parametrize("blur", [2.5, 4])
def test_a_highlight_that_shake_blurs_in_the_other_frames_stays(blur):
    widths = np.where(np.arange(9) == 4, 1, blur)[:, None, None]
    clip = with_noise(0.3 * reel()[0] + 90 / widths * np.exp(-np.square((np.arange(128) - 60) / widths)), GRAIN)
    np.testing.assert_array_equal(repaired("descratch", clip), clip.astype(np.float32))


def test_a_scratch_of_one_frame_goes():
    marked = np.where(np.arange(9)[:, None, None] == 4, scratched(reel(), [60] * 9), reel())
    assert error(repaired("descratch", marked), reel()) < 0.02 * error(marked, reel())


def test_a_faint_line_that_the_camera_follows_stays():
    panned = np.stack([np.roll(reel()[0], -index, axis=1) for index in range(9)])
    clip = with_noise(panned + 0.3 * (scratched(panned, [60] * 9) - panned) * (np.arange(96) < 72)[:, None], GRAIN)
    np.testing.assert_array_equal(repaired("descratch", clip), clip.astype(np.float32))


def test_the_stragglers_of_a_swarm_of_drops_stay():
    rng, drops = np.random.default_rng(0), np.zeros_like(reel())
    for frame in drops:
        for x, y in rng.normal((50, 80), (28, 20), (120, 2)).astype(int).tolist():
            cv2.circle(frame, (x, y), int(rng.integers(1, 3)), rng.uniform(60, 190), -1)
    clip = 0.4 * reel() + drops
    np.testing.assert_array_equal(repaired("despot", clip), clip)


def test_dust_goes_from_every_frame_of_a_scene_and_little_else_changes():
    clip = reel()
    dirty = dusted(clip)
    dirty[4, 30, 20:70] = 245  # A tape's dropout.
    result = repaired("despot", dirty)
    for frame in (0, 4, 8):
        assert error(result[frame], clip[frame]) < 0.15 * error(dirty[frame], clip[frame])
    assert np.mean(result != dirty) < 1.8 * np.mean(dirty != clip)


def test_the_classifier_weighs_every_feature_that_is_computed():
    frames = dirt_candidates(dusted(reel())[..., None])
    computed = {*frames[4].features, *dirt_rates(frames[4], frames)} - {"confidence"}
    assert computed == {name for test in MODEL.values() for name in test}


def test_a_films_only_spot_goes():
    dirty = reel().copy()
    dirty[4, 20:25, 60:65] = 10
    assert error(repaired("despot", dirty), reel()) < 0.001 * error(dirty, reel())


def test_dust_goes_from_frames_that_the_transfer_repeated_with_fresh_noise():
    order = [0, 1, 1, 2, 3, 3, 4, 5, 5, 6]
    clip, dirty = (with_noise(one[order], GRAIN / 4) for one in (reel(), dusted(reel())))
    assert error(repaired("despot", dirty), clip) < 0.003 * error(dirty, clip)


@pytest.mark.parametrize("thing", ["ball", "rain", "spray", "hand"])
def test_things_that_look_like_dirt_stay(thing):
    clip = reel(thing)
    assert np.mean(np.abs(repaired("despot", clip) - clip) > 20) <= (
        1e-3 if thing == "spray" else 1e-4
    )  # A stray drop may go.


@STAGES
def test_a_sound_picture_is_not_touched_nor_any_at_sensitivity_zero(stage):
    np.testing.assert_array_equal(repaired(stage, reel()), reel())
    dirty = dusted(scratched(reel() * (1 + 0.05 * JITTER[:9]), 60 + JITTER[:9])).astype(np.float32)
    np.testing.assert_array_equal(repaired({stage: {"sensitivity": 0}}, dirty), dirty)
    whole = repaired(stage, dirty)
    assert error(whole, dirty) > 1
    np.testing.assert_array_equal(repaired(stage, dirty, wanted=range(4, 6), threads=3), whole[4:6])


@STAGES
@pytest.mark.parametrize("shape", [(1, 40, 40), (2, 17, 16), (6, 1, 1), (6, 16, 300), (6, 130, 19)], ids=str)
def test_any_shape_and_content_gives_finite_planes(stage, shape):
    wild = np.random.default_rng(0).choice(np.float32([-300, 0, 0, 0, 0, 255, 5000]), shape)
    for clip in (wild, np.zeros(shape), np.arange(shape[0])[:, None, None] % 2 * np.ones(shape) * 9):
        result = repaired(stage, clip)
        assert result.shape == shape and np.isfinite(result).all()


def test_flicker_and_dirt_make_no_cuts():
    dirty = dusted(reel(frames=12) * (1 + 0.1 * JITTER), count=12)
    assert sum(cut for _, cut in mark_cuts((frame,) for frame in dirty)) == 1
