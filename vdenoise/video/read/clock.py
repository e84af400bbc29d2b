"""One continuous clock for all streams of a recording whose timestamps start late, wrap, jump or start again.

The video's timestamps are cut into stretches at each jump. Each run of another stream belongs to the stretch that
lies at the same place in the file and at about the same time. All that belongs to a stretch moves by one amount, so
it stays in step, and a stretch begins as soon as each of its streams has finished the one before.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import pairwise
from operator import attrgetter

import numpy as np
from numpy.typing import NDArray

# MPEG's transport and program streams carry the sender's clock, whose zero means nothing and which wraps at 33 bits.
BROADCAST_DEMUXERS = ("mpegts", "mpeg")
WRAP_TICKS = 1 << 33
# Lengths of time are in seconds.
_WRAP = Fraction(WRAP_TICKS, 90000)
SHORTEST_JUMP = 1
LONGEST_RUN = 6 * 3600
LONGEST_PAUSE = 10
_LONGEST_PAUSE_IN_A_SCREENCAST = 300
_FRAMES_OF_A_GLITCH = 8
_FIRST_BYTE = attrgetter("first_byte")


@dataclass(frozen=True)
class PacketRun:
    """Packets of one stream that follow each other without a jump.

    Attributes:
        start: In seconds on the file's clock, as is `end`.
        shift: What takes those to the output's clock.
    """

    first_byte: int
    last_byte: int
    start: Fraction
    end: Fraction
    shift: Fraction = Fraction(0)


@dataclass(frozen=True)
class ClockMap:
    """The shifts that take each stream's timestamps to the output's clock.

    Attributes:
        stretches: The video's runs.
        runs: The runs of each other stream, by its index.
        audio_start: When the first sound is heard, on the output's clock.
    """

    stretches: tuple[PacketRun, ...]
    runs: dict[int, tuple[PacketRun, ...]] = field(default_factory=dict)
    is_broadcast: bool = False
    audio_start: Fraction | None = None

    def shift(self, stream: int, position: int, time: Fraction) -> Fraction:
        """Return what to add to the time of a packet at this byte of the file."""
        runs = self.runs.get(stream) or self.stretches
        run = runs[_place(runs, position)]
        return run.shift - _WRAP * round((time - run.start) / _WRAP) if self.is_broadcast else run.shift

    def placed(self, time: Fraction) -> Fraction:
        """Move a time that belongs to no packet, such as a chapter's, to the output's clock."""
        stretch = next((each for each in self.stretches if time <= each.end), self.stretches[-1])
        return max(time + stretch.shift, Fraction(0) if stretch is self.stretches[0] else stretch.start + stretch.shift)

    def notices(self) -> Iterator[str]:
        if joins := list(pairwise(self.stretches)):
            ways = " and ".join(sorted({"back" if new.start < old.end else "ahead" for old, new in joins}))
            first = f"after {float(joins[0][0].end - joins[0][0].start):.2f} s"
            when = f"{len(joins)} times, first {first}" if joins[1:] else first
            yield f"the input's timestamps jump {ways} {when}; the output's run on"


@dataclass(frozen=True)
class FrameTimestamps:
    """The timestamps of the video's frames in display order, on the file's clock.

    Attributes:
        positions: Each frame's byte in the file, never falling.
        usual: A frame's usual length, in ticks.
    """

    ticks: NDArray[np.int64]
    positions: NDArray[np.int64]
    time_base: Fraction
    usual: Fraction

    def run(self, first: int, stop: int, file_size: int) -> PacketRun:
        last_byte = int(self.positions[stop]) if stop < len(self.ticks) else file_size
        start, end = int(self.ticks[first]), int(self.ticks[stop - 1]) + round(self.usual)
        return PacketRun(int(self.positions[first]), last_byte, start * self.time_base, end * self.time_base)

    def is_steady(self, longest: int) -> bool:
        """Tell whether the frames come at one rate, apart from gaps of more than this many seconds."""
        steps = np.diff(self.ticks)
        steps = steps[steps > 0]
        typical = np.median(steps) if len(steps) else 0
        late = (steps > 1.6 * typical) & (steps <= typical + float(longest / self.time_base))
        return bool(late.sum() <= len(steps) / 100)


def unify_clocks(
    stamps: FrameTimestamps,
    runs: Mapping[int, Sequence[PacketRun]],
    kinds: Mapping[int, str],
    demuxer: str,
    file_size: int,
) -> tuple[ClockMap, NDArray[np.int64]]:
    """Return the clock map, and a rising tick for each frame. `runs` and `kinds` are those of the other streams."""
    is_broadcast = demuxer in BROADCAST_DEMUXERS
    audio = [index for index in runs if kinds[index] == "audio" and runs[index]]
    borders = [0, *_jumps(stamps, [runs[index] for index in audio], demuxer), len(stamps.ticks)]
    stretches = [stamps.run(first, stop, file_size) for first, stop in pairwise(borders)]
    members: list[list[tuple[int, PacketRun, bool]]] = [[] for _ in stretches]
    for index, each in runs.items():
        glitches = set() if kinds[index] == "subtitle" else _glitches(each)
        for run in each:
            place, agrees = _stretch_of(run, stretches) if is_broadcast or stretches[1:] else (0, True)
            members[place].append((index, run, agrees and run not in glitches))
    stretches, placed = _end_to_end(stretches, members, kinds)
    leading = [each[0] for index, each in placed.items() if kinds[index] != "subtitle" or not is_broadcast]
    origin = min(run.start + run.shift for run in (stretches[0], *leading))
    if not is_broadcast and origin <= LONGEST_PAUSE:  # An edit list can put sound before zero, to hide it.
        origin = min(stretches[0].start, Fraction(0))
    stretches = _moved(stretches, -origin)
    placed = {index: _merged(_moved(each, -origin)) for index, each in placed.items()}
    audio_start = min((placed[index][0].start + placed[index][0].shift for index in audio), default=None)
    clock = ClockMap(
        tuple(stretches), {index: tuple(each) for index, each in placed.items()}, is_broadcast, audio_start
    )
    ticks = stamps.ticks + np.repeat([round(each.shift / stamps.time_base) for each in stretches], np.diff(borders))
    count = np.arange(len(ticks))
    return clock, np.maximum.accumulate(ticks - count) + count


def _jumps(stamps: FrameTimestamps, audio_runs: Sequence[Sequence[PacketRun]], demuxer: str) -> Iterator[int]:
    """Yield the frames at which the clock goes back, or ahead by more than a pause can explain."""
    steps = np.diff(stamps.ticks)
    typical = max(1.0, float(np.median(np.abs(steps)))) if len(steps) else 0
    is_gap = (steps - typical > max(typical, float(SHORTEST_JUMP / stamps.time_base))) & (demuxer != "mov")
    with_audio: float = LONGEST_PAUSE if stamps.is_steady(SHORTEST_JUMP) else np.inf
    without_audio = np.inf
    if demuxer in BROADCAST_DEMUXERS:
        with_audio = SHORTEST_JUMP if stamps.is_steady(SHORTEST_JUMP) else LONGEST_PAUSE
        without_audio = LONGEST_PAUSE if stamps.is_steady(LONGEST_PAUSE) else _LONGEST_PAUSE_IN_A_SCREENCAST
    for frame in (np.flatnonzero(is_gap | (steps < -float(stamps.usual))) + 1).tolist():
        before, after = (int(tick) * stamps.time_base for tick in stamps.ticks[frame - 1 : frame + 1])
        near = [run for runs in audio_runs for run in _around(runs, int(stamps.positions[frame]))]
        goes_on = any(run.start <= (before + after) / 2 <= run.end for run in near)
        jumps_too = any(abs(run.start - after) < LONGEST_PAUSE and run.start > before for run in near)
        comes_back = (
            int(stamps.ticks[frame : frame + _FRAMES_OF_A_GLITCH].min()) * stamps.time_base < (before + after) / 2
        )
        if (
            after < before
            or comes_back
            or (not goes_on and after - before > (with_audio if jumps_too else without_audio))
        ):
            yield frame


def _glitches(runs: Sequence[PacketRun]) -> set[PacketRun]:
    """Return the runs of a packet or two with a wrong timestamp, after which the stream goes on as before."""
    threes = zip(runs, runs[1:], runs[2:], strict=False)
    return {run for old, run, new in threes if abs(new.start - old.end) + run.end - run.start < SHORTEST_JUMP / 4}


def _place(runs: Sequence[PacketRun], position: int) -> int:
    return max(0, bisect_right(runs, position, key=_FIRST_BYTE) - 1)


def _around(runs: Sequence[PacketRun], position: int) -> Sequence[PacketRun]:
    place = _place(runs, position)
    return runs[place : place + 2]


def _stretch_of(run: PacketRun, stretches: Sequence[PacketRun]) -> tuple[int, bool]:
    """Return the index of the stretch that is stored beside a run, and whether the two are on one clock."""

    def fit(place: int) -> tuple[bool, float]:
        stretch = stretches[place]
        agrees = run.start < stretch.end + LONGEST_PAUSE and run.end > stretch.start - LONGEST_PAUSE
        shared = min(run.last_byte + 1, stretch.last_byte) - max(run.first_byte, stretch.first_byte)
        shorter = min(run.last_byte + 1 - run.first_byte, max(1, stretch.last_byte - stretch.first_byte))
        return agrees, min(shared / shorter, 0.5)

    here = _place(stretches, run.first_byte)
    best = max(range(max(0, here - 1), min(here + 2, len(stretches))), key=fit)
    return best, fit(best)[0]


def _end_to_end(
    stretches: Sequence[PacketRun],
    members: Sequence[Sequence[tuple[int, PacketRun, bool]]],
    kinds: Mapping[int, str],
) -> tuple[list[PacketRun], dict[int, list[PacketRun]]]:
    """Shift each stretch and its members to follow the one before.

    A member is a stream's index, a run, and whether that is on the stretch's clock.
    """
    done: list[PacketRun] = []
    placed: dict[int, list[PacketRun]] = {}

    def end_of(runs: Sequence[PacketRun]) -> Fraction:
        return runs[-1].end + runs[-1].shift

    for stretch, own in zip(stretches, members, strict=True):
        waits = [end_of(done) - stretch.start] if done else [Fraction(0)]
        for index, run, agrees in own:
            if agrees and kinds[index] != "subtitle" and index in placed:
                waits.append(end_of(placed[index]) - run.start)
        done.append(replace(stretch, shift=max(waits)))
        for index, run, agrees in own:
            earlier, shift = placed.setdefault(index, []), done[-1].shift
            follows = bool(earlier) and kinds[index] != "subtitle"
            if follows and (not agrees or run.start + shift < end_of(earlier) - SHORTEST_JUMP):
                shift = end_of(earlier) - run.start  # It jumped alone.
            elif not agrees:  # Another programme has a clock of its own; only the place in the file relates them.
                share = Fraction(run.first_byte - stretch.first_byte, max(1, stretch.last_byte - stretch.first_byte))
                shift += (
                    stretch.start
                    + min(max(share, Fraction(0)), Fraction(1)) * (stretch.end - stretch.start)
                    - run.start
                )
            earlier.append(replace(run, shift=shift))
    return done, {index: sorted(runs, key=_FIRST_BYTE) for index, runs in placed.items()}


def _moved(runs: Sequence[PacketRun], by: Fraction) -> list[PacketRun]:
    return [replace(run, shift=run.shift + by) for run in runs]


def _merged(runs: Sequence[PacketRun]) -> list[PacketRun]:
    """Drop the runs that have the shift of the one before. Each subtitle is a run, and a film has thousands."""
    kept = [runs[0]]
    for run in runs[1:]:
        if run.shift != kept[-1].shift or abs(run.start - kept[-1].start) > LONGEST_RUN:
            kept.append(run)
    return kept
