"""Detection of a video's field order before the work starts, from the flags and the pictures at a few places."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import groupby, islice, pairwise

import numpy as np

from vdenoise.errors import InputError
from vdenoise.video.format.combing import LEAST_SIDE, Combing, combing_of
from vdenoise.video.format.fields import FieldOrders
from vdenoise.video.format.picture import Picture
from vdenoise.video.format.stream_info import BOTTOM_FIRST, PROGRESSIVE, TOP_FIRST
from vdenoise.video.read.movie import Movie
from vdenoise.video.read.source import Source
from vdenoise.video.read.stack import Stack

_TALLEST = 1152  # No taller video is interlaced.
_WINDOW = 6  # Frames in a row: a whole cycle of 3:2 pulldown.
_LEAST_PLACES, _MOST_PLACES, _FRAMES_FOR_A_PLACE = 3, 24, 50
_MOST_SKIPPED = 2_000_000  # The pixels decoded only to get from a keyframe to a place.
_FINEST_GRID, _READ_THROUGH = 400, 48  # Where flags are known to change: the places looked at, and a gap read whole.
_THREADS = 2  # More would decode frames that are never looked at.
_LEAST_FLAGGED_SHARE = 0.1
_ORDER_WORDS = {TOP_FIRST: "top field first", BOTTOM_FIRST: "bottom field first"}


def detect_fields(source: Source, frames: range, given: int | None = None) -> list[str]:
    """Set `source.fields` for these frames and the order that the output is flagged with; return the notices."""
    flagged = _stated_order(source)
    if given is not None:
        _assign(source, FieldOrders((0,), (given,), given=True), given)
        return []
    fields = FieldOrders((0,), (flagged,))
    notices: list[str] = []
    if source.height <= _TALLEST and not isinstance(source, Stack):
        looked_at = _frames_to_look_at(source, frames)
        with suppress(InputError):  # The run itself will say what is damaged.
            flags, combings = _sample(source, looked_at)
            if any(order != flagged for order in flags.values()) and _has_frame_flags(source, flags):
                fields = _follow_flags(source, looked_at, flags)
                flagged, notices = _common_order(fields, frames)
                fields = fields.without_short_runs(looked_at)
            elif flagged == PROGRESSIVE and (found := _majority(combings)):
                fields = FieldOrders((0,), (TOP_FIRST if found.top_first else BOTTOM_FIRST,))
                notices = [_detection_notice(found)]
    _assign(source, fields, flagged)
    return notices


def _stated_order(source: Source) -> int:
    return PROGRESSIVE if not source.interlaced else TOP_FIRST if source.info.top_first else BOTTOM_FIRST


def _has_frame_flags(source: Source, flags: dict[int, int]) -> bool:
    """Tell whether the frames state their own order. In some codecs only the container does."""
    if set(flags.values()) != {PROGRESSIVE}:
        return True
    return isinstance(source, Movie) and next(source.read_flagged(0, 1))[1] != PROGRESSIVE


def _assign(source: Source, fields: FieldOrders, flagged: int) -> None:
    source.fields = fields
    if flagged != _stated_order(source):
        source.info = replace(source.info, field_order=flagged)


def _frames_to_look_at(source: Source, frames: range) -> range:
    """Return a pipe's first frames, or a file's chosen ones, with their neighbours if they are few."""
    least = _LEAST_PLACES * _WINDOW
    if source.growing:
        return range(frames.start, source.extend(frames[:least].stop))[: len(frames[:least])]
    start = max(0, min(frames.start, source.frames - least))
    return frames if len(frames) >= least else range(start, min(start + least, source.frames))


def _sample(source: Source, frames: range) -> tuple[dict[int, int], list[Combing | None]]:
    """Return the flag of each frame that is read, and the combing that the pictures show at each place."""
    flags: dict[int, int] = {}
    combings: list[Combing | None] = []
    places = _places(source, frames)
    count = sum(map(len, places))

    def window(stream: Iterator[tuple[Picture, int]], start: int) -> Iterator[Picture]:
        for picture, order in stream:
            flags[picture.index] = order
            if picture.index >= start:
                yield picture

    for starts in places:
        stream = source.on_threads(_THREADS).read_flagged(starts[0], min(starts[-1] + _WINDOW, frames.stop))
        for start in starts:
            pictures = islice(window(stream, start), _WINDOW)
            is_open = not source.interlaced and count - combings.count(None) >= _places_needed(count)
            if is_open and min(source.width, source.height) >= LEAST_SIDE:
                combings.append(combing_of(picture.brightness() for picture in pictures))
            else:
                next(pictures, None)
                combings.append(None)
    return flags, combings


def _places_needed(places: int) -> float:
    """Return how many places must show combing. Still scenes and films show none."""
    return min(places, max(2, places / 4))


def _places(source: Source, frames: range) -> list[list[int]]:
    """Return the first frames of evenly spread windows, moved back towards keyframes and grouped by those."""
    if len(frames) < 2:
        return []
    count = min(max(_LEAST_PLACES, len(frames) // _FRAMES_FOR_A_PLACE), _MOST_PLACES, max(len(frames) // _WINDOW, 1))
    aims = np.linspace(frames.start, max(frames.start, frames.stop - _WINDOW), count).astype(int).tolist()
    skipped, free = _MOST_SKIPPED // (source.width * source.height), frames.start
    groups: list[list[int]] = []
    for entry, near in groupby(aims, source.entry_before):
        groups.append([])
        for aim in near:
            groups[-1].append(start := min(aim, max(entry, free) + skipped))
            free = start + _WINDOW
    return groups


def _majority(combings: list[Combing | None]) -> Combing | None:
    combed = [each for each in combings if each is not None]
    if not combed or len(combed) < _places_needed(len(combings)):
        return None
    top_first, agreeing = Counter(each.top_first for each in combed).most_common(1)[0]
    if agreeing < 0.75 * len(combed):
        return None
    return Combing(top_first, 2 * sum(each.telecined for each in combed) > len(combed))


def _detection_notice(found: Combing) -> str:
    look = "telecined (interlaced by pulldown)" if found.telecined else "interlaced"
    words, name = (_ORDER_WORDS[TOP_FIRST], "tff") if found.top_first else (_ORDER_WORDS[BOTTOM_FIRST], "bff")
    return (
        f"the video is not flagged as interlaced but looks {look}, {words}, so it is filtered by field; "
        f"--field-order {name} also flags the output, and --field-order progressive filters whole frames"
    )


def _follow_flags(source: Source, frames: range, known: dict[int, int]) -> FieldOrders:
    """Halve each gap between known flags until it is small and its ends agree, or it is short enough to read."""

    def read(start: int, stop: int) -> dict[int, int]:
        return {picture.index: order for picture, order in source.read_flagged(start, stop)}

    def between(first: int, last: int) -> Iterator[tuple[int, int]]:
        if last - first < 2 or (flags[first] == flags[last] and last - first <= len(frames) / _FINEST_GRID):
            return
        if last - first <= _READ_THROUGH:
            flags.update(read(first + 1, last))
            return
        middle = (first + last) // 2
        middle = entry if (entry := source.entry_before(middle)) > (first + middle) // 2 else middle
        flags.update(read(middle, middle + 1))
        yield from ((first, middle), (middle, last))

    flags = known | read(frames.start, frames.start + 1) | read(frames.stop - 1, frames.stop)
    gaps = list(pairwise(sorted(flags)))
    while gaps:
        gaps += between(*gaps.pop())
    runs = [next(members) for _, members in groupby(sorted(flags.items()), key=lambda each: each[1])]
    return FieldOrders(tuple(start for start, _ in runs), tuple(order for _, order in runs))


def _common_order(fields: FieldOrders, frames: range) -> tuple[int, list[str]]:
    """Return the one order to flag the output with, and notices. An encoder is either interlaced or not."""
    counts: Counter[int] = Counter()
    for run, order in fields.runs(frames):
        counts[order] += len(run)
    usual, interlaced = max(_ORDER_WORDS, key=counts.__getitem__), len(frames) - counts[PROGRESSIVE]
    if len(counts) == 1:
        return next(iter(counts)), []
    if interlaced == len(frames):
        other = interlaced - counts[usual]
        return usual, [
            f"the field order changes: {other} of {interlaced} interlaced frames differ from {_ORDER_WORDS[usual]}"
        ]
    facts = f"the flags change: {interlaced} of {len(frames)} frames are interlaced, and are filtered by field"
    if interlaced < _LEAST_FLAGGED_SHARE * len(frames):
        return PROGRESSIVE, [f"{facts}; the output is flagged progressive throughout"]
    return usual, [f"{facts}; the output is flagged interlaced throughout, {_ORDER_WORDS[usual]}"]
