"""The choice of codec and pixel format: the source's own if possible, else whatever loses least."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction

import av

from vdenoise.errors import ConfigError, OutputError
from vdenoise.names import match_name, suggestion
from vdenoise.video.format.colour import FULL, LIMITED, Coding
from vdenoise.video.format.layout import Layout, exact_layout
from vdenoise.video.format.stream_info import StreamInfo
from vdenoise.video.format.timeline import Timeline
from vdenoise.video.mux.containers import Container
from vdenoise.video.mux.mapping import AUDIO_CODECS
from vdenoise.video.write.codec_levels import rate_cap
from vdenoise.video.write.encoders import Encoder, Options, codec_named, encoders_for
from vdenoise.video.write.playback import is_web_codec, is_web_container, plays_on_phones

# Matroska holds these without fuss, and hands their HDR metadata on to the output. NUT holds nearly all else.
_MATROSKA_SEGMENT_CODECS = ("h264", "hevc", "av1", "vp9", "vp8", "prores", "ffv1")
_QUICKTIME_SEGMENT_CODECS = ("prores", "dnxhd", "qtrle", "exr")
_ALPHA_NEEDS_MATROSKA = ("vp8", "vp9")
_LAYOUTS_TRIED = 3


@dataclass(frozen=True)
class OutputOptions:
    """The user's settings for the output. What is left out follows the source.

    Attributes:
        codec: Such as h264, hevc, av1, vp9, prores or ffv1.
        crf: The encoder's quality setting; lower is better.
        pix_fmt: One of FFmpeg's pixel formats.
        encoder_options: FFmpeg's options for the encoder, such as {"preset": "slow"}.
        audio_codec: What all sound is converted to, or "copy".
    """

    codec: str | None = None
    crf: float | None = None
    pix_fmt: str | None = None
    encoder_options: Mapping[str, str] = field(default_factory=dict)
    lossless: bool = False
    overwrite: bool = False
    audio_codec: str | None = None

    def __post_init__(self) -> None:
        """Refuse what is wrong for every input, so that it is said once, before a batch begins."""
        if self.lossless and self.crf is not None:
            raise ConfigError("--lossless and --crf exclude each other")
        if self.codec is not None:
            codec_named(self.codec)
        if self.audio_codec is not None:
            object.__setattr__(self, "audio_codec", match_name(self.audio_codec, AUDIO_CODECS, "audio codec"))
        if self.pix_fmt is not None:
            layout_named(self.pix_fmt)

    @property
    def for_encoder(self) -> Options:
        """Return the encoder options as FFmpeg takes them."""
        return {str(key).lstrip("-"): str(value) for key, value in self.encoder_options.items()}


@dataclass(frozen=True)
class Encoding:
    """The container, encoder, format and options that decide the bytes of a segment.

    Attributes:
        synthesises_grain: Whether each frame's grain goes into the AV1 stream as a model, for the decoder to add.
    """

    container: Container
    encoder: Encoder
    info: StreamInfo
    options: Options
    rate: Fraction
    lossless: bool = False
    synthesises_grain: bool = False

    @property
    def is_exact(self) -> bool:
        """Tell whether decoding gives back the samples that the encoder was given."""
        return self.container.kind != "gif" and (self.lossless or self.encoder.lossy is None)

    @property
    def segment_muxer(self) -> str:
        carries_hdr = self.container.is_matroska or self.container.is_quicktime
        if carries_hdr and self.encoder.codec in _MATROSKA_SEGMENT_CODECS:
            return "matroska"
        return "mov" if self.encoder.codec in _QUICKTIME_SEGMENT_CODECS else "nut"


def encodings(
    source: StreamInfo, timeline: Timeline, container: Container, options: OutputOptions, own_codec: str | None
) -> list[Encoding]:
    """Return the ways to write `source` as asked, best first. Only a trial can tell whether one works."""
    wanted = _wanted_coding(source, options.pix_fmt)
    ranked = []
    for place, encoder in enumerate(_encoders(container, options, own_codec)):
        usable = _usable_layouts(encoder, container, source, wanted, options)
        for layout in sorted(usable, key=lambda each: _distance(wanted.layout, each))[:_LAYOUTS_TRIED]:
            coding = _coding(source, wanted, layout, encoder)
            if options.lossless and not coding.has_same_planes(wanted, source.shape):
                continue
            loss = _loss(wanted.layout, layout, own=encoder.codec == own_codec)
            info = replace(source, coding=coding, codec=encoder.codec)
            given = _given_options(encoder, container, wanted.layout, timeline, options)
            given = given if options.lossless else rate_cap(encoder.codec, info, given) | given
            settings = encoder.options(info, lossless=options.lossless, crf=options.crf, given=given)
            is_awkward = (
                prefers_web_codec(container, options) and encoder.codec != own_codec and not plays_on_phones(info)
            )
            encoding = Encoding(container, encoder, info, settings, timeline.rate, options.lossless)
            ranked.append(((loss, is_awkward, place), encoding))
    best_first = [encoding for _, encoding in sorted(ranked, key=lambda each: each[0])]
    # Encoder options are meant for one codec, and a mistake in them is no reason to turn to another.
    return [each for each in best_first if not options.encoder_options or each.info.codec == best_first[0].info.codec]


def prefers_web_codec(container: Container, options: OutputOptions) -> bool:
    """Tell whether to prefer a codec that browsers play. Not if the user's options are meant for the usual one."""
    is_tuned = options.lossless or options.pix_fmt or options.encoder_options or options.crf is not None
    return is_web_container(container) and not is_tuned


def layout_named(pix_fmt: str) -> Layout:
    name = pix_fmt.strip().lower()
    try:
        layout = exact_layout(av.VideoFormat(name).name)
    except ValueError:
        hint = suggestion(name, sorted(av.video.format.names))
        raise ConfigError(f"unknown pixel format {pix_fmt!r}{hint}") from None
    if layout is None:
        raise ConfigError(f"pixel format {name} cannot be written; give a planar one such as yuv420p10le, or rgb24")
    return layout


def _wanted_coding(source: StreamInfo, pix_fmt: str | None) -> Coding:
    if pix_fmt is None:
        return source.coding
    layout = layout_named(pix_fmt)
    colour = source.coding.colour.converted(source.layout, layout, source.shape)
    return Coding(layout, replace(colour, range=FULL) if "yuvj" in pix_fmt.lower() else colour)


def _coding(source: StreamInfo, wanted: Coding, layout: Layout, encoder: Encoder) -> Coding:
    colour = wanted.colour
    if not layout.holds_same_samples(wanted.layout):
        colour = source.coding.colour.converted(source.layout, layout, source.shape)
    if layout.family == "yuv" and encoder.full_range not in (None, colour.is_full_range(layout)):
        colour = replace(colour, range=FULL if encoder.full_range else LIMITED)
    if layout.family == "yuv" and encoder.matrix:
        colour = replace(colour, matrix=encoder.matrix)
    if encoder.crf and colour.is_full_range(layout):  # These codecs take even untagged gray for limited.
        colour = replace(colour, range=FULL)
    return Coding(layout, colour)


def _encoders(container: Container, options: OutputOptions, own_codec: str | None) -> list[Encoder]:
    usual = container.lossless if options.lossless else container.lossy
    if options.codec is not None:
        names = [codec_named(options.codec)]
        if not container.is_movie and not (container.kind == "images" and names[0] in usual):
            raise ConfigError("--codec does not apply to y4m, GIF or images: the extension decides")
    else:
        kept = own_codec is not None and own_codec in (*container.also, *container.lossy)
        kept &= is_web_codec(own_codec or "") or not prefers_web_codec(container, options)
        names = list(dict.fromkeys([own_codec, *usual] if own_codec and kept else usual))
    found = [encoder for name in names for encoder in encoders_for(name)]
    if options.lossless and not (found := [encoder for encoder in found if encoder.lossless is not None]):
        raise OutputError(f"{options.codec or 'this kind of file'} cannot be lossless; use .mkv or --codec ffv1")
    return found if options.crf is None else _with_crf(found, options.crf, options.codec)


def _with_crf(encoders: list[Encoder], crf: float, codec: str | None) -> list[Encoder]:
    limits = [encoder.crf[1] for encoder in encoders if encoder.crf]
    if not limits:
        raise ConfigError(f"--crf does not apply to {codec or 'this kind of file'}; it does to h264, hevc, av1 and vp9")
    if not 0 <= crf <= limits[0]:
        raise ConfigError(f"--crf is {crf:g}; give a value from 0 to {limits[0]}")
    return [encoder for encoder in encoders if encoder.crf and crf <= encoder.crf[1]]


def _usable_layouts(
    encoder: Encoder, container: Container, source: StreamInfo, wanted: Coding, options: OutputOptions
) -> Iterator[Layout]:
    for layout in [wanted.layout] if encoder.name == "rawvideo" else encoder.layouts():
        if encoder.whole_chroma and not layout.divides(source.width, source.height):
            continue
        if layout.alpha and encoder.codec in _ALPHA_NEEDS_MATROSKA and not container.is_matroska:
            continue
        may_convert = not (options.pix_fmt or options.lossless)
        if _suits(layout, encoder, container, options) and (
            may_convert or _holds_exactly(layout, wanted.layout, encoder)
        ):
            yield layout


def _suits(layout: Layout, encoder: Encoder, container: Container, options: OutputOptions) -> bool:
    if container.pixel_formats:
        return layout.name in container.pixel_formats
    if encoder.codec == "tiff":  # Few programs read a TIFF in YUV.
        return layout.family != "yuv" or bool(options.pix_fmt or options.lossless)
    # Players show RGB in a delivery codec with wrong colours, or not at all.
    asked = options.lossless or options.pix_fmt or options.codec == encoder.name == "libx264rgb"
    return bool(asked or not encoder.crf or layout.family != "rgb")


def _holds_exactly(layout: Layout, wanted: Layout, encoder: Encoder) -> bool:
    if encoder.name == "exr" and wanted.is_float:  # It takes 32-bit floats even when it writes halves.
        layout = replace(layout, depth=wanted.depth)
    return layout.holds_same_samples(wanted)


def _loss(source: Layout, layout: Layout, *, own: bool) -> tuple[bool, bool, int, bool]:
    """Return what a conversion loses, gravest first. Writing ProRes 4444's 12 bits from 10 counts as no loss."""
    depth = min(source.depth, 10) if own else source.depth
    coarser = any(new > old for old, new in zip(source.subsampling, layout.subsampling, strict=True))
    return (
        layout.family == "gray" != source.family,
        source.alpha and not layout.alpha,
        max(0, depth - layout.depth) + (source.is_float and not layout.is_float),
        coarser and source.family != "gray",
    )


def _distance(source: Layout, layout: Layout) -> tuple[object, ...]:
    """Return a key that sorts layouts by what they lose, and then by the space that they waste."""
    rows, columns = layout.subsampling
    return (
        _loss(source, layout, own=False),
        layout.family != source.family,
        layout.is_float != source.is_float,
        layout.depth,
        layout.subsampling != source.subsampling or source.family == "gray" != layout.family,
        abs(rows * columns - 4),
        layout.alpha,
        layout.name != source.name,
    )


def _given_options(
    encoder: Encoder, container: Container, wanted: Layout, timeline: Timeline, options: OutputOptions
) -> Options:
    """Return the options that the source or the container calls for, overridden by the user's."""
    needed = {}
    # AVI cannot say that frames are shown in another order. MP4 can, but then gets uneven frames' lengths wrong.
    if container.muxer == "avi" or (container.is_quicktime and timeline.is_uneven()):
        needed["bf"] = "0"
    if container.muxer == "mxf" and not timeline.is_constant():  # Frames may have to be repeated.
        needed |= {"g": "1", "bf": "0"}
    if encoder.name == "exr" and wanted.is_float and wanted.depth == 16:
        needed["format"] = "half"
    return needed | options.for_encoder
