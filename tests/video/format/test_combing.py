import cv2
import numpy as np
import pytest

from vdenoise.video.format.combing import Combing, combing_of

ROWS, COLUMNS = 120, 160
ODD = (np.arange(ROWS) % 2)[:, None]


def scene(time, across=1.5, down=0.0):
    coarse = np.random.default_rng(0).normal(128, 45, (60, 70)).astype(np.float32)
    picture = cv2.resize(coarse, None, fx=5, fy=5, interpolation=cv2.INTER_CUBIC)
    return cv2.getRectSubPix(picture, (COLUMNS, ROWS), (100 + across * time, 100 + down * time))


def woven(times, **motion):
    return [np.where(ODD, scene(bottom, **motion), scene(top, **motion)) for top, bottom in times]


def on_tape(frames, sigma):
    """With streaks along the lines, and noise that is common to a whole line."""
    random = np.random.default_rng(1)
    for frame in frames:
        streaks = cv2.GaussianBlur(random.normal(0, 2.6 * sigma, frame.shape), (15, 1), 2)
        yield (frame + streaks + random.normal(0, sigma / 2, (ROWS, 1))).astype(np.float32)


@pytest.mark.parametrize("sigma", [0, 12])
@pytest.mark.parametrize("across", [1.5, 4])
@pytest.mark.parametrize("top_first", [True, False])
@pytest.mark.parametrize(
    ("times", "telecined"),
    [
        ([(2 * frame, 2 * frame + 1) for frame in range(6)], False),
        ([(2 * frame, 2 * frame + 2) for frame in range(6)], False),  # A film whose fields are out of step.
        ([(0, 0), (2, 2), (2, 4), (4, 6), (6, 6), (8, 8)], True),
    ],
)
def test_fields_and_their_order_are_found(times, telecined, top_first, across, sigma):
    frames = woven([pair if top_first else pair[::-1] for pair in times], across=across)
    assert combing_of(on_tape(frames, sigma)) == Combing(top_first, telecined)


PROGRESSIVE = {
    "still": lambda time: scene(0),
    "pan": scene,
    "tilt by one row": lambda time: scene(time, 0, 1),
    "cut": lambda time: scene(time)[:: 1 if time < 3 else -1],
    "fixed stripes": lambda time: scene(time) + 40 * ODD,
    "stripes that move": lambda time: scene(time, 2, 1) * (1 - 0.4 * ((ODD + time) % 2)),
    "scan lines in a fade": lambda time: scene(0) * (1 - 0.03 * ODD) * (1 - time / 12),
    "doubled rows in a tilt": lambda time: scene(time, 0, 2)[::2].repeat(2, axis=0),
    "fields that flicker": lambda time: scene(time) + 9 * ODD * (time % 3),
    "black": lambda time: np.zeros((ROWS, COLUMNS)),
}


@pytest.mark.parametrize("sigma", [0, 3, 12])
@pytest.mark.parametrize("name", PROGRESSIVE)
def test_progressive_pictures_are_never_taken_for_fields(name, sigma):
    assert combing_of(on_tape(map(PROGRESSIVE[name], range(6)), sigma)) is None
