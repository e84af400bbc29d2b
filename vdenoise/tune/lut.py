"""Reading a `.cube` LUT, as Adobe's specification and Resolve write it."""

from dataclasses import dataclass

import numpy as np

from vdenoise.errors import InputError
from vdenoise.frames import Floats

MAX_BYTES = 32 << 20
_MOST_POINTS = {1: 65536, 3: 65}  # On each axis.


@dataclass(frozen=True)
class Table:
    """Colours at evenly spaced inputs from `low` to `high`: a curve for each channel, or a cube with red fastest."""

    dimensions: int
    size: int
    low: tuple[float, ...]
    high: tuple[float, ...]
    colours: Floats


def read_cube(content: bytes, name: str) -> list[Table]:
    """Return the tables in the order in which they apply: curves, a cube, or both."""

    def refusal(problem: str) -> InputError:
        return InputError(f"{name} is not a usable .cube LUT: {problem}")

    def numbers(words: list[str], count: int) -> list[float]:
        try:
            values = list(map(float, words))
        except ValueError:
            values = []
        if len(values) != count or not all(abs(value) < 1e9 for value in values):
            raise refusal(f"line {number} should hold {count} number{'s' * (count > 1)}")
        return values

    if len(content) > MAX_BYTES:
        raise refusal(f"it is larger than {MAX_BYTES >> 20} MB")
    sizes: dict[int, int] = {}
    domains = {dimensions: [[0.0] * 3, [1.0] * 3] for dimensions in _MOST_POINTS}
    rows: list[float] = []
    for number, line in enumerate(content.removeprefix(b"\xef\xbb\xbf").splitlines(), 1):
        if not (words := line.partition(b"#")[0].decode("latin-1").split(maxsplit=4)):
            continue
        if (keyword := words[0].upper()) in ("LUT_1D_SIZE", "LUT_3D_SIZE"):
            (size,), most = numbers(words[1:], 1), _MOST_POINTS[int(keyword[4])]
            if not (size.is_integer() and 2 <= size <= most):
                raise refusal(f"{keyword} is {size:g}, and must be from 2 to {most}")
            sizes[int(keyword[4])] = int(size)
        elif keyword in ("LUT_1D_INPUT_RANGE", "LUT_3D_INPUT_RANGE"):
            domains[int(keyword[4])] = [[end] * 3 for end in numbers(words[1:], 2)]
        elif keyword in ("DOMAIN_MIN", "DOMAIN_MAX"):
            for domain in domains.values():
                domain[keyword == "DOMAIN_MAX"] = numbers(words[1:], 3)
        elif keyword != "TITLE" and not keyword.startswith("LUT_"):
            if len(rows) == 3 * sum(size**dimensions for dimensions, size in sizes.items()):
                raise refusal(f"line {number} is past its stated size" if sizes else "it states no LUT_3D_SIZE")
            rows += numbers(words, 3)
    counts = {dimensions: sizes[dimensions] ** dimensions for dimensions in sorted(sizes)}
    if not rows or len(rows) != 3 * sum(counts.values()):
        raise refusal(f"it holds {len(rows) // 3} of its {sum(counts.values())} colours" if sizes else "it is empty")
    colours, tables = np.array(rows, np.float32).reshape(-1, 3), []
    for dimensions, count in counts.items():
        low, high = domains[dimensions]
        if any(start >= stop for start, stop in zip(low, high, strict=True)):
            raise refusal("its domain ends before it begins")
        tables.append(Table(dimensions, sizes[dimensions], tuple(low), tuple(high), colours[:count]))
        colours = colours[count:]
    return tables
