"""What browsers and phones play. That is what an .mp4 or a .webm is for; other containers are for other programs."""

from vdenoise.video.format.traits import Traits
from vdenoise.video.mux.containers import Container

_EVERYWHERE = ("h264", "vp8", "vp9", "av1")
_WITH_TEN_BITS = ("hevc", "vp9", "av1")
_HDR_TRANSFERS = (16, 18)


def is_for_players(container: Container) -> bool:
    return container.muxer in ("mp4", "webm")


def is_played(codec: str) -> bool:
    """By phones at least."""
    return codec in (*_EVERYWHERE, "hevc")


def plays_on_phones(traits: Traits) -> bool:
    layout = traits.layout
    is_usual_depth = layout.depth == 8 or (layout.depth == 10 and traits.codec in _WITH_TEN_BITS)
    return is_played(traits.codec) and layout.family == "yuv" and layout.subsampling == (2, 2) and is_usual_depth


def playback_notice(traits: Traits, container: Container, *, codec_chosen: bool, format_chosen: bool) -> str:
    """Empty if the output plays, or if the user has asked for what stands in the way."""
    odd_format = is_played(traits.codec) and not plays_on_phones(traits) and not format_chosen
    odd_codec = traits.codec not in _EVERYWHERE and not codec_chosen
    if not is_for_players(container) or not (odd_format or odd_codec):
        return ""
    is_hdr = traits.coding.colour.transfer in _HDR_TRANSFERS and traits.layout.depth > 8
    is_even = traits.width % 2 == traits.height % 2 == 0
    usual = "vp9" if container.is_matroska or not is_even else "h264"
    codec, pix_fmt = ("av1", "yuv420p10le") if is_hdr else (usual, "yuv420p")
    flags = [f"--codec {codec}"] * (codec != traits.codec) + [f"--pix-fmt {pix_fmt}"] * (pix_fmt != traits.layout.name)
    what = f"{traits.codec} {traits.layout.name}" if odd_format else traits.codec
    where = "most phones and some browsers" if odd_format else "some browsers"
    return f"{where} do not play {what}; for a file that plays there, add {' '.join(flags)}"
