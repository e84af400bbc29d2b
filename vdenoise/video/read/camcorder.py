"""What camcorders write inside each frame: the date, the timecode and the place, as packs of five bytes."""

import struct
from datetime import timedelta

import numpy as np

from vdenoise.video.format.labels import date_tags, place_tags, timecode_tags
from vdenoise.video.format.messages import CAMCORDER, UNREGISTERED, Message

_DV_BLOCK, _DV_SUBCODE, _DV_AUXILIARY, _DV_PICTURE = 80, 1, 2, 4
_DV_BLOCKS_READ = 1500  # One channel's worth. The packs repeat throughout a frame.
_TIMECODE, _DV_DATE, _DV_TIME, _AVCHD_DATE, _AVCHD_TIME = 0x13, 0x62, 0x63, 0x18, 0x19
_LATITUDE, _LONGITUDE = 0xB1, 0xB5  # The hemisphere; degrees, minutes and seconds follow.
_SUMMER_TIME, _WEST = 0x40, 0x20


def avchd_tags(message: Message) -> dict[str, str]:
    """Return the tags of an AVCHD camera's message, and none for any other."""
    if not message.begins(UNREGISTERED, CAMCORDER):
        return {}
    data = message.payload[len(CAMCORDER) :]
    packs = _packs(data[1 : 1 + 5 * int.from_bytes(data[:1])])
    zone, *month = packs.get(_AVCHD_DATE, b"\xff")
    # Makers differ in whether the zone includes the summer's hour.
    offset = None if zone & _SUMMER_TIME else timedelta(minutes=30 * (zone & 0x1F) * (-1 if zone & _WEST else 1))
    tags = date_tags((bytes(month) + packs.get(_AVCHD_TIME, b"")).hex(), offset)
    tags |= place_tags(_angle(packs, _LATITUDE), _angle(packs, _LONGITUDE))
    return tags | timecode_tags(packs.get(_TIMECODE, b"")[::-1])


def dv_tags(frame: bytes, *, is_pal: bool) -> dict[str, str]:
    """Return the tags of a DV frame (IEC 61834)."""
    blocks = _dv_blocks(frame)[:_DV_BLOCKS_READ]
    subcode = blocks[blocks[:, 0] >> 5 == _DV_SUBCODE, 3:51].reshape(-1, 8)[:, 3:]
    packs = _packs(subcode.tobytes() + blocks[blocks[:, 0] >> 5 == _DV_AUXILIARY, 3:78].tobytes())
    _, day, month, year = packs.get(_DV_DATE, bytes(4))
    _, second, minute, hour = packs.get(_DV_TIME, bytes(4))
    digits = bytes([year, month & 0x1F, day & 0x3F, hour & 0x3F, minute & 0x7F, second & 0x7F]).hex()
    frames, *rest = packs.get(_TIMECODE, bytes(4))
    timecode = bytes([*rest[::-1], frames & (0x3F if is_pal else 0x7F)])  # In PAL the drop-frame bit is arbitrary.
    return date_tags(("19" if year >= 0x70 else "20") + digits) | timecode_tags(timecode)


def with_dv_picture(original: bytes, encoded: bytes) -> bytes:
    """Return a DV frame with the picture of `encoded`. Its sound, timecode, date and captions are the original's."""
    if len(original) != len(encoded):
        return encoded
    new = _dv_blocks(encoded)
    return np.where(new[:, :1] >> 5 == _DV_PICTURE, new, _dv_blocks(original)).tobytes()


def _dv_blocks(frame: bytes) -> np.ndarray:
    return np.frombuffer(frame, np.uint8, len(frame) - len(frame) % _DV_BLOCK).reshape(-1, _DV_BLOCK)


def _packs(data: bytes) -> dict[int, bytes]:
    """Return the first pack of each kind that is not blank."""
    packs = (data[at : at + 5] for at in reversed(range(0, len(data) - 4, 5)))
    return {pack[0]: pack[1:] for pack in packs if pack[1:] != b"\xff" * 4}


def _angle(packs: dict[int, bytes], first: int) -> float:
    ratios = [struct.unpack(">2H", packs.get(first + 1 + part, bytes(4))) for part in range(3)]
    degrees = sum(above / below / 60**part for part, (above, below) in enumerate(ratios) if below)
    return float(-degrees if packs.get(first, b"")[:1] in (b"S", b"W") else degrees)
