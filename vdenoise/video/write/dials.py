"""Each encoder's one setting that trades quality for size."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import cast

import av

from vdenoise.video.format.traits import Traits
from vdenoise.video.write.choice import Encoding
from vdenoise.video.write.encoders import Options
from vdenoise.video.write.priority import same_priority
from vdenoise.video.write.segments import configure

_CIF_PIXELS = 352 * 288
_RATE_OPTIONS = {"b", "crf", "qp", "q", "qscale", "qmin", "qmax", "global_quality", "lossless"}
_RATE_IN_PARAMS = re.compile(r"\b(crf|qp|bitrate|tbr|rc|lossless)=")


@dataclass(frozen=True)
class Dial:
    """
    Attributes:
        keys: The options that get its value.
        values: From the finest, which keeps a denoised picture within half a decibel, to the coarsest worth watching.
        per_halving: The rise that about halves the size. None for a quantiser, which has to double.
        usual_bits: For each pixel of denoised footage at 352x288, at the finest value.
        also: Further options, which the user's override.
        thorough: The same, for where bits are scarce: a slower search then shows in the picture.
    """

    keys: tuple[str, ...]
    values: tuple[float, ...]
    per_halving: float | None
    usual_bits: float
    also: Options = field(default_factory=dict)
    thorough: Options = field(default_factory=dict)

    def halvings_to(self, frame_bytes: float, traits: Traits) -> float:
        """A guess at how far to turn it for frames of this size. A larger picture needs fewer bits for each pixel."""
        usual_bytes = self.usual_bits / 8 * _CIF_PIXELS * (traits.width * traits.height / _CIF_PIXELS) ** 0.8
        return math.log2(usual_bytes / frame_bytes)

    def halvings(self, step: int) -> float:
        """How often the size should halve from the finest value to this one."""
        finest, value = self.values[0], self.values[step]
        return (value - finest) / self.per_halving if self.per_halving else math.log2(value / finest)

    def turned(self, encoding: Encoding, step: int) -> Encoding:
        return replace(encoding, options=encoding.options | dict.fromkeys(self.keys, f"{self.values[step]:g}"))

    def keeping_headers(self, encoding: Encoding) -> Dial:
        """Without the coarse values at which AV1 takes other tools: segments join only if their headers agree."""
        count = len(self.values)
        if encoding.encoder.codec == "av1":
            finest = _headers(self.turned(encoding, 0))
            while _headers(self.turned(encoding, count - 1)) != finest:
                count = max(1, count - 4)
        return replace(self, values=self.values[:count])


def _halves(first: int, last: int) -> tuple[float, ...]:
    return tuple(value / 2 for value in range(2 * first, 2 * last + 1))


_X264 = Dial(("crf",), _halves(7, 45), 6, 1.3, thorough={"preset": "medium", "rc-lookahead": "20"})
_QUANTISER = Dial(("qmin", "qmax"), tuple(range(1, 32)), None, 2.5, {"trellis": "1", "mbd": "rd"})
_DIALS = {
    "libx264": _X264,
    "libx264rgb": _X264,
    "libx265": Dial(("crf",), _halves(8, 45), 6, 1.1, thorough={"preset": "veryfast"}),
    "libsvtav1": Dial(("crf",), tuple(range(6, 64)), 11, 1.0, thorough={"preset": "6"}),
    "libvpx-vp9": Dial(("crf",), tuple(range(6, 64)), 11, 1.4, {"cpu-used": "4"}, {"cpu-used": "3"}),
    "libvpx": Dial(("crf", "qmin", "qmax"), tuple(range(2, 64)), 13, 1.3),
    "mpeg2video": replace(_QUANTISER, also=_QUANTISER.also | {"bf": "2"}),
    "mpeg4": replace(_QUANTISER, also=_QUANTISER.also | {"g": "250"}),
    "mjpeg": replace(_QUANTISER, usual_bits=4.0, also={}),
}


def dial_for(encoding: Encoding, given: Mapping[str, str]) -> Dial | None:
    """None if the encoder has none, or if the options that the user has `given` set the rate."""
    names = {str(key).lstrip("-") for key in given}
    if names & _RATE_OPTIONS or any(_RATE_IN_PARAMS.search(str(value)) for value in given.values()):
        return None
    if encoding.lossless or encoding.container.kind != "movie" or (dial := _DIALS.get(encoding.encoder.name)) is None:
        return None
    if encoding.container.constant_rate or encoding.container.is_quicktime:  # They may forbid reordering.
        names.add("bf")
    also, thorough = ({key: each[key] for key in each if key not in names} for each in (dial.also, dial.thorough))
    return replace(dial, also=also, thorough={} if "preset" in names else thorough)


def _headers(encoding: Encoding) -> bytes | None:
    context = cast(av.VideoCodecContext, av.CodecContext.create(encoding.encoder.name, "w"))
    configure(context, encoding)
    context.flags |= av.codec.context.Flags.global_header
    with same_priority():
        context.open()
    context.encode(None)
    return context.extradata
