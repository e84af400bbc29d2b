"""The channel layout of converted sound. No channel is ever mixed into another."""

from __future__ import annotations

from typing import cast

import av

# The layouts that players know for a codec. Any other is legal at best.
_USUAL = {
    "aac": ("mono", "stereo", "3.0", "4.0", "5.0", "5.1", "7.1"),
    "opus": ("mono", "stereo", "3.0", "quad", "5.0", "5.1", "6.1", "7.1"),
    "alac": ("mono", "stereo", "3.0", "4.0", "5.0", "5.1", "6.1(back)", "7.1(wide)"),
}
# Those with a channel for bass come last, since encoders cut off all else in it.
_STAND_INS = (
    *("mono", "stereo", "3.0", "quad", "4.0", "5.0", "hexagonal", "7.0", "octagonal", "hexadecagonal"),
    *("5.1", "6.1", "6.1(back)", "7.1", "7.1(wide)"),
)
_USUAL_ORDER = ("FL", "FR", "FC", "LFE", "BL", "BR", "FLC", "FRC", "BC", "SL", "SR", "TFL", "TFR", "TBL", "TBR")
_SAME_SPEAKER = {"SL": "BL", "SR": "BR"}
_ENCODERS = {"opus": "libopus"}


def audio_encoder(codec: str) -> av.Codec:
    return av.Codec(_ENCODERS.get(codec, codec), "w")


def layout_for(codec: str, own: av.AudioLayout) -> str | None:
    """Return a layout of as many channels that the codec can be written in, or None if there is none."""
    usual = [name for name in _USUAL.get(codec, ()) if has_same_speakers(av.AudioLayout(name), own)]
    stand_ins = [name for name in _STAND_INS if av.AudioLayout(name).nb_channels == own.nb_channels]
    named = ["5.1"] * (codec == "flac" and own.nb_channels == 6)
    if is_labelled(own):
        in_order = [name for name in _USUAL_ORDER if name in (each.name for each in own.channels)]
        named = ["+".join(in_order) if len(in_order) == own.nb_channels else own.name]
    return next((name for name in (*usual, *named, *stand_ins, f"{own.nb_channels}C") if _opens(codec, name)), None)


def is_labelled(layout: av.AudioLayout) -> bool:
    return not layout.name.endswith("channels")


def has_same_speakers(one: av.AudioLayout, other: av.AudioLayout) -> bool:
    """Tell whether two layouts have the same speakers, in any order. A resampler then only sorts the channels."""
    return is_labelled(one) and sorted(speakers(one)) == sorted(speakers(other))


def speakers(layout: av.AudioLayout) -> list[str]:
    """Return each channel's speaker. A single pair of surrounds is the same at the side as at the back."""
    names = [each.name for each in layout.channels]
    return names if "BL" in names else [_SAME_SPEAKER.get(name, name) for name in names]


def layout_options(codec: str, layout: av.AudioLayout) -> dict[str, str]:
    """Return the encoder's options for a layout. Left to itself, FFmpeg's Opus swaps the channels of 5.0 and 6.1."""
    if codec == "opus" and (layout.nb_channels in (5, 7) or layout.nb_channels > 8):
        return {"mapping_family": "1" if layout.nb_channels <= 8 else "255"}
    return {}


def relabelled(frame: av.AudioFrame, layout: av.AudioLayout) -> av.AudioFrame:
    """Return the packed samples of `frame` under another layout of as many channels."""
    new = av.AudioFrame(frame.format, layout, frame.samples)
    size = frame.samples * frame.format.bytes * layout.nb_channels
    old_bytes, new_bytes = (memoryview(cast(memoryview, each.planes[0])) for each in (frame, new))
    new_bytes[:size], new.sample_rate = old_bytes[:size], frame.sample_rate
    return new


def _opens(codec: str, layout: str) -> bool:
    encoder = audio_encoder(codec)
    context = cast(av.AudioCodecContext, av.CodecContext.create(encoder))
    try:
        context.sample_rate, context.layout = 48000, layout
        context.format = (encoder.audio_formats or [av.AudioFormat("s16")])[0]
        context.options = layout_options(codec, context.layout)
        context.open()
    except (av.FFmpegError, ValueError):
        return False
    return True
