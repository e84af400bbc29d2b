"""The encoders on offer, and the settings that make each one transparent, frugal and repeatable."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial

import av

from vdenoise.errors import ConfigError
from vdenoise.names import suggestion
from vdenoise.video.format.layout import Layout, exact_layout
from vdenoise.video.format.matrices import BT601
from vdenoise.video.format.stream_info import StreamInfo, light_level, mastering_display

Options = dict[str, str]

# A job's end waits for its last segments' encoders. Their threads are the same on any machine, as their bytes must be.
ENCODER_THREADS = 3
_LEAST_THREADED_AREA = 1280 * 720
_CAPPED_RATE = re.compile("maxrate|bufsize|level-idc")  # Threads would share that budget as their timing has it.


@dataclass(frozen=True)
class Encoder:
    """One of FFmpeg's encoders.

    Attributes:
        codec: FFmpeg's name for what it writes.
        common: Options that are always given.
        lossy: Further options for ordinary output; None if it is always lossless.
        lossless: Further options for lossless output; None if it has no such mode.
        crf: The default and the largest value, if it has that setting.
        whole_chroma: Whether it needs sides that the chroma subsampling divides.
        full_range: The only range that its YUV can have, if there is but one.
        matrix: The same for the matrix.
        formats: The pixel formats to use, where FFmpeg's list will not do.
        threaded: Further options for large frames.
    """

    name: str
    codec: str
    common: Options = field(default_factory=dict)
    lossy: Options | None = None
    lossless: Options | None = None
    crf: tuple[int, int] | None = None
    whole_chroma: bool = False
    full_range: bool | None = None
    matrix: int | None = None
    formats: tuple[str, ...] = ()
    threaded: Options = field(default_factory=dict)

    def layouts(self) -> list[Layout]:
        names = self.formats or [each.name for each in av.Codec(self.name, "w").video_formats or ()]
        return list(dict.fromkeys(layout for name in names if (layout := exact_layout(name))))

    def options(self, info: StreamInfo, *, lossless: bool, crf: float | None, given: Mapping[str, str]) -> Options:
        """Return all options for this video, with the user's last."""
        layers = [self.common, (self.lossless if lossless else self.lossy) or {}, _options_for(self.name, info)]
        if info.width * info.height >= _LEAST_THREADED_AREA and not _CAPPED_RATE.search(str(given)):
            layers.append(self.threaded)
        if self.crf and not lossless and (crf is not None or not {"b", "qp"} & set(given)):
            layers.append(self.crf_options(self.crf[0] if crf is None else crf))
        return merged(*layers, given)

    def crf_options(self, crf: float) -> Options:
        """Return the options that set this quality. Beyond VP8's usual largest quantiser, it is the only one."""
        is_beyond = crf > float((self.lossy or {}).get("qmax", "inf"))
        return {"crf": f"{crf:g}"} | dict.fromkeys(("qmin", "qmax") * is_beyond, str(int(crf)))


def merged(*layers: Mapping[str, str]) -> Options:
    """Return the options of all layers. Later ones override earlier ones, or add to them if they are lists."""
    options: Options = {}
    for layer in layers:
        for key, value in layer.items():
            joiner = ":" if key.endswith("-params") else "+" if key == "flags" else None
            options[key] = f"{options[key]}{joiner}{value.lstrip('+')}" if joiner and key in options else value
    return options


def _exact(name: str, **common: str) -> Encoder:
    return Encoder(name, name, common, lossless={})


_YUV_8_AND_10_BIT = tuple(f"yuv{chroma}p{depth}" for depth in ("", "10le") for chroma in (420, 422, 444))
# Headers must be the same in every segment, and nothing may depend on the processor.
_X264 = {"x264-params": "stitchable=1:cpu-independent=1"}
_X264_LOSSY = {"preset": "faster", "rc-lookahead": "5"}  # Frames that it holds are left for one core at the end.
_X264_LOSSLESS = {"preset": "veryfast", "qp": "0"}
_X264_THREADED = {"threads": str(ENCODER_THREADS), "thread_type": "frame", "x264-params": "sync-lookahead=0"}
_x264 = partial(
    Encoder,
    codec="h264",
    common=_X264,
    lossy=_X264_LOSSY,
    lossless=_X264_LOSSLESS,
    crf=(12, 51),
    threaded=_X264_THREADED,
)
_X265 = {"x265-params": "log-level=none:info=0:pools=none:frame-threads=1:open-gop=0"}
_VPX = {"b": "0", "cpu-used": "4", "g": "240"}
_FINE_QUANTISER = {"qmin": "2", "qmax": "2", "b": "50M", "g": "12", "bf": "0"}
# The source's profile, as its decoder names it, and the encoder's name for the same.
_PRORES_422 = {"Proxy": "proxy", "LT": "lt", "Standard": "standard", None: "hq"}
_PRORES_444 = {"XQ": "4444xq", None: "4444"}
_DNXHR_8_BIT: dict[str | None, str] = {"DNXHR LB": "lb", "DNXHR SQ": "sq"}

ENCODERS = (
    _x264("libx264", whole_chroma=True, formats=_YUV_8_AND_10_BIT),
    _x264("libx264rgb", formats=("rgb24",)),
    Encoder(
        "libx265",
        "hevc",
        _X265,
        {"preset": "superfast", "x265-params": "rc-lookahead=6"},
        {"preset": "ultrafast", "x265-params": "lossless=1"},
        (12, 51),
        whole_chroma=True,
        formats=(
            *_YUV_8_AND_10_BIT,
            *(f"yuv{chroma}p12le" for chroma in (420, 422, 444)),
            *(f"{family}{depth}" for family in ("gray", "gbrp") for depth in ("", "10le", "12le")),
        ),
        threaded={"x265-params": f"pools={ENCODER_THREADS}"},
    ),
    Encoder(
        "libsvtav1",
        "av1",
        {"preset": "8", "svtav1-params": "lp=1:hierarchical-levels=3:lookahead=9"},
        {},
        {"svtav1-params": "lossless=1"},
        (12, 63),
    ),
    Encoder(
        "libvpx-vp9",
        "vp9",
        _VPX,
        {"lag-in-frames": "16", "cpu-used": "5"},
        {"lossless": "1", "lag-in-frames": "0"},
        (10, 63),
    ),
    Encoder("libvpx", "vp8", _VPX | {"b": "100M", "auto-alt-ref": "0"}, {"qmax": "20"}, crf=(6, 63)),
    Encoder("prores_ks", "prores", {"vendor": "apl0"}, {}, full_range=False),
    Encoder("dnxhd", "dnxhd", {}, {}, full_range=False, formats=("yuv422p", "yuv422p10le", "yuv444p10le")),
    Encoder("dvvideo", "dvvideo", {}, {}, full_range=False),
    Encoder("mpeg2video", "mpeg2video", {}, _FINE_QUANTISER | {"dc": "10"}, full_range=False),
    Encoder("mpeg4", "mpeg4", {}, _FINE_QUANTISER, full_range=False),
    Encoder("mjpeg", "mjpeg", {}, {"qmin": "1", "qmax": "1"}, full_range=True, matrix=BT601),
    Encoder("libwebp", "webp", {}, {"quality": "95"}, {"lossless": "1"}, full_range=False, matrix=BT601),
    Encoder("v210", "v210", lossy={}, whole_chroma=True, formats=("yuv422p10le",)),
    Encoder("utvideo", "utvideo", lossless={}, whole_chroma=True),
    Encoder("huffyuv", "huffyuv", lossless={}, whole_chroma=True),
    Encoder("ffvhuff", "ffvhuff", {"pred": "median"}, lossless={}, whole_chroma=True),
    Encoder("tiff", "tiff", {"compression_algo": "deflate"}, lossless={}),
    _exact("ffv1", g="1"),
    _exact("exr", compression="zip16"),
    _exact("jpeg2000", pred="dwt53"),
    _exact("png", pred="paeth"),
    *map(_exact, ("rawvideo", "qtrle", "dpx", "bmp", "targa", "ppm", "pgm", "pfm")),
)
_ALIASES = {"h265": "hevc", "x265": "hevc", "x264": "h264", "avc": "h264", "dnxhr": "dnxhd", "dv": "dvvideo"}
_ALIASES |= {"mpeg2": "mpeg2video", "raw": "rawvideo", "jpeg": "mjpeg", "svtav1": "av1", "prores_aw": "prores"}


def encoders_for(name: str) -> list[Encoder]:
    """Return the installed encoders that a codec's or an encoder's name stands for."""
    return [each for each in ENCODERS if name in (each.codec, each.name) and each.name in av.codecs_available]


def codec_named(text: str) -> str:
    """Return the name in `ENCODERS` for what a user typed."""
    name = text.strip().lower().replace(".", "")
    name = _ALIASES.get(name, name)
    if encoders_for(name):
        return name
    codecs = sorted({each.codec for each in ENCODERS if each.name in av.codecs_available})
    raise ConfigError(f"unknown codec {text!r}{suggestion(name, codecs) or '; choose from ' + ', '.join(codecs)}")


def _options_for(name: str, info: StreamInfo) -> Options:
    layout, options = info.layout, {}
    if info.coding.colour.siting != "unspecified":
        options["chroma_sample_location"] = info.coding.colour.siting
    if info.interlaced and name in ("libx264", "libx264rgb", "mpeg2video", "mpeg4", "prores_ks", "dnxhd", "dvvideo"):
        options["flags"] = "+ildct" if name in ("prores_ks", "dnxhd", "dvvideo") else "+ildct+ilme"
    if name == "prores_ks":
        profiles = _PRORES_444 if layout.subsampling == (1, 1) else _PRORES_422
        options["profile"] = profiles.get(info.profile, profiles[None])
    elif name == "dnxhd" and info.interlaced:  # DNxHR has no fields. This is the best of DNxHD's fixed rates.
        options["b"] = "220M"
    elif name == "dnxhd":
        narrow = "hqx" if layout.depth > 8 else _DNXHR_8_BIT.get(info.profile, "hq")
        options["profile"] = "dnxhr_" + ("444" if layout.subsampling == (1, 1) else narrow)
    elif name == "ffv1" and layout.is_float:
        options |= {"level": "4", "strict": "experimental"}
    elif name == "ffv1":  # Checksums come with slices, which lose samples of tiny pictures and of ragged chroma.
        can_slice = min(info.width, info.height) >= 16 and layout.divides(info.width, info.height)
        options |= {"level": "3", "slicecrc": "1"} if can_slice else {"level": "1"}
    return options | _hdr_options(name, info)


def _hdr_options(name: str, info: StreamInfo) -> Options:
    keys = {
        "libx264": ("x264-params", "mastering-display", "cll"),
        "libx265": ("x265-params", "master-display", "max-cll"),
        "libsvtav1": ("svtav1-params", "mastering-display", "content-light"),
    }
    if name not in keys:
        return {}
    option, display_key, light_key = keys[name]
    parts = []
    if (display := mastering_display(info)) and None not in display:
        x, y = (1, 1) if name == "libsvtav1" else (50000, 10000)
        numbers = [value * scale for value, scale in zip(display, [x] * 8 + [y] * 2, strict=True) if value is not None]
        texts = [f"{number:.6f}" if name == "libsvtav1" else str(round(number)) for number in numbers]
        parts.append(display_key + "=G({2},{3})B({4},{5})R({0},{1})WP({6},{7})L({9},{8})".format(*texts))
    if light := light_level(info):
        parts.append(f"{light_key}={light[0]},{light[1]}")
    return {option: ":".join(parts)} if parts else {}
