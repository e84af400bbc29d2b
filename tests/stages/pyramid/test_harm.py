"""The ways in which a long reach could harm a picture. The measure is the same chain without its pyramid.

A change far below the noise cannot be told from the boil that is removed, so a thing may lose UNSEEN of its contrast.
"""

import cv2
import numpy as np
import pytest

from tests.noise.scenes import smooth_field
from tests.stages.footage import pan, run_gray, texture, with_noise
from tests.stages.pyramid.shots import (
    BACKGROUND,
    COLUMNS,
    FRAMES,
    ROWS,
    SIGMA,
    TIME,
    X,
    both_ways,
    disc,
    kept,
    rms,
    stages_of,
)

UNSEEN = SIGMA / 10


def worst_region(error):
    """Return the RMS error of each frame's worst square of 12 pixels."""
    return np.sqrt([cv2.blur(np.float32(frame**2), (12, 12)).max() for frame in error])


@pytest.mark.parametrize(("preset", "contrast"), [("fast", 8), ("fast", 60), ("balanced", 15)])
def test_someone_who_pauses_and_walks_on_leaves_no_ghost(preset, contrast):
    place = 48 + 3 * (np.minimum(TIME - 20, 0) + np.maximum(TIME - 42, 0))
    clean = BACKGROUND + contrast * disc(place, 10)
    long, short = both_ways(clean, preset)
    for away in (slice(0, 13), slice(50, FRAMES)):
        assert abs(kept(long[away], disc(48, 10), clean[away])) < UNSEEN / 2
    in_view = slice(8, 55)
    assert worst_region(long - clean)[in_view].max() < worst_region(short - clean)[in_view].max() + UNSEEN / 2


@pytest.mark.parametrize(("speed", "contrast"), [(0.1, 10), (0.4, 6), (0.4, 40), (1, 10)])
def test_slow_motion_leaves_no_trail(speed, contrast):
    thing = disc(48 + speed * (TIME - 32), 8)
    clean = BACKGROUND + contrast * thing
    long, short = both_ways(clean)
    trail = np.clip(disc(48 + speed * (TIME - 48), 8) - thing, 0, 1)
    assert kept(long, trail, clean) < max(kept(short, trail, clean), 0) + UNSEEN
    assert kept(long, contrast * thing) > kept(short, contrast * thing) - UNSEEN / contrast


@pytest.mark.parametrize(
    ("frames", "radius", "contrast"), [(1, 3, 40), (3, 4, 25), (3, 8, 10), (6, 3, 30), (2, 1.5, 100)]
)
def test_a_blink_stays(frames, radius, contrast):
    places = [(20, 10), (48, 29), (76, 50)]
    blinks = contrast * sum(
        disc(column, radius) * (start <= TIME) * (start + frames > TIME) for column, start in places
    )
    long, short = both_ways(BACKGROUND + blinks)
    assert kept(long, blinks) > kept(short, blinks) - 0.08


@pytest.mark.parametrize(
    "light",
    [
        4 * disc(48, 16) * np.random.default_rng(0).standard_normal(TIME.shape),
        2 * np.sin(TIME * 2.4) + 0 * X,
        (BACKGROUND - 16) * (-0.3 * TIME / FRAMES),
        4 * np.stack([smooth_field((ROWS, COLUMNS + FRAMES), 7, 2)[:, t : t + COLUMNS] for t in range(FRAMES)]),
    ],
    ids=["lamp", "mains", "fade", "cloud"],
)
def test_changing_light_stays_and_the_picture_under_it_is_still_cleaned(light):
    clean = BACKGROUND + light
    long, short = both_ways(clean)
    change = light - np.mean(light, axis=0)
    assert kept(long, change, clean - change) > kept(short, change, clean - change) - 0.1
    assert np.all(rms(long - clean, (1, 2)) < 0.95 * rms(short - clean, (1, 2)))


@pytest.mark.parametrize("clean", [BACKGROUND, pan(FRAMES, ROWS, COLUMNS, 0.31, 0.11)], ids=["still", "pan"])
def test_nothing_pulses_with_the_blocks(clean):
    error = run_gray(stages_of("fast"), with_noise(clean, SIGMA), SIGMA) - clean
    for one in (error, np.diff(error, axis=0)):
        assert np.ptp(np.median(np.abs(one[8:56]).reshape(6, 8, -1), axis=(0, 2))) < 0.012 * SIGMA


def test_no_seam_lies_between_a_still_half_and_a_moving_one():
    clean = np.where(X < COLUMNS // 2, BACKGROUND, pan(FRAMES, ROWS, COLUMNS, 0, 2.3, seed=3))
    long, short = (rms(result - clean, (0, 1)) for result in both_ways(clean, "balanced"))
    assert np.all(long < 1.05 * short)
    assert long[: COLUMNS // 2 - 16].mean() < 0.75 * short[: COLUMNS // 2 - 16].mean()


def test_faint_texture_that_moves_is_not_frozen():
    clean = 128 + 0.12 * (pan(FRAMES, ROWS, COLUMNS, 0.8, 0.3) - 128)
    long, short = (result - clean for result in both_ways(clean))
    assert rms(long) < 1.1 * rms(short)
    assert rms(long.mean(axis=0)) < 1.1 * rms(short.mean(axis=0))


def test_a_fixed_pattern_under_a_pan_is_not_made_stronger():
    clean, pattern = pan(FRAMES, ROWS, COLUMNS, 0.6, 0), with_noise(np.zeros((ROWS, COLUMNS)), 4, seed=5)
    long, short = both_ways(clean, noisy=with_noise(clean + pattern, SIGMA))
    assert kept(long, pattern, clean) < kept(short, pattern, clean) + 0.05


def test_nothing_crosses_a_cut():
    noisy, scenes = with_noise(BACKGROUND, SIGMA), [range(27), range(27, FRAMES)]
    other = np.concatenate([noisy[:27], noisy[27:] + texture(ROWS, COLUMNS, 1) / 20])
    one, two = (run_gray(stages_of("fast"), clip, SIGMA, scenes=scenes) for clip in (noisy, other))
    np.testing.assert_array_equal(one[:27], two[:27])
