"""Reading .cube files."""

import pytest

from vdenoise.errors import InputError
from vdenoise.tune.lut import read_cube

CUBE = "".join(f"{index} 0.5 -1e-1\n" for index in range(8))


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_a_cube_as_programs_write_it(ending):
    text = f'\ufeff# Café\nTITLE "a # b c d e"\n\nlut_3d_size 2 # small\nLUT_IN_VIDEO_RANGE\nDOMAIN_MAX 1 2\t4\n{CUBE}'
    (table,) = read_cube(text.replace("\n", ending).encode(), "a.cube")
    assert (table.dimensions, table.size, table.low, table.high) == (3, 2, (0, 0, 0), (1, 2, 4))
    assert table.colours[:, 0].tolist() == list(range(8))


def test_curves_come_before_a_cube_and_each_has_its_range():
    head = "LUT_3D_SIZE 2\nLUT_1D_SIZE 2\nLUT_1D_INPUT_RANGE -1 3\n9 9 9\n8 8 8\n"
    curves, cube = read_cube((head + CUBE).encode(), "a.cube")
    assert (curves.low, curves.colours[:, 0].tolist()) == ((-1, -1, -1), [9, 8])
    assert cube.high == (1, 1, 1) and len(cube.colours) == 8


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "it is empty"),
        (CUBE, "states no LUT_3D_SIZE"),
        ("LUT_3D_SIZE 66", "must be from 2 to 65"),
        ("LUT_3D_SIZE 2.5", "must be from 2 to 65"),
        ("LUT_3D_SIZE 3\n" + CUBE, "8 of its 27 colours"),
        ("LUT_3D_SIZE 2\n" + CUBE + "0 0 0", "line 10 is past its stated size"),
        ("LUT_3D_SIZE 2\n0 nan 0", "line 2 should hold 3 numbers"),
        ("LUT_3D_SIZE 2\n0,5 0 0", "line 2 should hold 3 numbers"),
        ("LUT_3D_SIZE 2\nDOMAIN_MIN 0 1 0\n" + CUBE, "its domain ends before it begins"),
    ],
)
def test_a_bad_lut_is_refused_with_the_cause(text, words):
    with pytest.raises(InputError, match=f"a.cube is not a usable .cube LUT: .*{words}"):
        read_cube(text.encode(), "a.cube")
