"""A separable blur like OpenCV's that kernels can call, since each return to Python would take the GIL."""

from vdenoise.frames import Floats
from vdenoise.kernels.compiler import helper, inlined


@helper
def blur(plane: Floats, taps: Floats, line: Floats, out: Floats) -> None:
    """Blur a plane by an odd number of `taps` each way, mirrored about its outer pixels.

    `line` is scratch space for a row and the taps.
    """
    (rows, columns), radius = plane.shape, len(taps) // 2
    for y in range(rows):
        for x in range(columns + 2 * radius):
            line[x] = 0
        for tap in range(len(taps)):
            add_scaled(plane[_mirrored(y + tap - radius, rows)], taps[tap], line[radius : radius + columns])
        for gap in range(1, radius + 1):
            for x in (-gap, columns - 1 + gap):
                line[radius + x] = line[radius + _mirrored(x, columns)]
        for x in range(columns):
            out[y, x] = 0
        for tap in range(len(taps)):
            add_scaled(line[tap:], taps[tap], out[y])


@inlined
def add_scaled(values: Floats, weight: float, sums: Floats) -> None:
    for x in range(len(sums)):
        sums[x] += weight * values[x]


@helper
def _mirrored(position: int, size: int) -> int:
    period = max(2 * size - 2, 1)
    return min(position % period, -position % period)
