"""When each frame of a file is shown."""

from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from vdenoise.video.format.timeline import CompactInts, Timeline
from vdenoise.video.read.clock import ClockMap, unify_clocks
from vdenoise.video.read.integrity import ScannedFile

_HIGHEST_LIKELY_RATE = 120


def timed(scanned: ScannedFile, order: NDArray[np.int64], rate: Fraction) -> tuple[ClockMap, Timeline]:
    """For the frames from these packets. `rate` is what FFmpeg makes of the file's header and first seconds."""
    scan, time_base = scanned.scan, scanned.time_base
    stamps, last_length = scan.stamps(order, time_base, rate), scan.durations[order[-1]]
    steps = np.abs(np.diff(stamps.ticks))
    if rate > _HIGHEST_LIKELY_RATE and len(steps) and np.median(steps) > 1.5 * stamps.usual:
        # The file states no rate, and FFmpeg has given that of its clock.
        typical = Fraction(steps[steps <= 4 * np.median(steps)].mean()) * time_base
        rate, last_length = max(Fraction(round(1 / typical)), min(1 / typical, Fraction(1)).limit_denominator(1001)), 0
        stamps = scan.stamps(order, time_base, rate)
    runs = {index: other.runs for index, other in scan.others.items()}
    kinds = {index: other.kind for index, other in scan.others.items()}
    clock, ticks = unify_clocks(stamps, runs, kinds, scanned.demuxer, scanned.path.stat().st_size)
    end = int(ticks[-1]) + max(1, last_length or round(stamps.usual))
    if scanned.demuxer == "mov" and scanned.stated and not scan.cut:  # Its packets know nothing of the edit list.
        stated_end = round((scanned.stated + clock.stretches[-1].shift) / time_base)
        end = stated_end if stated_end > ticks[-1] else end
    return clock, Timeline(rate, time_base, CompactInts(np.append(ticks, end)))
