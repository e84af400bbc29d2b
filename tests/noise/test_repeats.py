import cv2
import numpy as np
import pytest

from tests.noise.scenes import gray_frames, scene, white
from vdenoise.noise.repeats import mark_repeats

CLEAN = scene(8, speed=3)
NOISY = CLEAN + 6 * white(CLEAN.shape)
PAUSE = [0, 1, 2, 3, 3, 4, 5, 6]


def repeats(frames):
    return [index for index, marked in enumerate(mark_repeats(frames)) if marked.repeat]


def test_exact_repeats():
    assert repeats(gray_frames(NOISY[[0, 0, 1, 2, 2, 2, 2, 2, 2, 3]])) == [1, 4, 5, 6, 7, 8]


def test_a_change_of_one_sample_or_of_chroma_alone_is_no_repeat():
    clip = NOISY[PAUSE]
    clip[4, 1, 1] += 1
    assert repeats(gray_frames(clip)) == []
    assert repeats([(NOISY[0], plane, plane) for plane in NOISY]) == []


def test_a_repeat_that_was_encoded_again():
    clip = np.rint(NOISY[PAUSE]).clip(0, 255)
    _, coded = cv2.imencode(".jpg", clip[4].astype(np.uint8), [cv2.IMWRITE_JPEG_QUALITY, 95])
    clip[4] = cv2.imdecode(coded, cv2.IMREAD_GRAYSCALE)
    assert repeats(gray_frames(clip)) == [4]


@pytest.mark.parametrize("sigma", [0.3, 1, 3, 20])
@pytest.mark.parametrize("order", [[0] * 8, PAUSE, [0, 1, 2, 2, 2, 2, 2, 2]])
def test_fresh_noise_is_no_repeat(order, sigma):
    assert repeats(gray_frames(CLEAN[order] + sigma * white(CLEAN.shape))) == []


def _nudge(plane):
    return cv2.warpAffine(
        plane, np.float32([[1, 0, 0.07], [0, 1, 0]]), plane.shape[::-1], borderMode=cv2.BORDER_REFLECT
    )


def _blink(plane):
    plane[60:64, 80:84] += 8
    return plane


def _dim(plane):
    return plane * 0.995


@pytest.mark.parametrize("change", [_nudge, _blink, _dim])
def test_a_small_real_change_is_no_repeat(change):
    clip = CLEAN[PAUSE]
    clip[4] = change(clip[4])
    assert repeats(gray_frames(clip)) == []
