"""The bit rates that the levels of H.264, HEVC, AV1 and MPEG-2 allow (annex A of each standard, clause 8 of H.262)."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vdenoise.video.format.stream_info import StreamInfo


class Level(NamedTuple):
    """A level and tier, with its limits.

    Attributes:
        rank: Larger for a higher level. It is the code in the stream's header, except for MPEG-2 and H.264's 1b.
        rate: In bits a second.
        buffer: The size of the decoder's buffer, in bits.
    """

    rank: float
    high_tier: bool
    rate: float
    buffer: float

    def holds(self, bits: NDArray[np.float64], times: NDArray[np.float64]) -> bool:
        """Tell whether these frames keep to the rate in every second, and never empty the decoder's buffer.

        `times` has when each is decoded, and when the last one ends.
        """
        spent, starts = np.concatenate([[0], np.cumsum(bits)]), times[:-1]
        in_a_second = spent[np.searchsorted(starts, starts + 1 - 1e-6)] - spent[:-1]
        arrived = self.rate * starts
        shortfall = spent[1:] - arrived - np.minimum.accumulate(spent[:-1] - arrived)
        return bool(in_a_second.max() <= self.rate * min(times[-1] - times[0], 1) and shortfall.max() <= self.buffer)


# In kbit: the rate, and the buffer where it is not a second's worth.
_H264_RATES = {10: 64, 10.5: 128, 11: 192, 12: 384, 13: 768, 20: 2000, 21: 4000, 22: 4000, 30: 10_000, 31: 14_000}
_H264_RATES |= {32: 20_000, 40: 20_000, 41: 50_000, 42: 50_000, 50: 135_000, 51: 240_000, 52: 240_000}
_H264_RATES |= {60: 240_000, 61: 480_000, 62: 800_000}
_H264_BUFFERS = {10: 175, 10.5: 350, 11: 500, 12: 1000, 13: 2000, 40: 25_000, 41: 62_500, 42: 62_500}
_H264_PROFILE_FACTORS = {100: 1.25, 110: 3, 122: 4, 244: 4}
# In Mbit/s for the main and the high tier. The last level of each sets no limits.
_HEVC_RATES: dict[int, Sequence[float]] = {
    30: (0.128,),
    60: (1.5,),
    63: (3,),
    90: (6,),
    93: (10,),
    120: (12, 30),
    123: (20, 50),
    150: (25, 100),
}
_HEVC_RATES |= {153: (40, 160), 156: (60, 240), 180: (60, 240), 183: (120, 480), 186: (240, 800), 255: (1e9, 1e9)}
_AV1_RATES: dict[int, Sequence[float]] = {
    0: (1.5,),
    1: (3,),
    4: (6,),
    5: (10,),
    8: (12, 30),
    9: (20, 50),
    12: (30, 100),
    13: (40, 160),
}
_AV1_RATES |= {14: (60, 240), 15: (60, 240), 16: (60, 240), 17: (100, 480), 18: (160, 800), 31: (1e9, 1e9)}
_HEVC_5_1, _AV1_5_1 = 153, 13
_ASKED_LEVEL = re.compile(r"(?:^|:)level(?:-idc)?=([1-8])\.?(\d?)\b")
_MPEG2_MAIN = (50, 80)  # FFmpeg numbers that level 8, or 5 in the 4:2:2 profile.
_OWN_RATE = re.compile(r"\b(b|qp|bitrate|maxrate|minrate|bufsize)=")
# Of a level's limits, since each segment's encoder starts with a nearly full buffer, whatever the last has left.
_RATE_SHARE, _BUFFER_SHARE = 0.8, 0.5


def h264_levels(profile: int) -> list[Level]:
    unit = 1000 * _H264_PROFILE_FACTORS.get(profile, 1)
    return [Level(rank, False, unit * rate, unit * _H264_BUFFERS.get(rank, rate)) for rank, rate in _H264_RATES.items()]


def hevc_levels(*, is_gray: bool) -> list[Level]:
    """Return the levels of the Main profiles. Of all others, only the monochrome one allows less."""
    return _tiered(_HEVC_RATES, 1e6 * (2 / 3 if is_gray else 1), _HEVC_5_1)


def av1_levels() -> list[Level]:
    return _tiered(_AV1_RATES, 1e6, _AV1_5_1)


def mpeg2_levels(*, is_422: bool) -> list[Level]:
    """Return the levels Main, High 1440 and High. The 4:2:2 profile lacks the second."""
    if is_422:
        return [Level(1, False, 50e6, 9_437_184), Level(3, False, 300e6, 47_185_920)]
    return [Level(1, False, 15e6, 1_835_008), Level(2, False, 60e6, 7_340_032), Level(3, False, 80e6, 9_781_248)]


def asked_level(options: Mapping[str, str]) -> int | None:
    """Return the level that these encoder options name, times ten."""
    found = _ASKED_LEVEL.search(_joined(options))
    return int(found[1] + (found[2] or "0")) if found else None


def rate_cap(codec: str, info: StreamInfo, given: Mapping[str, str]) -> dict[str, str]:
    """Return the options that hold an encoder to a level that cannot be raised: one asked for, or MPEG-2's highest."""
    asked, level = asked_level(given), None
    if codec == "mpeg2video":
        level = mpeg2_levels(is_422=info.layout.subsampling == (1, 2))[0 if asked in _MPEG2_MAIN else -1]
    elif codec == "h264":
        level = next((each for each in h264_levels(profile=0) if each.rank == asked), None)
    if level is None or _OWN_RATE.search(_joined(given)):
        return {}
    rate, buffer = int(_RATE_SHARE * level.rate), int(_BUFFER_SHARE * min(level.buffer, level.rate / 2))
    return {"maxrate": str(rate), "bufsize": str(buffer)} | ({"b": str(rate)} if codec == "mpeg2video" else {})


def _joined(options: Mapping[str, str]) -> str:
    return ":".join(f"{key}={value}" for key, value in options.items())


def _tiered(rates: dict[int, Sequence[float]], unit: float, common: int) -> list[Level]:
    """Order the levels by how widely they play: those up to `common` first, and the main tier before the high."""
    levels = [
        Level(rank, bool(tier), unit * rate, unit * rate)
        for rank, each in rates.items()
        for tier, rate in enumerate(each)
    ]
    return sorted(levels, key=lambda level: (max(level.rank, common), level.high_tier, level.rank))
