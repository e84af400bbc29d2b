"""A binary tree over the minima of 16x16 tiles, which finds the lowest value of a weight map that keeps rising."""

from typing import NamedTuple

import numpy as np

from vdenoise.frames import Floats
from vdenoise.kernels import LANES
from vdenoise.kernels.compiler import helper
from vdenoise.kernels.vector import lane_numbers, load, lowest, minimum, select, splat


class MinimumTree(NamedTuple):
    """The tree over `rows` by `columns` values of the map, which start `margin` from the map's top and left."""

    nodes: Floats  # Node n has the children 2n and 2n + 1; the second half are the tiles.
    margin: int
    rows: int
    columns: int


def tree_of_zeros(margin: int, rows: int, columns: int) -> MinimumTree:
    """Return the tree of a map that is still zero. The map needs LANES - 1 more columns on the right, of any value."""
    tiles = -(-rows // LANES) * -(-columns // LANES)
    level = np.full(1 << (tiles - 1).bit_length(), np.inf, np.float32)
    level[:tiles] = 0
    levels = [level]
    while len(level) > 1:
        level = level.reshape(-1, 2).min(axis=1)
        levels.append(level)
    return MinimumTree(np.concatenate([level, *reversed(levels)]), margin, rows, columns)


@helper
def find_lowest(tree: MinimumTree, weights: Floats) -> tuple[int, int]:
    """Return the row and column of the lowest value, `tree.nodes[1]`. They are counted without the margin."""
    nodes, node = tree.nodes, 1
    while node < len(nodes) // 2:
        node = 2 * node + (nodes[2 * node + 1] < nodes[2 * node])
    tile, across = node - len(nodes) // 2, (tree.columns + LANES - 1) // LANES
    top, left = tile // across * LANES, tile % across * LANES
    first = splat(LANES * LANES)
    for row in range(min(LANES, tree.rows - top)):
        values = load(weights, (tree.margin + top + row) * weights.shape[1] + tree.margin + left)
        first = minimum(first, select(values <= nodes[1], lane_numbers() + row * LANES, LANES * LANES))
    found = lowest(select(lane_numbers() < tree.columns - left, first, LANES * LANES))
    return top + found // LANES, left + found % LANES


@helper
def refresh(tree: MinimumTree, weights: Floats, top: int, left: int, side: int) -> None:
    """Update the tree after a square has changed. Its corner is counted without the margin, and may be negative."""
    nodes, across, stride = tree.nodes, (tree.columns + LANES - 1) // LANES, weights.shape[1]
    first, last = max(left, 0) // LANES, (min(left + side, tree.columns) - 1) // LANES
    for strip in range(max(top, 0) // LANES, (min(top + side, tree.rows) - 1) // LANES + 1):
        start = len(nodes) // 2 + strip * across
        for tile in range(first, last + 1):
            at = (tree.margin + strip * LANES) * stride + tree.margin + tile * LANES
            least = load(weights, at)
            for row in range(1, min(LANES, tree.rows - strip * LANES)):
                least = minimum(least, load(weights, at + row * stride))
            nodes[start + tile] = lowest(select(lane_numbers() < tree.columns - tile * LANES, least, np.inf))
        low, high = start + first, start + last
        while low > 1:
            low, high = low // 2, high // 2
            node = low
            while node <= high:  # A `for` here would be vectorised, at great cost, for two or three nodes.
                nodes[node] = min(nodes[2 * node], nodes[2 * node + 1])
                node += 1
