"""The formats that browsers and phones play, which matter for .mp4 and .webm alone."""

from vdenoise.video.format.stream_info import StreamInfo
from vdenoise.video.mux.containers import Container

_EVERYWHERE = ("h264", "vp8", "vp9", "av1")
_WITH_TEN_BITS = ("hevc", "vp9", "av1")
_HDR_TRANSFERS = (16, 18)


def is_web_container(container: Container) -> bool:
    return container.muxer in ("mp4", "webm")


def is_web_codec(codec: str) -> bool:
    """Tell whether phones, at least, play this codec."""
    return codec in (*_EVERYWHERE, "hevc")


def plays_on_phones(info: StreamInfo) -> bool:
    layout = info.layout
    is_usual_depth = layout.depth == 8 or (layout.depth == 10 and info.codec in _WITH_TEN_BITS)
    return is_web_codec(info.codec) and layout.family == "yuv" and layout.subsampling == (2, 2) and is_usual_depth


def playback_notice(info: StreamInfo, container: Container, *, codec_chosen: bool, format_chosen: bool) -> str:
    """Return a notice if the output will not play everywhere, unless the user asked for the cause."""
    odd_format = is_web_codec(info.codec) and not plays_on_phones(info) and not format_chosen
    odd_codec = info.codec not in _EVERYWHERE and not codec_chosen
    if not is_web_container(container) or not (odd_format or odd_codec):
        return ""
    is_hdr = info.coding.colour.transfer in _HDR_TRANSFERS and info.layout.depth > 8
    is_even = info.width % 2 == info.height % 2 == 0
    usual = "vp9" if container.is_matroska or not is_even else "h264"
    codec, pix_fmt = ("av1", "yuv420p10le") if is_hdr else (usual, "yuv420p")
    flags = [f"--codec {codec}"] * (codec != info.codec) + [f"--pix-fmt {pix_fmt}"] * (pix_fmt != info.layout.name)
    what = f"{info.codec} {info.layout.name}" if odd_format else info.codec
    where = "most phones and some browsers" if odd_format else "some browsers"
    return f"{where} do not play {what}; for a file that plays there, add {' '.join(flags)}"
