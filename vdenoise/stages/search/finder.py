"""The patch search: for each reference patch, it lays a window along the motion and keeps the nearest patches."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from vdenoise.flow.resampling import resized
from vdenoise.flow.tracking import Tracks, tracks
from vdenoise.frames import Floats, Ints
from vdenoise.kernels import LANES
from vdenoise.kernels.compiler import helper, kernel
from vdenoise.kernels.memory import PlaneAddresses, aligned, by_address, plane_at
from vdenoise.kernels.vector import bits, lane_numbers, load, load_first, select, splat, store, total
from vdenoise.stages.blockwise import corners
from vdenoise.stages.protocol import CALM_CELL, Window
from vdenoise.stages.search.distances import FAR, ROWS_AT_ONCE, Offsets, largest_level, pack, window_distances
from vdenoise.stages.search.groups import Groups
from vdenoise.stages.search.selection import find_nearest, keep_only_nearest, smallest
from vdenoise.stages.search.windows import Geometry, X, Y, place_reference, place_window, trace

if TYPE_CHECKING:
    from vdenoise.stages.search import Search


CALM_ENOUGH = 0.5  # A reference is skipped where the estimate is at least this calm.


class _SearchScratch(NamedTuple):
    path: Floats  # (frames, 2): the reference's corner along its motion.
    slices: Ints  # (frames, depth, 2): the window's corner for each slice of patches that start in each frame.
    bent: Ints  # (depth, 2): the same for one frame, if its patches bend with that frame's own motion.
    reference: Offsets
    starts: Offsets
    distances: Ints
    best: NDArray[np.int64]
    covered: Ints  # How many patches hold each pixel of the own frames, from a patch above the first reference on.


class FlatnessTest(NamedTuple):
    """The inputs of the test for flat references. Both are empty if no reference is skipped for being flat."""

    planes: PlaneAddresses  # Those of the estimate, for one own frame after another.
    limits: Floats  # A variance for each plane.


def find_groups(search: Search, window: Window, planes: tuple[int, ...]) -> Groups:
    """Return groups that cover the window's own frames and band, in these planes of one size."""
    frames, (height, width) = len(window.noisy), window.noisy[0][planes[0]].shape
    patch = min(search.patch[1], height), min(search.patch[0], width)
    depth, band = min(search.patch[2], frames), window.band.rows(height)
    ys = np.unique(corners(height, patch[Y], search.step or max(patch[Y] // 2, 1))[0])
    ys = ys[(ys >= band.start) & (ys < band.stop)]
    tested = planes if search.flat and window.estimate else ()
    xs = corners(width, patch[X], search.step or max(patch[X] // 2, 1))
    wanted = _restless(window, planes, patch, ys, xs)
    is_sparse, busy = bool(tested) or bool(window.calm), wanted.any(axis=(0, 2))
    if not busy.any():
        return Groups(planes, patch, np.zeros((0, search.group, depth, 3), np.int16), np.zeros(0, np.int32), is_sparse)
    ys, wanted = ys[busy], np.ascontiguousarray(wanted[:, busy])
    band = range(max(band.start, ys[0]), min(band.stop, ys[-1] + patch[Y]))

    furthest = max(window.own.start, frames - window.own.stop)
    margin = search.window[1] + _vertical_travel(window, height, furthest)
    rows = range(max(band.start - margin, 0), min(band.stop + margin + patch[Y], height))
    channels = sorted({0, *planes}) if search.colour else [0]
    stride = min(search.stride, patch[X])
    samples = patch[Y] * sum(len(range(part % stride, patch[X], stride)) for part in range(depth * len(channels)))
    packed, gain = _packed(window, channels, (height, width), rows, samples)
    noise, noisy = window.noise[window.own.start], window.noisy[0]
    variance = np.mean([noise[c].sigma ** 2 * height * width / noisy[c].size for c in channels])  # After averaging.
    size = min(search.window[1], len(rows) - patch[Y] + 1), min(search.window[0], width - patch[X] + 1)
    geometry = Geometry(
        top=rows.start,
        rows=len(rows),
        columns=width,
        patch=patch,
        size=size,
        area=size[Y] * -(-size[X] // LANES) * LANES,
        depth=depth,
        span=min(search.window[2], frames - depth + 1),
        per_frame=min(search.per_frame or search.group, search.group),
        limit=int(min((search.threshold or np.inf) * variance * gain**2 * samples, FAR - 1)),
        cover=search.cover or FAR,
        stride=stride,
        follows=search.shape == "follow",
    )
    scratch = _SearchScratch(
        path=np.zeros((frames, 2), np.float32),
        slices=np.zeros((frames, depth, 2), np.int32),
        bent=np.zeros((depth, 2), np.int32),
        reference=np.zeros(depth * len(channels), np.int64),
        starts=np.zeros(depth * len(channels), np.int64),
        distances=aligned((geometry.span + 1) * geometry.area + 2 * ROWS_AT_ONCE * LANES, dtype=np.int32),
        best=np.zeros(search.group, np.int64),
        covered=np.zeros((len(window.own), len(band) + 3 * patch[Y], width + LANES), np.int32),
    )
    most = len(window.own) * len(ys) * xs.shape[1]
    positions, sizes = np.zeros((most, search.group, depth, 3), np.int16), np.zeros(most, np.int32)
    flow = tracks(window.flow, frames, (height, width))
    flatness = FlatnessTest(
        by_address([window.estimates[-1][frame][plane] for frame in window.own for plane in tested]),
        np.array([search.flat * noise[plane].sigma ** 2 for plane in tested], np.float32),
    )
    count = _search(
        packed, flatness, flow, geometry, window.own.start, ys - rows.start, xs, wanted, scratch, positions, sizes
    )
    return Groups(planes, patch, positions[:count].copy(), sizes[:count], is_sparse, search._spills)


def _restless(window: Window, planes: tuple[int, ...], patch: tuple[int, int], ys: Ints, xs: Ints) -> NDArray[np.bool_]:
    """Tell for each own frame, row and column of references whether any of the planes is less than calm there."""
    wanted = np.ones((len(window.own), len(ys), *xs.shape), np.bool_)
    rows, columns = (ys + patch[Y] // 2) // CALM_CELL, (xs + patch[X] // 2) // CALM_CELL
    for frame, out in zip(window.own, wanted, strict=True):
        maps = [calm for plane in planes if window.calm and (calm := window.calm[frame][plane]) is not None]
        if maps:
            out[:] = np.min([calm[rows][:, columns] for calm in maps], axis=0) < CALM_ENOUGH
    return wanted.reshape(len(wanted), len(ys), xs.size)


def _vertical_travel(window: Window, height: int, steps: int) -> int:
    """Return a bound on how many rows a patch of an own frame moves in so many steps."""
    speeds = [step.vertical_speed for step in (window.flow or ())[1:]]
    ways = (speeds[max(own - steps, 0) : own] for own in (*window.own, *(own + steps for own in window.own)))
    return int(height * max(map(sum, ways)))


def _strip(plane: Floats, shape: tuple[int, int], rows: range) -> Floats:
    """Return some rows of a plane, after bringing it to `shape`."""
    start, stop = rows.start * len(plane) // shape[0], -(-rows.stop * len(plane) // shape[0])
    return resized(plane[start:stop], (len(rows), shape[1]))


def _packed(
    window: Window, channels: list[int], shape: tuple[int, int], rows: range, samples: int
) -> tuple[Ints, float]:
    """Return the (frames, channels, rows, columns) words to match on, and how many of their steps make a level."""
    frames = window.estimate or window.noisy
    strips = [[_strip(frame[c], shape, rows) for c in channels] for frame in frames]
    lows, highs, _, _ = zip(*(cv2.minMaxLoc(strip) for frame in strips for strip in frame), strict=True)
    low, high = min(lows), max(highs)
    gain = largest_level(samples) / max(high - low, 1)
    packed = aligned(len(frames), len(channels), len(rows) + ROWS_AT_ONCE, shape[1] + LANES, dtype=np.int32)
    for frame, words in zip(strips, packed, strict=True):
        for strip, out in zip(frame, words, strict=True):
            pack(strip, np.float32(low), np.float32(gain), out)
    return packed, gain


@helper
def _offsets(packed: Ints, start: int, corners: Ints, top: int, out: Offsets) -> None:
    """Write the flat offset in `packed` of each slice and channel of a patch that begins in frame `start`."""
    _, channels, rows, columns = packed.shape
    for part in range(len(corners)):
        for channel in range(channels):
            row = ((start + part) * channels + channel) * rows + corners[part, Y] - top
            out[part * channels + channel] = row * columns + corners[part, X]


@helper
def _is_covered(covered: Ints, geometry: Geometry, frame: int, y: int, x: int) -> bool:
    """Tell whether every pixel of a patch lies in enough patches of other groups."""
    short = 0
    for row in range(y, y + geometry.patch[Y]):
        short |= bits(load(covered, (frame * covered.shape[1] + row) * covered.shape[2] + x) < geometry.cover)
    return short & ((1 << geometry.patch[X]) - 1) == 0


@helper
def _is_flat(guide: FlatnessTest, geometry: Geometry, frame: int, y: int, x: int) -> bool:
    """Tell whether the variance of a patch of an own frame is below the limit in each plane."""
    (rows, columns), planes = geometry.patch, len(guide.limits)
    for index in range(planes):
        plane, sums = plane_at(guide.planes, frame * planes + index), splat(0.0)
        squares, level = sums, select(lane_numbers() < columns, plane[y, x], 0.0)
        for row in range(y, y + rows):
            values = load_first(plane, row * guide.planes.columns + x, columns) - level
            sums, squares = sums + values, squares + values * values
        if total(squares) - total(sums) * total(sums) / (rows * columns) >= guide.limits[index] * rows * columns:
            return False
    return planes > 0


@helper
def _cover(covered: Ints, geometry: Geometry, frame: int, y: int, x: int) -> None:
    ones = select(lane_numbers() < geometry.patch[X], splat(1), 0)
    for row in range(y, y + geometry.patch[Y]):
        at = (frame * covered.shape[1] + row) * covered.shape[2] + x
        store(covered, at, load(covered, at) + ones)


@helper
def _measure_window(
    packed: Ints, geometry: Geometry, reference: Ints, anchor: int, start: int, at: int, work: _SearchScratch
) -> None:
    """Place the window of the patches that start in one frame, and put their distances at `at`.

    Where the flow says that the motion there is not the reference's, both shapes are tried: the flow may be wrong.
    """
    corners, spare, best = work.slices[start], len(work.distances) - geometry.area - ROWS_AT_ONCE * LANES, FAR
    if geometry.follows and place_window(geometry, work.path, reference, start, anchor, True, work.bent):
        _offsets(packed, start, work.bent, 0, work.starts)
        window_distances(
            packed, work.reference, work.starts, geometry.patch, geometry.size, geometry.stride, work.distances, spare
        )
        best = smallest(work.distances, spare, spare + geometry.area)
    place_window(geometry, work.path, reference, start, anchor, False, corners)
    _offsets(packed, start, corners, 0, work.starts)
    window_distances(
        packed, work.reference, work.starts, geometry.patch, geometry.size, geometry.stride, work.distances, at
    )
    if best < FAR and best < smallest(work.distances, at, at + geometry.area):
        for part in range(geometry.depth):
            corners[part, Y], corners[part, X] = work.bent[part, Y], work.bent[part, X]
        for offset in range(0, geometry.area, LANES):
            store(work.distances, at + offset, load(work.distances, spare + offset))


@helper
def _match(
    packed: Ints, flow: Tracks, geometry: Geometry, frame: int, y: int, x: int, work: _SearchScratch, members: Ints
) -> int:
    """Fill `members` with the group of one reference patch, and return how many there are."""
    last, area, block = len(packed) - geometry.depth, geometry.area, geometry.size[Y] * LANES
    own = min(frame, last)
    first = min(max(own - geometry.span // 2, 0), last + 1 - geometry.span)
    trace(flow, geometry, frame, y, x, first, first + geometry.span + geometry.depth - 1, work.path)
    place_reference(geometry, work.path, frame, own, members[0])
    for part in range(geometry.depth):
        work.bent[part, Y], work.bent[part, X] = members[0, part, 1], members[0, part, 2]
    _offsets(packed, own, work.bent, geometry.top, work.reference)
    for index in range(geometry.span):
        _measure_window(packed, geometry, members[0], frame - own, first + index, index * area, work)
    dy, dx = y - work.slices[own, frame - own, Y], x - work.slices[own, frame - own, X]
    if 0 <= dy < geometry.size[Y] and 0 <= dx < geometry.size[X]:  # The reference is a member already.
        work.distances[(own - first) * area + dx // LANES * block + dy * LANES + dx % LANES] = FAR
    for index in range(geometry.span if geometry.per_frame < len(members) else 0):
        keep_only_nearest(
            work.distances, index * area, (index + 1) * area, geometry.per_frame - (first + index == own), work.best
        )

    count = find_nearest(work.distances, 0, geometry.span * area, len(members) - 1, geometry.limit, work.best)
    for member in range(count):
        step, rest = divmod(np.uint32(work.best[member]), np.uint32(area))
        blocks, rest = divmod(rest, np.uint32(block))
        for part in range(geometry.depth):
            members[member + 1, part, 0] = first + step + part
            members[member + 1, part, 1] = work.slices[first + step, part, Y] + rest // LANES + geometry.top
            members[member + 1, part, 2] = work.slices[first + step, part, X] + blocks * LANES + rest % LANES
    return count + 1


@kernel
def _search(
    packed: Ints,
    flatness: FlatnessTest,
    flow: Tracks,
    geometry: Geometry,
    first_own: int,
    ys: Ints,
    xs: Ints,
    wanted: NDArray[np.bool_],
    work: _SearchScratch,
    positions: Ints,
    sizes: Ints,
) -> int:
    """Find the group of every wanted reference that is neither covered nor flat, and return the number of groups."""
    count, above = 0, ys[0] - geometry.patch[Y]
    for row in range(len(ys)):
        for turn in range(len(work.covered)):
            # Frames take turns to go first. The first is skipped least, which would otherwise show as a pulse.
            own, previous = (turn + row) % len(work.covered), -1
            for column, x in enumerate(xs[turn % 2]):
                if x == previous or not wanted[own, row, turn % 2 * xs.shape[1] + column]:
                    continue
                if _is_covered(work.covered, geometry, own, ys[row] - above, x):
                    continue
                if _is_flat(flatness, geometry, own, geometry.top + ys[row], x):
                    continue
                previous, members = x, positions[count]
                sizes[count] = _match(packed, flow, geometry, first_own + own, ys[row], x, work, members)
                for member in range(sizes[count] if geometry.cover < FAR else 0):
                    for part in range(geometry.depth):
                        frame, top = members[member, part, 0] - first_own, members[member, part, 1] - geometry.top
                        if 0 <= frame < len(work.covered) and above < top < ys[-1] + geometry.patch[Y]:
                            _cover(work.covered, geometry, frame, top - above, members[member, part, 2])
                count += 1
    return count
