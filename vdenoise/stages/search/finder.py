"""The search itself: for each reference patch, lay a window along its motion and keep the nearest patches."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vdenoise.flow.tracking import Tracks, follow, tracks
from vdenoise.frames import Ints, resized
from vdenoise.kernels.compiler import helper, kernel
from vdenoise.kernels.memory import aligned
from vdenoise.kernels.vector import LANES, bits, lane_numbers, load, select, splat, store
from vdenoise.stages.blockwise import corners
from vdenoise.stages.protocol import Window
from vdenoise.stages.search.distances import FAR, ROWS_AT_ONCE, largest_level, pack, window_distances
from vdenoise.stages.search.groups import Groups
from vdenoise.stages.search.selection import keep_nearest

if TYPE_CHECKING:
    from vdenoise.stages.search import Search

Y, X = 0, 1


class _Plan(NamedTuple):
    """A search's settings, cut down to what fits. Rows count from `top`, the first that is packed."""

    top: int
    rows: int
    columns: int
    patch: tuple[int, int]
    size: tuple[int, int]
    depth: int
    span: int
    per_frame: int
    limit: int
    cover: int
    follow_bias: float  # A patch follows the flow if that leaves less than this share of its frames' difference.
    same: bool


class _Scratch(NamedTuple):
    path: Ints  # (frames, 2): the reference's corner along its motion.
    slices: Ints  # (frames, depth, 2): the window's corner for each slice of patches that start in each frame.
    reference: Ints
    starts: Ints
    distances: Ints
    best: NDArray[np.int64]
    covered: Ints  # How many patches hold each pixel of the own frames.


def find_groups(search: Search, window: Window, planes: tuple[int, ...]) -> Groups:
    """Groups that cover the window's own frames and band, in these planes of one size."""
    frames, (height, width) = len(window.noisy), window.noisy[0][planes[0]].shape
    patch = min(search.patch[1], height), min(search.patch[0], width)
    depth, band = min(search.patch[2], frames), window.band.rows(height)
    ys = np.unique(corners(height, patch[Y], search.step or max(patch[Y] // 2, 1))[0])
    ys = ys[(ys >= band.start) & (ys < band.stop)]
    xs = corners(width, patch[X], search.step or max(patch[X] // 2, 1))

    margin = search.window[1] + _vertical_travel(window, height)
    rows = range(max(band.start - margin, 0), min(band.stop + margin + patch[Y], height))
    channels = sorted({0, *planes}) if search.colour else [0]
    samples = patch[Y] * patch[X] * depth * len(channels)
    packed, gain = _packed(window, channels, (height, width), rows, samples)
    variance = np.mean([window.noise[window.own.start][channel].sigma ** 2 for channel in channels])
    size = min(search.window[1], len(rows) - patch[Y] + 1), min(search.window[0], width - patch[X] + 1)
    plan = _Plan(
        top=rows.start,
        rows=len(rows),
        columns=width,
        patch=patch,
        size=size,
        depth=depth,
        span=min(search.window[2], frames - depth + 1),
        per_frame=min(search.per_frame or search.group, search.group),
        limit=int(min((search.threshold or np.inf) * variance * gain**2 * samples, FAR - 1)),
        cover=search.cover or FAR,
        follow_bias={"straight": 0.0, "auto": search.bias, "same": search.bias, "follow": np.inf}[search.shape],
        same=search.shape == "same",
    )
    scratch = _Scratch(
        path=np.zeros((frames, 2), np.int32),
        slices=np.zeros((frames, depth, 2), np.int32),
        reference=np.zeros(depth * len(channels), np.int32),
        starts=np.zeros(depth * len(channels), np.int32),
        distances=aligned((plan.span * size[Y] * -(-size[X] // LANES) + ROWS_AT_ONCE) * LANES, dtype=np.int32),
        best=np.zeros(search.group, np.int64),
        covered=np.zeros((len(window.own), len(rows), width + LANES), np.int32),
    )
    most = len(window.own) * len(ys) * xs.shape[1]
    positions, sizes = np.zeros((most, search.group, depth, 3), np.int16), np.zeros(most, np.int32)
    flow = tracks(window.flow, frames, (height, width))
    count = _search(packed, flow, plan, window.own.start, ys - rows.start, xs, scratch, positions, sizes)
    return Groups(planes, patch, positions[:count], sizes[:count])


def _vertical_travel(window: Window, height: int) -> int:
    """A bound on how many rows a patch moves within the window."""
    if window.flow is None or window.band.count == 1:
        return 0
    steps = [max(np.abs(field[..., 1]).max() for field in (step.forward, step.backward)) for step in window.flow[1:]]
    return int(sum(steps) * height / window.flow[0].forward.shape[0])


def _packed(
    window: Window, channels: list[int], shape: tuple[int, int], rows: range, samples: int
) -> tuple[Ints, float]:
    """(frames, channels, rows, columns) words to match on, padded for whole vectors, and their steps to a level."""
    frames = window.estimate or window.noisy
    strips = [[resized(frame[c], shape)[rows.start : rows.stop] for c in channels] for frame in frames]
    low = min(float(strip.min()) for frame in strips for strip in frame)
    high = max(float(strip.max()) for frame in strips for strip in frame)
    gain = largest_level(samples) / max(high - low, 1)
    packed = aligned(len(frames), len(channels), len(rows) + ROWS_AT_ONCE, shape[1] + LANES, dtype=np.int32)
    for frame, words in zip(strips, packed, strict=True):
        for strip, out in zip(frame, words, strict=True):
            pack(strip, np.float32(low), np.float32(gain), out)
    return packed, gain


@helper
def _trace(flow: Tracks, plan: _Plan, frame: int, y: int, x: int, first: int, stop: int, path: Ints) -> None:
    middle_y, middle_x = np.float32(plan.top + plan.patch[Y] / 2), np.float32(plan.patch[X] / 2)
    path[frame, Y], path[frame, X] = y, x
    for direction, end in ((-1, first), (1, stop - 1)):
        at_x, at_y = np.float32(x) + middle_x, np.float32(y) + middle_y
        for now in range(frame, end, direction):
            at_x, at_y = follow(flow, now, direction, at_x, at_y)
            path[now + direction, Y] = int(min(max(at_y - middle_y + 0.5, 0.0), plan.rows - plan.patch[Y]))
            path[now + direction, X] = int(min(max(at_x - middle_x + 0.5, 0.0), plan.columns - plan.patch[X]))


@helper
def _should_follow(packed: Ints, plan: _Plan, path: Ints, frame: int, start: int) -> bool:
    """Whether the reference's slices agree better along its motion than in place."""
    y, x = path[frame, Y], path[frame, X]
    moved = still = 0
    for other in range(start, start + plan.depth):
        dy, dx = path[other, Y] - y, path[other, X] - x
        for row in range(y, y + plan.patch[Y] if dy or dx else y):
            for column in range(x, x + plan.patch[X]):
                value = packed[frame, 0, row, column] & 0xFFFF
                moved += (value - (packed[other, 0, row + dy, column + dx] & 0xFFFF)) ** 2
                still += (value - (packed[other, 0, row, column] & 0xFFFF)) ** 2
    return moved < plan.follow_bias * (still + 1)


@helper
def _place_windows(plan: _Plan, path: Ints, slices: Ints, first: int, anchor: int, follows: bool, own: int) -> None:
    """Centre each frame's window on the path, then push it inside the plane. Slice `anchor` lies on the path."""
    for start in range(first, first + plan.span):
        for axis, length in ((Y, plan.rows), (X, plan.columns)):
            room = length - plan.patch[axis] - plan.size[axis] + 1
            centre = path[start + anchor, axis]
            corner = min(max(centre - plan.size[axis] // 2, 0), room)
            for part in range(plan.depth):
                shift = path[start + part, axis] - centre if follows else 0
                if plan.same and follows:
                    shift = path[own + part, axis] - path[own + anchor, axis]
                slices[start, part, axis] = corner + shift
            # All slices move together if they can, so that the patches keep their shape.
            push = 0
            for part in range(plan.depth):
                at = slices[start, part, axis] + push
                push += min(max(at, 0), room) - at
            for part in range(plan.depth):
                slices[start, part, axis] = min(max(slices[start, part, axis] + push, 0), room)


@helper
def _offsets(packed: Ints, start: int, corners: Ints, dy: int, dx: int, out: Ints) -> None:
    _, channels, rows, columns = packed.shape
    for part in range(len(corners)):
        for channel in range(channels):
            row = ((start + part) * channels + channel) * rows + corners[part, Y] + dy
            out[part * channels + channel] = row * columns + corners[part, X] + dx


@helper
def _is_covered(covered: Ints, plan: _Plan, frame: int, y: int, x: int) -> bool:
    short = 0
    for row in range(y, y + plan.patch[Y]):
        short |= bits(load(covered, (frame * plan.rows + row) * covered.shape[2] + x) < plan.cover)
    return short & ((1 << plan.patch[X]) - 1) == 0


@helper
def _cover(covered: Ints, plan: _Plan, frame: int, y: int, x: int) -> None:
    ones = select(lane_numbers() < plan.patch[X], splat(1), 0)
    for row in range(y, y + plan.patch[Y]):
        at = (frame * plan.rows + row) * covered.shape[2] + x
        store(covered, at, load(covered, at) + ones)


@helper
def _thin(distances: Ints, start: int, stop: int, wanted: int, best: NDArray[np.int64]) -> None:
    """Put all but the nearest few out of reach."""
    count = keep_nearest(distances, start, stop, wanted, FAR - 1, best)
    for at in range(start, stop, LANES):
        store(distances, at, splat(FAR))
    for key in best[:count]:
        distances[key & 0xFFFFFFFF] = key >> 32


@helper
def _match(packed: Ints, flow: Tracks, plan: _Plan, frame: int, y: int, x: int, work: _Scratch, members: Ints) -> int:
    """One group: fills `members` and returns how many there are."""
    last = len(packed) - plan.depth
    own = min(frame, last)
    first = min(max(own - plan.span // 2, 0), last + 1 - plan.span)
    _trace(flow, plan, frame, y, x, first, first + plan.span + plan.depth - 1, work.path)
    follows = _should_follow(packed, plan, work.path, frame, own)
    _place_windows(plan, work.path, work.slices, first, frame - own, follows, own)
    for part in range(plan.depth):
        source = own + part if follows else frame
        members[0, part, 0] = own + part
        members[0, part, 1], members[0, part, 2] = work.path[source, Y] + plan.top, work.path[source, X]
    _offsets(packed, own, members[0, :, 1:], -plan.top, 0, work.reference)

    block = plan.size[Y] * LANES
    area = block * ((plan.size[X] + LANES - 1) // LANES)
    for index in range(plan.span):
        _offsets(packed, first + index, work.slices[first + index], 0, 0, work.starts)
        window_distances(packed, work.reference, work.starts, plan.patch, plan.size, work.distances, index * area)
    dy, dx = y - work.slices[own, frame - own, Y], x - work.slices[own, frame - own, X]
    if 0 <= dy < plan.size[Y] and 0 <= dx < plan.size[X]:  # The reference is a member already.
        work.distances[(own - first) * area + dx // LANES * block + dy * LANES + dx % LANES] = FAR
    if plan.per_frame < len(members):
        for index in range(plan.span):
            wanted = plan.per_frame - (first + index == own)
            _thin(work.distances, index * area, (index + 1) * area, wanted, work.best)

    count = keep_nearest(work.distances, 0, plan.span * area, len(members) - 1, plan.limit, work.best)
    for member in range(count):
        index, rest = divmod(np.uint32(work.best[member]), np.uint32(area))
        blocks, rest = divmod(rest, np.uint32(block))
        for part in range(plan.depth):
            members[member + 1, part, 0] = first + index + part
            members[member + 1, part, 1] = work.slices[first + index, part, Y] + rest // LANES + plan.top
            members[member + 1, part, 2] = work.slices[first + index, part, X] + blocks * LANES + rest % LANES
    return count + 1


@kernel
def _search(
    packed: Ints,
    flow: Tracks,
    plan: _Plan,
    first_own: int,
    ys: Ints,
    xs: Ints,
    work: _Scratch,
    positions: Ints,
    sizes: Ints,
) -> int:
    count = 0
    for row in range(len(ys)):
        for own in range(len(work.covered)):
            previous = -1
            for x in xs[(row + own) % 2]:
                if x == previous or _is_covered(work.covered, plan, own, ys[row], x):
                    continue
                previous, members = x, positions[count]
                sizes[count] = _match(packed, flow, plan, first_own + own, ys[row], x, work, members)
                for member in range(sizes[count] if plan.cover < FAR else 0):
                    for part in range(plan.depth):
                        frame = members[member, part, 0] - first_own
                        if 0 <= frame < len(work.covered):
                            _cover(
                                work.covered, plan, frame, members[member, part, 1] - plan.top, members[member, part, 2]
                            )
                count += 1
    return count
