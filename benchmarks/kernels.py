"""The share of one core's peak that the hottest loops reach on cached data: `python -m benchmarks.kernels`."""

import numpy as np

from benchmarks.method import median_times
from benchmarks.tables import print_table
from vdenoise.frames import Floats
from vdenoise.kernels import LANES
from vdenoise.kernels.compiler import kernel
from vdenoise.kernels.eigen import CACHED_ROWS, add_rows, dots
from vdenoise.kernels.memory import aligned
from vdenoise.kernels.tiles import SINC_TAPS, TILE, edge_scratch, sample_tile, sinc_taps
from vdenoise.kernels.vector import load, total

ROUNDS = 200_000


@kernel
def _multiply_adds(values: Floats) -> float:
    """Six independent chains of vectors, which hide the latency and still fit AVX2's registers."""
    a, b, c = load(values, 0), load(values, 1), load(values, 2)
    d, e, f = load(values, 3), load(values, 4), load(values, 5)
    for _ in range(50 * ROUNDS):
        a, b, c, d, e, f = a * a + a, b * b + b, c * c + c, d * d + d, e * e + e, f * f + f
    return total(a + b + c + d + e + f)


@kernel
def _sample_tiles(plane: Floats, taps: Floats, edge: Floats, out: Floats) -> None:
    for turn in range(ROUNDS):
        sample_tile(plane, np.float32(3.3 + turn % 29), np.float32(4.6), LANES, taps, edge, out, 0)


@kernel
def _covariance_products(rows: Floats, vector: Floats, weights: Floats, out: Floats) -> None:
    for _ in range(ROUNDS):
        for start in range(0, len(rows), CACHED_ROWS):
            dots(rows, start, start + CACHED_ROWS, vector, weights)
            add_rows(rows, start, start + CACHED_ROWS, weights, np.float32(1), out)


def main() -> None:
    group, plane, tile_rows = aligned(32, 128), aligned(32, 64), LANES + SINC_TAPS - 1
    loops = {
        "peak": (50 * 6 * LANES, lambda: _multiply_adds(aligned(2 * LANES))),
        "sampling a tile (temporal)": (
            (tile_rows + LANES) * LANES * SINC_TAPS,
            lambda: _sample_tiles(plane, sinc_taps(), edge_scratch(), aligned(TILE)),
        ),
        "covariance times vector (vnlb)": (
            2 * group.size,
            lambda: _covariance_products(group, aligned(128), aligned(32), aligned(128)),
        ),
    }
    seconds = median_times({name: call for name, (_, call) in loops.items()}, repeats=7)
    rates = {name: 2e-9 * ROUNDS * multiply_adds / seconds[name] for name, (multiply_adds, _) in loops.items()}
    print_table("One core", {name: {"GFLOP/s": rate, "share": rate / rates["peak"]} for name, rate in rates.items()})


if __name__ == "__main__":
    main()
