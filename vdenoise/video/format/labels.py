"""The tags that libraries and editors sort clips by, under FFmpeg's names for them."""

import re
from collections.abc import Mapping
from datetime import datetime, timedelta

DATE, PLACE, TIMECODE, REEL = "creation_time", "location", "timecode", "reel_name"
ZONED_DATE = "com.apple.quicktime.creationdate"
APPLE_PLACE = "com.apple.quicktime.location.ISO6709"
# For each label: users' words for it, and the tags that can state it, best first.
LABELS = {
    DATE: ("the date", (DATE, ZONED_DATE, "modification_date", "date_recorded", "date")),
    PLACE: ("the place", (PLACE, "location-eng", APPLE_PLACE.lower())),
    TIMECODE: ("the timecode", (TIMECODE,)),
    REEL: ("the reel name", (REEL,)),
}
_MOMENT = re.compile(r"(?!1970-01-01.00:00:00)(19|20)\d\d-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:?\d\d)?")


def labels_in(tags: Mapping[str, str]) -> dict[str, str]:
    """Return the labels that these tags state under any name. A date counts only with its time of day."""
    known = {key.lower(): value for key, value in tags.items() if value.strip()}
    if DATE not in known:
        known = {key: value for key, value in known.items() if key not in LABELS[DATE][1] or _MOMENT.fullmatch(value)}
    stated = {label: [known[name] for name in names if name in known] for label, (_, names) in LABELS.items()}
    return {label: values[0] for label, values in stated.items() if values}


def date_tags(text: str, offset: timedelta | None = None) -> dict[str, str]:
    """Return the tags for what a camera's clock read, as 20110714151617, or none if that is no date.

    The reading stands as it is, since few cameras know their zone. One that does gets Apple's tag for that too.
    """
    try:
        moment = datetime.strptime(text, "%Y%m%d%H%M%S").isoformat() if len(text) == 14 else ""
    except ValueError:
        return {}
    if not _MOMENT.fullmatch(moment):
        return {}
    if offset is None:
        return {DATE: f"{moment}Z"}
    hours, minutes = divmod(abs(offset) // timedelta(minutes=1), 60)
    return {DATE: f"{moment}Z", ZONED_DATE: f"{moment}{'-' if offset < timedelta(0) else '+'}{hours:02}{minutes:02}"}


def place_tags(latitude: float, longitude: float) -> dict[str, str]:
    """Return the tag for a place, as ISO 6709 writes it, or none if it is not on Earth."""
    is_real = abs(latitude) <= 90 and abs(longitude) <= 180 and (latitude or longitude)
    return {PLACE: f"{latitude:+09.5f}{longitude:+010.5f}/"} if is_real else {}


def timecode_tags(packed: bytes) -> dict[str, str]:
    """Return the tag for SMPTE's four bytes of digits and flags, hours first, or none if they are unset."""
    digits = bytes(byte & mask for byte, mask in zip(packed, (0x3F, 0x7F, 0x7F, 0x3F), strict=False)).hex()
    if not re.fullmatch(r"([01]\d|2[0-3])[0-5]\d[0-5]\d\d\d", digits) or not int(digits):
        return {}
    return {TIMECODE: f"{digits[:2]}:{digits[2:4]}:{digits[4:6]}{';' if packed[3] & 0x40 else ':'}{digits[6:]}"}
