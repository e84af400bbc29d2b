"""The properties that all frames of a video share, and how they are read from the first one."""

from __future__ import annotations

import re
import struct
from dataclasses import dataclass, field
from fractions import Fraction
from typing import cast

import av
import av.filter
import av.logging
from av.container import InputContainer

from vdenoise.errors import InputError
from vdenoise.frames import Shape
from vdenoise.video.format.colour import FULL, SITINGS, Coding, ColourTags
from vdenoise.video.format.layout import Layout, layout_of
from vdenoise.video.format.libav import MAX_SIDE, captured_log, description, fraction
from vdenoise.video.format.matrices import MATRIX_RGB, UNSPECIFIED
from vdenoise.video.format.picture import Picture

# FFmpeg's field orders. It has a second spelling of each of the last two, which is 2 higher.
PROGRESSIVE, TOP_FIRST, BOTTOM_FIRST = 1, 2, 3
DISPLAY_MATRIX, MASTERING, LIGHT_LEVEL = "DISPLAYMATRIX", "MASTERING_DISPLAY_METADATA", "CONTENT_LIGHT_LEVEL"
AMBIENT_LIGHT, ICC_PROFILE = "AMBIENT_VIEWING_ENVIRONMENT", "ICC_PROFILE"
CAPTIONS, SPHERICAL, STEREO = "A53_CC", "SPHERICAL", "STEREO3D"
# A crop that the container asks players for. FFmpeg tells it only in its listing of the file.
CROP = "FRAME_CROPPING"
# The side data that users would miss, and their words for it.
SIDE_DATA_NAMES = {
    DISPLAY_MATRIX: "rotation",
    CROP: "the crop (clean aperture)",
    MASTERING: "HDR mastering display metadata",
    LIGHT_LEVEL: "HDR content light level",
    AMBIENT_LIGHT: "HDR ambient viewing environment",
    ICC_PROFILE: "ICC profile",
    "EXIF": "EXIF data",
    "DOVI_RPU_BUFFER": "Dolby Vision metadata",
    "DYNAMIC_HDR_PLUS": "HDR10+ metadata",
    "DYNAMIC_HDR_VIVID": "HDR Vivid metadata",
    CAPTIONS: "closed captions",
    SPHERICAL: "360-degree projection",
    STEREO: "stereo 3D layout",
    "VIEW_ID": "second view of the stereo pair",
}


@dataclass(frozen=True)
class StreamInfo:
    """A video stream's size, pixel format, colour, codec and side data.

    Attributes:
        aspect: That of a pixel.
        timecode: One that the first frame itself states.
    """

    width: int
    height: int
    coding: Coding
    codec: str
    profile: str | None = None
    aspect: Fraction | None = None
    field_order: int = PROGRESSIVE
    side_data: dict[str, bytes] = field(default_factory=dict)
    timecode: str = field(default="", compare=False)

    @property
    def layout(self) -> Layout:
        return self.coding.layout

    @property
    def shape(self) -> Shape:
        return self.height, self.width

    @property
    def interlaced(self) -> bool:
        return self.field_order >= TOP_FIRST

    @property
    def top_first(self) -> bool:
        return self.field_order in (TOP_FIRST, TOP_FIRST + 2)

    def fits(self, frame: av.VideoFrame) -> bool:
        same_samples = frame.format.has_palette or layout_of(frame.format.name).holds_same_samples(self.layout)
        return same_samples and (frame.width, frame.height) == (self.width, self.height)

    def picture(self, index: int, frame: av.VideoFrame, name: object) -> Picture:
        """Wrap a decoded frame of the file `name`. It must have the stream's size and pixel format."""
        if self.fits(frame):
            return Picture(index, self.coding, self.layout.unpack(frame))
        if (frame.width, frame.height) != (self.width, self.height):
            change = f"size from {self.width}x{self.height} to {frame.width}x{frame.height}"
        else:
            change = f"pixel format from {self.layout.name} to {frame.format.name}"
        raise InputError(f"{name}: the video changes {change} by frame {index}; split it there and denoise each part")


def side_data_names(info: StreamInfo) -> list[str]:
    is_flat = not any(info.side_data.get(STEREO, b"")[:4])  # FFmpeg gives a lens's angle as stereo of the type "2D".
    return [
        name for kind, name in SIDE_DATA_NAMES.items() if kind in info.side_data and not (kind == STEREO and is_flat)
    ]


def check_size(width: int, height: int, name: object) -> None:
    if max(width, height) > MAX_SIDE:
        raise InputError(f"{name} is {width}x{height}; the limit is {MAX_SIDE} pixels a side")


def stream_info_of(stream: av.VideoStream, frame: av.VideoFrame, pixel_format: str) -> StreamInfo:
    """Describe a stream whose own decoder gave `frame`, and whose frames are read in `pixel_format`."""
    context, layout = stream.codec_context, layout_of(pixel_format)
    description = _showinfo(frame)
    kinds = {kind.name for kind in frame.side_data.keys()}  # noqa: SIM118
    siting = re.search(r"\bcl:(\w+)", description)
    colour = ColourTags(
        FULL if "yuvj" in frame.format.name else int(frame.color_range),
        UNSPECIFIED if frame.colorspace == MATRIX_RGB and layout.family != "rgb" else int(frame.colorspace),
        int(frame.color_primaries),
        int(frame.color_trc),
        siting[1] if siting and siting[1] in SITINGS else SITINGS[0],
    )
    field_order = max(int(context.field_order), PROGRESSIVE)
    if (by_frame := field_order_of(frame)) != PROGRESSIVE:
        field_order = field_order if field_order == by_frame + 2 else by_frame
    timecode = frame.metadata.get("timecode", "") if {"S12M_TIMECODE", "GOP_TIMECODE"} & kinds else ""
    return StreamInfo(
        frame.width,
        frame.height,
        Coding(layout, colour),
        context.codec.canonical_name,
        context.profile,
        fraction(stream.sample_aspect_ratio),
        field_order,
        {kind.name: bytes(data) for kind, data in frame.side_data.items() if kind.name in SIDE_DATA_NAMES}
        | _crop_of(stream),
        timecode if re.search("[1-9]", timecode) else "",  # Encoders that have none count from zero.
    )


def field_order_of(frame: av.VideoFrame) -> int:
    """Return the field order that the frame's own flags state."""
    return PROGRESSIVE if not frame.interlaced_frame else TOP_FIRST if " i:T" in _showinfo(frame) else BOTTOM_FIRST


def _crop_of(stream: av.VideoStream) -> dict[str, bytes]:
    if not stream.container.format.name.startswith(("mov", "matroska")):
        return {}
    listing = description(cast(InputContainer, stream.container))
    own = next((part for part in listing.split("Stream #0:") if re.match(rf"{stream.index}\D", part)), "")
    found = re.search(r"Frame Cropping: (\d+)/(\d+)/(\d+)/(\d+)", own, re.IGNORECASE)
    return {CROP: struct.pack("4I", *map(int, found.groups()))} if found and any(map(int, found.groups())) else {}


def crop(info: StreamInfo) -> tuple[int, ...]:
    """Return how many pixels are not shown at the left, right, top and bottom."""
    return struct.unpack("4I", info.side_data.get(CROP, bytes(16)))


def filter_chain(frame: av.VideoFrame, *filters: tuple[str, str]) -> av.filter.Graph:
    """Build a graph of FFmpeg filters, each a name and its arguments, for frames like this one."""
    graph = av.filter.Graph()
    graph.threads = 1
    described = f"video_size={frame.width}x{frame.height}:pix_fmt={frame.format.name}:time_base=1/1000"
    source = graph.add("buffer", f"{described}:colorspace={int(frame.colorspace)}:range={int(frame.color_range)}")
    graph.link_nodes(source, *(graph.add(*each) for each in filters), graph.add("buffersink")).configure()
    return graph


def filtered(frame: av.VideoFrame, *filters: tuple[str, str]) -> av.VideoFrame:
    graph = filter_chain(frame, *filters)
    graph.push(frame)
    return cast(av.VideoFrame, graph.pull())


def _showinfo(frame: av.VideoFrame) -> str:
    """Return FFmpeg's text about a frame. PyAV hides its field order, and before version 19 its chroma siting."""
    with captured_log(av.logging.INFO) as lines:
        filtered(frame, ("showinfo", "checksum=0"))
    return "".join(text for _, _, text in lines)


def mastering_display(info: StreamInfo) -> list[float | None]:
    """Return x and y of red, green, blue and white, then least and greatest luminance, with None for unknowns."""
    if MASTERING not in info.side_data:
        return []
    *terms, has_primaries, has_luminance = struct.unpack_from("22i", info.side_data[MASTERING])
    known = [has_primaries] * 8 + [has_luminance] * 2
    return [a / b if has and b else None for a, b, has in zip(terms[::2], terms[1::2], known, strict=True)]


def light_level(info: StreamInfo) -> tuple[int, ...]:
    """Return the brightest pixel and the brightest frame's average, in cd/m2."""
    return struct.unpack_from("2I", info.side_data[LIGHT_LEVEL]) if LIGHT_LEVEL in info.side_data else ()
