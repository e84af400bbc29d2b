"""The default quality: one constant quantiser for the whole file, chosen before the work.

A constant quantiser bounds the error of every frame and region. It also needs no look-ahead, so the last frames of a
segment are as good as the first of the next.
"""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field, replace

import av

from vdenoise.video.read.movie import Movie
from vdenoise.video.read.source import Source
from vdenoise.video.write.choice import Encoding, OutputOptions
from vdenoise.video.write.encoders import Options, merged
from vdenoise.video.write.sampling import SizeSample

_CIF_PIXELS = 352 * 288
# Bits for each pixel. A source with more may owe them to its noise, so it says nothing of what the result will take.
_AMPLE_BITS = 0.5
# Each of these that a source reaches makes the quantiser finer, by so many doublings of the size.
_GENEROUS_BITS, _DOUBLINGS_FOR_EACH = (1.5, 3.0), 1 / 6
# A source that grows more than this at the usual quantiser was encoded far more coarsely, and has no such detail.
_USEFUL_GROWTH = 3.5
# With any of these the user steers the rate control, which a constant quantiser would switch off.
_RATE_CONTROL = re.compile(
    r"b|q|qp|qscale|qmin|qmax|global_quality|lossless|bitrate|tbr|rc|mbr|maxrate|minrate|bufsize|level(-idc)?|tune"
    r"|mbtree|cutree|qcomp|zones|(crf|vbv|aq).*"
)
# The least that each fixed rate of DNxHD spends on a frame, and the bit rate that selects it at every frame rate.
_DNXHD_RATES = {188416: "36M", 212992: "75M", 303104: "60M", 417792: "100M", 458752: "90M", 606208: "120M"}
_DNXHD_RATES |= {917504: "185M", 1835008: "440M"}


@dataclass(frozen=True)
class QuantiserScale:
    """The options and values that hold one encoder to a constant quantiser.

    Attributes:
        keys: The options that get its value.
        usual: The value that keeps what denoising gains on a good source.
        coarsest: The value for a heavily compressed source.
        per_halving: The rise that about halves the size.
        tuning: Further options, which the user's override.
        per_bit: Added for each bit of depth beyond 8. Deep video is graded or shown brighter, so it gets a finer step.
    """

    keys: tuple[str, ...]
    usual: int
    coarsest: int
    per_halving: float
    tuning: Options = field(default_factory=dict)
    per_bit: int = 0

    def applied(self, encoding: Encoding, value: int) -> Encoding:
        options = {key: each for key, each in encoding.options.items() if key != "crf"}
        value += self.per_bit * (encoding.info.layout.depth - 8)
        return replace(encoding, options=options | dict.fromkeys(self.keys, str(value)))


# Keyframes get a slightly coarser quantiser, which gives them the same error as predicted frames. A fixed run of
# B-frames is both smaller and closer to the truth than x264's own choice, since they average what noise is left.
_X264_TUNING = {"i_qfactor": "1.11", "b_qfactor": "1.25", "b_strategy": "0", "chromaoffset": "-2", "trellis": "0"}
_X264_TUNING |= {"subq": "2"}  # At so fine a quantiser, a closer search takes half as long again to save a hundredth.
_X264 = QuantiserScale(("qp",), 12, 18, 6.5, _X264_TUNING, per_bit=5)  # Its scale itself shifts by 6 a bit.
_AV1_TUNING = {"svtav1-params": "use-fixed-qindex-offsets=1:key-frame-qindex-offset=3"}
# One lambda for all kinds of frame, so that none is worse than its neighbours. The equation and the sign of the
# factor let the first frame have it too.
_MPEG_TUNING = {"trellis": "1", "mbd": "rd", "lmin": "180", "qdiff": "31"}
_MPEG_TUNING |= {"i_qfactor": "-1", "b_qfactor": "1", "b_qoffset": "0", "rc_eq": "10*tex"}
_SCALES = {
    "libx264": _X264,
    "libx264rgb": _X264,
    "libx265": QuantiserScale(("qp",), 12, 17, 5.5, {"x265-params": "ipratio=0.8:pbratio=1.15:psy-rd=0"}, per_bit=-1),
    "libsvtav1": QuantiserScale(("crf",), 5, 9, 6, _AV1_TUNING),
    "libvpx-vp9": QuantiserScale(("crf", "qmin", "qmax"), 4, 9, 4.5, {"cpu-used": "4"}),
    "libvpx": QuantiserScale(("crf", "qmin", "qmax"), 2, 9, 5),
    "mpeg2video": QuantiserScale(("qmin", "qmax"), 1, 2, 3, _MPEG_TUNING | {"bf": "2"}),
    "mpeg4": QuantiserScale(("qmin", "qmax"), 1, 2, 3, _MPEG_TUNING | {"g": "250"}),
}


def tuned(encoding: Encoding, source: Source, options: OutputOptions) -> list[Encoding]:
    """Return what to try in place of this encoding for denoised frames, at the usual default quality."""
    if scale := _scale(encoding, options):
        given, tuning = options.for_encoder, dict(scale.tuning)
        if encoding.container.constant_rate or encoding.container.is_quicktime:  # They may forbid reordering.
            tuning.pop("bf", None)
        if "preset" in given:  # It decides how hard the encoder searches.
            tuning = {key: value for key, value in tuning.items() if key not in ("trellis", "subq")}
        settings = merged(encoding.options, tuning, given)  # The user's options override the tuning too.
        return [scale.applied(replace(encoding, options=settings), scale.usual)]
    is_dnxhd = encoding.encoder.name == "dnxhd" and source.info.profile == "DNXHD" and not options.encoder_options
    if is_dnxhd and isinstance(source, Movie) and (rate := _DNXHD_RATES.get(int(source.index.sizes.values[0]))):
        return [replace(encoding, options=encoding.options | {"profile": "dnxhd", "b": rate}), encoding]
    return [encoding]


def matched_to_source(encoding: Encoding, sample: SizeSample, options: OutputOptions) -> Encoding:
    """Make a `tuned` encoding finer for a generous source, and coarser for one that compression has robbed of detail.

    Bits alone cannot tell a crushed source from a clean and simple one, so a sample of either is encoded.
    """
    if (scale := _scale(encoding, options)) is None:
        return encoding
    source, bits = sample.source, bits_per_pixel(sample.source)
    if not isinstance(source, Movie) or bits >= _AMPLE_BITS:
        doublings = sum(bits >= each for each in _GENEROUS_BITS) * _DOUBLINGS_FOR_EACH
        return scale.applied(encoding, max(scale.usual - round(doublings * scale.per_halving), 1))
    size = sample.size(encoding, keyframes=len(source.index.entry_frames.values))
    if size is None:
        return encoding
    halvings = math.log2(size / _USEFUL_GROWTH / int(source.index.sizes.values.sum()))
    rise = round(round(scale.per_halving * halvings, 3))  # The last bit of a logarithm must decide nothing.
    return scale.applied(encoding, min(scale.usual + max(rise, 0), scale.coarsest))


def bits_per_pixel(source: Source) -> float:
    """Return the source's bits for each pixel, as at 352x288: a larger picture needs fewer. Infinite if lossless."""
    if not isinstance(source, Movie) or not av.Codec(source.decoder.name, "r").lossy:
        return math.inf
    pixels = _CIF_PIXELS * (source.width * source.height / _CIF_PIXELS) ** 0.8
    return float(8 * source.index.sizes.values.mean() / pixels)


def _steers_rate(options: OutputOptions) -> bool:
    """Tell whether the user's encoder options set a rate or a quality, or say how bits are to be shared out."""
    given = options.for_encoder
    inner = (
        part.partition("=")[0] for key in given if key.endswith(("params", "opts")) for part in given[key].split(":")
    )
    return any(_RATE_CONTROL.fullmatch(name.removeprefix("no-")) for name in (*given, *inner))


def _scale(encoding: Encoding, options: OutputOptions) -> QuantiserScale | None:
    """Return the encoder's scale, or None if the quality is not ours to choose."""
    if encoding.lossless or not encoding.container.is_movie or options.crf is not None or _steers_rate(options):
        return None
    return _SCALES.get(encoding.encoder.name)
