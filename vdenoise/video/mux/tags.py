"""Tags and chapters, as they should stand in the output."""

import re
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from vdenoise.video.format.labels import DATE, PLACE
from vdenoise.video.read.clock import ClockMap

# They describe the old file's make-up, and the muxer writes its own.
_OF_THE_OLD_FILE = ("major_brand", "minor_version", "compatible_brands", "duration")
_STATISTICS = re.compile(r"(bps|duration|number_of_frames|number_of_bytes|_statistics_\w+)(-\w+)?")
# MP4 and MOV have a box of its own for each of these.
_USUAL_IN_QUICKTIME = {
    *("title", "artist", "album", "date", "comment", "genre", "copyright", "location", "location-eng"),
    *("creation_time", "encoder", "timecode"),
}
_USUAL_IN_MP4 = _USUAL_IN_QUICKTIME | {
    *("album_artist", "composer", "grouping", "lyrics", "description", "synopsis", "show", "episode_id", "network"),
    *("keywords", "episode_sort", "season_number", "media_type", "hd_video", "gapless_playback", "compilation"),
    *("track", "disc"),
}


def still_true(tags: Mapping[str, str], *, changed: bool) -> dict[str, str]:
    """Return the tags that hold for the output. If the packets have `changed`, their statistics do not."""
    stale = {key for key in tags if key.lower() in _OF_THE_OLD_FILE or (changed and _STATISTICS.fullmatch(key.lower()))}
    return {key: value for key, value in tags.items() if key not in stale}


def unusual_tags(tags: Mapping[str, str], muxer: str) -> dict[str, str]:
    """Return the tags that MP4 or MOV can hold only in QuickTime's list of keys."""
    usual = _USUAL_IN_MP4 if muxer == "mp4" else _USUAL_IN_QUICKTIME
    return {key: value for key, value in tags.items() if key.lower() not in usual}


def muxer_tags(tags: Mapping[str, str], muxer: str) -> dict[str, str]:
    """Return the file's tags as this muxer wants them."""
    if muxer in ("mp4", "mov"):  # It would round the place, and put it where photo libraries do not look.
        return {key: value for key, value in tags.items() if not key.lower().startswith(PLACE)}
    if muxer == "avi" and DATE in tags:
        return {"date": tags[DATE][:19].replace("T", " "), **tags}
    return dict(tags)


def cut_chapters(chapters: list[Any], clock: ClockMap, start: Fraction | None, end: Fraction | None) -> list[Any]:
    """Return the chapters that overlap the range, trimmed to it and counted from its start."""
    kept = []
    for chapter in chapters:
        unit = Fraction(chapter["time_base"])
        first, last = (round(clock.placed(chapter[edge] * unit) / unit) for edge in ("start", "end"))
        if end is not None:
            last = min(last, round(end / unit))
        if start is not None:
            first, last = max(0, first - round(start / unit)), last - round(start / unit)
        if last > first or (last == first and chapter["start"] == chapter["end"]):
            kept.append({**chapter, "start": first, "end": last})
    return kept
