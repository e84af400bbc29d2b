"""Fitting a look to an input: finding the frames of its zones, and checking its masks."""

from dataclasses import replace
from fractions import Fraction
from itertools import pairwise

from vdenoise.errors import ConfigError
from vdenoise.pipeline.config.settings import Settings, Zone
from vdenoise.video import UNKNOWN_END, Source
from vdenoise.video.format.timeline import Timeline

_MILLISECONDS = Timeline.constant(Fraction(1000))


def fitted_look(settings: Settings, source: Source, *, has_rate: bool = True) -> Settings:
    """Return the settings as they apply to this input, or raise an error that names the line that does not fit it."""
    zones = sorted((_placed(zone, source, has_rate) for zone in settings.zones), key=lambda zone: zone.frames.start)
    for earlier, zone in pairwise(zones):
        if zone.frames.start < earlier.frames.stop:
            shared = f"frames {zone.frames.start} to {min(zone.frames.stop, earlier.frames.stop) - 1}"
            other = earlier.where.rpartition(", ")[2]
            raise ConfigError(f"{zone.where}: this zone overlaps the one at {other}, in {shared}")
    return replace(settings, zones=tuple(zones), mask=settings.mask and settings.mask.fitted(source))


def _placed(zone: Zone, source: Source, has_rate: bool) -> Zone:
    count = UNKNOWN_END if source.growing else source.frames
    try:
        if source.series_starts:
            raise ConfigError(f"zones do not apply to {source.name}, which has several channels or slices")
        start = 0 if zone.start is None else _frame("start", zone.start, source, has_rate, count - 1)
        stop = count if zone.end is None else _frame("end", zone.end, source, has_rate, count)
        if stop <= start:
            units = "a whole number is a frame, and 10s a time"
            raise ConfigError(f"no frame lies between this zone's start {zone.start or 0} and end {zone.end}; {units}")
    except ConfigError as error:
        raise ConfigError(f"{zone.where}: {error}") from None
    return replace(zone, frames=range(start, stop), settings=fitted_look(zone.settings, source))


def _frame(key: str, place: str | int, source: Source, has_rate: bool, last: int) -> int:
    frame, text = source.place(place, key)[0], str(place).strip().lower()
    is_number = text.removesuffix("f").isdigit()
    if not (is_number or has_rate):
        raise ConfigError(f"{key} is {place}, but arrays have no frame rate; give a frame number")
    if frame == source.frames and not (is_number or source.growing or text.count(":") + text.count(";") > 2):
        # Every later time is placed at the end too. A typed time may be rounded up by a part of a frame.
        frame += _MILLISECONDS.frame_at(text, key) / 1000 >= source.seconds(frame) + 1 / source.rate
    if frame > last:
        seconds = f" ({source.seconds(source.frames):.2f} s)" * has_rate
        raise ConfigError(f"{key} {place} is past the end of {source.name}, which has {source.frames} frames{seconds}")
    return frame
