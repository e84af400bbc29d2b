import numpy as np
import pytest

from tests.noise.defects.sensors import SHAPE, cleaned, noisy, shot
from tests.noise.scenes import measured, scene
from vdenoise.noise.scan_lines import without_scan_lines

ROW, COLUMN = np.indices(SHAPE)
DARK = {
    "every other row": ROW % 2 < 1,
    "every fourth column": COLUMN % 4 < 1,
    "an uneven period": ROW % 3.214 < 1,
    "a grid": (ROW % 3 < 1) | (COLUMN % 3 < 1),
    "a checkerboard": (ROW + COLUMN) % 2 < 1,
    "part of the frame": (ROW % 2 < 1) & (COLUMN > 60),
}


@pytest.mark.parametrize("name", DARK)
def test_drawn_lines_are_neither_noise_nor_defects(name):
    clip = noisy(shot(10, (1.0, 2.0)) * np.where(DARK[name], 0.6, 1), sigma=2)
    assert measured(clip).sigma == pytest.approx(2, rel=0.3)
    assert not cleaned(clip)[0]


def test_a_frame_without_them_is_measured_as_it_is():
    for picture in (noisy(scene(1))[0], np.zeros(SHAPE, np.float32), np.float32(ROW % 2 * 50)[:9]):
        frame = (picture,)
        assert without_scan_lines(frame) is frame
