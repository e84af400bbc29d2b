"""The kinds of output, by extension, and what belongs in each."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

import av

from vdenoise.errors import ConfigError, OutputError
from vdenoise.names import suggestion
from vdenoise.video.read.y4m import FORMATS


@dataclass(frozen=True)
class Container:
    """A file format that can be written, and the codecs that it takes.

    Attributes:
        kind: How segments become the output: each kind has its own `Writer`.
        lossy: Codecs to fall back on, best first.
        lossless: The same for lossless output.
        also: Further codecs that players expect in it, and so are kept if the source has them.
        audio: Codecs that are copied; any other is converted to the first. "*" is whatever FFmpeg can put there.
        subtitles: The same for subtitles.
        constant_rate: Whether it counts frames instead of stamping them.
        preroll: Whether packets may lie before time zero, to be decoded but not played.
        audio_rate: The only sample rate it takes, if there is but one.
        pixel_formats: The only ones that it takes, if the codec does not decide.
    """

    muxer: str
    lossy: tuple[str, ...]
    lossless: tuple[str, ...] = ()
    also: tuple[str, ...] = ()
    audio: tuple[str, ...] = ()
    subtitles: tuple[str, ...] = ()
    kind: Literal["movie", "images", "stack", "y4m", "gif", "dv"] = "movie"
    constant_rate: bool = False
    preroll: bool = False
    audio_rate: int | None = None
    options: dict[str, str] = field(default_factory=dict)
    pixel_formats: tuple[str, ...] = ()

    @property
    def is_movie(self) -> bool:
        return self.kind == "movie"

    @property
    def is_matroska(self) -> bool:
        return self.muxer in ("matroska", "webm")

    @property
    def is_quicktime(self) -> bool:
        return self.muxer in ("mp4", "mov")


def _images(codec: str) -> Container:
    return Container("image2", (codec,), (codec,), kind="images", constant_rate=True)


_OLDER = ("mpeg4", "mpeg2video", "mjpeg", "dvvideo")
_EXACT = ("ffv1", "utvideo", "huffyuv", "ffvhuff", "v210", "rawvideo", "png")
_NO_SHIFT = {"avoid_negative_ts": "disabled"}
_MP4 = Container(
    "mp4",
    ("h264", "hevc"),
    ("h264", "hevc", "vp9", "png", "ffv1", "jpeg2000"),
    ("av1", "vp9", "mpeg4", "mpeg2video"),
    ("aac", "mp3", "mp2", "ac3", "eac3", "alac", "flac", "opus", "dts"),
    ("mov_text", "dvd_subtitle"),
    preroll=True,
    options={"movflags": "+faststart", "movie_timescale": "90000"},
)
_MOV = Container(
    "mov",
    ("h264", "prores", "hevc", "png"),
    ("h264", "hevc", "png", "jpeg2000", "exr"),
    (*_OLDER, "dnxhd", "qtrle", "v210", "rawvideo"),
    ("aac", "*"),
    ("mov_text", "eia_608"),
    preroll=True,
    options={"movie_timescale": "90000"},
)
_MKV = Container(
    "matroska",
    ("h264", "hevc", "ffv1"),
    ("ffv1",),
    ("av1", "vp9", "vp8", "prores", "mpeg4", "mpeg2video", "mjpeg", "rawvideo"),
    ("flac", "*"),
    ("subrip", "*"),
    preroll=True,
    options=_NO_SHIFT,
)
_WEBM = replace(
    _MKV,
    muxer="webm",
    lossy=("vp9", "av1"),
    lossless=("vp9", "av1"),
    also=("vp8",),
    audio=("opus", "vorbis"),
    subtitles=("webvtt",),
)
_TS = Container(
    "mpegts",
    ("h264", "hevc"),
    ("h264", "hevc"),
    ("mpeg2video",),
    ("aac", "aac_latm", "mp2", "mp3", "ac3", "eac3", "dts", "opus", "truehd", "s302m"),
    ("dvb_subtitle", "dvb_teletext"),
    options={"mpegts_copyts": "1"},
)
_M2TS = replace(
    _TS,
    audio=("ac3", "pcm_bluray", *_TS.audio),
    subtitles=("hdmv_pgs_subtitle",),
    options=_TS.options | {"mpegts_m2ts_mode": "1"},
)
_MPG = Container("vob", ("mpeg2video",), audio=("ac3", "mp2", "mp3", "pcm_dvd", "dts"), subtitles=("dvd_subtitle",))
_PCM = ("pcm_s16le", "pcm_s24le")
_AVI_AUDIO = (*_PCM, "pcm_u8", "mp3", "mp2", "ac3", "aac", "dts", "adpcm_ima_wav", "adpcm_ms", "pcm_mulaw", "pcm_alaw")
_MXF = Container("mxf", ("dnxhd", "mpeg2video"), also=("prores",), audio=_PCM, constant_rate=True, audio_rate=48000)
_QUICK = ("ffvhuff", "ffv1")
Y4M = Container("yuv4mpegpipe", _QUICK, _QUICK, kind="y4m", constant_rate=True, pixel_formats=(*FORMATS.values(),))
STACK = Container("tifffile", ("tiff",), ("tiff",), kind="stack", constant_rate=True)

CONTAINERS = {
    ".mp4": _MP4,
    ".m4v": _MP4,
    ".mov": _MOV,
    ".mkv": _MKV,
    ".webm": _WEBM,
    ".avi": Container(
        "avi", ("h264", "ffv1"), ("ffv1", "png", "rawvideo"), (*_OLDER, *_EXACT), _AVI_AUDIO, constant_rate=True
    ),
    ".nut": Container(
        "nut", ("h264", "ffv1"), ("ffv1", "rawvideo"), (*_OLDER, *_EXACT), ("flac", "*"), options=_NO_SHIFT
    ),
    ".ts": _TS,
    ".m2ts": _M2TS,
    ".mts": _M2TS,
    ".mpg": _MPG,
    ".mpeg": _MPG,
    ".vob": _MPG,
    ".flv": Container("flv", ("h264",), ("h264",), audio=("aac", "mp3")),
    ".mxf": _MXF,
    ".dv": Container("dv", ("dvvideo",), kind="dv", constant_rate=True),
    ".gif": Container("gif", ("ffv1",), kind="gif", pixel_formats=("bgra",)),
    ".y4m": Y4M,
    ".jpg": replace(_images("mjpeg"), lossless=()),
    ".jpeg": replace(_images("mjpeg"), lossless=()),
    ".tif": _images("tiff"),
    ".tga": _images("targa"),
    **{f".{codec}": _images(codec) for codec in ("png", "tiff", "dpx", "exr", "bmp", "webp", "ppm", "pgm", "pfm")},
}


def container_for(path: Path) -> Container:
    suffix = path.suffix.lower()
    if suffix not in CONTAINERS:
        usual = "; use .mp4, .mov, .mkv, .webm, .y4m, .png or the like"
        if any(suffix[1:] in av.ContainerFormat(name).extensions for name in av.formats_available):  # No misspelling.
            raise OutputError(f"cannot write {path}: vdenoise does not write {suffix} files{usual}")
        problem = f"unknown extension {path.suffix!r}" if suffix else "no extension"
        raise OutputError(f"cannot write {path}: {problem}{suggestion(suffix, list(CONTAINERS)) or usual}")
    return CONTAINERS[suffix]


def video_suffix(name: str) -> str:
    """Return the extension for what a user typed after --container."""
    names = [suffix[1:] for suffix, container in CONTAINERS.items() if container.kind != "images"]
    if (typed := name.strip().lower().removeprefix(".")) not in names:
        raise ConfigError(
            f"unknown container {name!r}{suggestion(typed, names) or '; choose from ' + ', '.join(names)}"
        )
    return f".{typed}"
