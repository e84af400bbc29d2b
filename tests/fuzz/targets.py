"""The parsers that we wrote, each with seeds. Whatever the bytes, a target returns or raises one of our errors."""

import io
import json
import struct
from collections.abc import Callable, Iterable
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache
from pathlib import Path

import av
import numpy as np
from PIL import Image, ImageCms

from tests.video import cameras
from vdenoise import VdenoiseError
from vdenoise.noise.defects.model import Defects, PlaneDefects
from vdenoise.noise.model import PlaneNoise
from vdenoise.noise.profile import Profile
from vdenoise.noise.report import describe
from vdenoise.pipeline.clip.cutting import Segment, file_segments
from vdenoise.pipeline.config.chain import load_chain
from vdenoise.pipeline.config.document import document_of
from vdenoise.pipeline.config.look import load_look
from vdenoise.pipeline.config.presets import preset_names, preset_path
from vdenoise.pipeline.config.zones import fitted_look
from vdenoise.pipeline.segments.state import saved_state
from vdenoise.pipeline.segments.store import Outcome
from vdenoise.stages.registry import stage_names
from vdenoise.tune.assets import Assets
from vdenoise.tune.looks import as_yaml, config_of, sent_look, settings_of, settled
from vdenoise.tune.lut import read_cube
from vdenoise.video.format import messages
from vdenoise.video.format.numbers import coding_of
from vdenoise.video.format.stream_info import StreamInfo
from vdenoise.video.format.timeline import CompactInts, Timeline
from vdenoise.video.mux import matroska
from vdenoise.video.mux.containers import Y4M
from vdenoise.video.mux.quicktime import Additions
from vdenoise.video.read import camcorder, exr, image_headers, photo_tags, y4m
from vdenoise.video.read.source import EmbeddedPictures
from vdenoise.video.read.track_boxes import read_boxes
from vdenoise.video.write import ome
from vdenoise.video.write.destination import Destination


@dataclass(frozen=True)
class Target:
    """Both take a folder to work in. `parse` gets a file there."""

    seeds: Callable[[Path], Iterable[bytes]]
    parse: Callable[[Path], object]

    def accepts(self, content, folder):
        (path := folder / "input").write_bytes(content)
        try:
            self.parse(path)
        except VdenoiseError as error:
            assert len(str(error).splitlines()) == 1 and len(str(error)) < 1000, f"not one clear line: {error}"
            return False
        return True


def y4m_seeds(_folder):
    for words, size in [
        ("W4 H2 F25:1 Ip A1:1 C420jpeg XCOLORRANGE=FULL", 12),
        ("W3 H3 F30000:1001 It A10:11 C422p10", 42),
        ("W2 H2 Ib Cmono16", 8),
        ("W1 H1 C444alpha", 4),
        ("W5 H1 F1:1 C411", 9),
    ]:
        yield f"YUV4MPEG2 {words}\n".encode() + 2 * (b"FRAME\n" + bytes(range(size)))


def parse_y4m(path):
    def read(source):
        with closing(source):
            count = source.extend(3)
            for picture in source.piece(0, count).read(0, count):
                picture.planes()
            source.seconds(count)
            y4m.header(source.info, source.rate)

    with suppress(VdenoiseError), path.open("rb") as stream:
        read(y4m.open_pipe(stream, "pipe", salvage=True))
    read(y4m.open_file(path, salvage=False))


def photo_seeds(_folder):
    exif = Image.Exif()
    exif.update({0x112: 6, 0x10F: "maker"})
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    for kind in ("PNG", "JPEG", "WEBP"):
        for tags in ({}, {"exif": exif}, {"exif": exif, "icc_profile": profile}):
            Image.new("RGB", (2, 2)).save(stored := io.BytesIO(), kind, **tags)
            yield stored.getvalue()


def parse_photo(path):
    image = path.read_bytes()
    exif = photo_tags.exif_of(image)
    assert len(exif) <= len(image) and len(photo_tags.png_profile(image)) <= 1 << 24
    photo_tags.with_exif(image, exif or photo_tags.exif_for(image[-36:].ljust(36)))
    parse_image_header(path)


def parse_image_header(path):
    """As the source of a picture in each format."""
    original = path.read_bytes()
    labels = image_headers.tags(original)
    image_headers.names(original), image_headers.stated_rate(original), exr.colour_only(original)
    for image in _encoded_images():
        assert len(image_headers.carried(image, original, labels)) < 1 << 26


@cache
def _encoded_images():
    gray = {"": dict.fromkeys("RGB", np.zeros((2, 2), "f2"))}
    return [*list(photo_seeds(None))[::3], cameras.dpx_image(np.zeros((2, 2, 3)), "<"), cameras.exr_image(gray)]


def dpx_seeds(_folder):
    return (cameras.dpx_image(np.zeros((2, 2, 3)), order, depth) for order, depth in ((">", 10), ("<", 16)))


def exr_seeds(_folder):
    plane = np.zeros((2, 2), "f2")
    yield cameras.exr_image({"": dict.fromkeys(["L.R", "L.G", "L.B", "Z"], plane)}, reelName="A1")
    yield cameras.exr_image({"depth": {"Z": plane}, "rgba": dict.fromkeys("RGBA", plane)})


def box_seeds(folder):
    added = [((b"moov",), cameras.APPLE_KEYS), ((b"moov", b"udta"), cameras.ANDROID_PLACE)]
    added += [(cameras.DESCRIPTION, cameras.SPHERE), ((), cameras.box(b"uuid", bytes(16), b"10:00:00:00"))]
    data = cameras.with_boxes(cameras.sony_clip(folder / "seed.mp4", 1), *added).read_bytes()
    yield data[data.index(b"moov") - 4 :]


def parse_boxes(path):
    """As the source, whose boxes are added to a file with a video and a data track."""
    boxes = read_boxes(path)
    boxes.names()
    numbers, info = dict(zip(boxes.tracks, (1, 2), strict=False)), _HUNDRED_FRAMES.info
    additions = Additions.of(boxes, numbers, 1, info, {"location": "+1+2/"}, {"a": "b"})
    additions = additions.with_timecode("10:00:00:00", "10:00:00:03")
    additions.reserve_room(tags := {})
    name = cameras.box(b"udta", cameras.box(b"name", tags["title"].encode()))
    media = cameras.box(b"mdia", cameras.box(b"hdlr", bytes(8), b"vide"))
    tracks = (cameras.box(b"trak", cameras.box(b"tkhd", n.to_bytes(16)), media, name * (n == 1)) for n in (1, 2))
    path.write_bytes(cameras.box(b"moov", *tracks))
    try:
        additions.fill_in(path)
    except VdenoiseError as error:
        raise AssertionError("the room that was reserved must do") from error


def message_seeds(_folder):
    yield b"\0" + cameras.caption_unit("libx264", b"hi") + cameras.avchd_unit(0x17) + b"\0\0\1\x65picture"
    yield b"\1" + cameras.caption_unit("libx265", b"hi") + b"\0\0\1\x26\1picture"
    older = cameras.dvd_unit(cameras.HELLO) + cameras.scte_20_unit(b"hi")
    yield b"\2" + older + cameras.caption_unit("mpeg2video", b"hi") + b"\0\0\1\1picture"
    yield (
        b"\3"
        + (b"\x3f\0\0" + b"\0\0\0\x13\5\x20\x10\0" * 6).ljust(80)
        + b"\x5f\0\0\x62\xff\x14\7\3\x63\xff\1\2\3".ljust(80)
    )


def parse_messages(path):
    """The first byte chooses the codec. What is read must come back from a packet that it is put in."""
    choice, data = int.from_bytes(path.read_bytes()[:1]), path.read_bytes()[1:]
    found = messages.read_messages(memoryview(data), messages.CODECS[choice % 3], choice // 4 % 5)
    found = [each for each in found if each.kind != messages.GROUP_CAPTIONS and len(each.payload) < 20_000]
    packet = messages.with_messages(b"\0\0\0\1\x65", found, "h264", 4)
    assert messages.read_messages(memoryview(packet), "h264", 4) == found
    assert all(len(each.captions()) % 3 == 0 for each in found)
    for tags in (camcorder.dv_tags(data, is_pal=False), *map(camcorder.avchd_tags, found)):
        assert "".join(tags.values()).isprintable()


def ome_seeds(_folder):
    return (cameras.ome_xml(1, ["a.tif", "b.tif"], axis).encode() for axis in "CT")


def parse_ome(path):
    text = path.read_text("latin-1")
    ome.other_files(text, "b.tif")
    ome.cut_to(ome.relinked(text, "b.tif", "out.tif", frozenset()) or text, range(1, 3))


def matroska_seeds(folder):
    for with_sound in (False, True):
        with av.open(str(path := folder / "seed.mkv"), "w") as container:
            stream = container.add_stream("ffv1", 25, width=2, height=2)
            matroska.reserve_room(stream.metadata)
            if with_sound:
                container.add_stream("pcm_s16le", 8000)
            container.mux(stream.encode(av.VideoFrame.from_ndarray(np.zeros((3, 2), np.uint8), "yuv420p")))
        yield path.read_bytes()


def parse_matroska(path):
    size, info = path.stat().st_size, y4m._parse_header(b"YUV4MPEG2 W2 H2 A10:11", "seed")[0]
    hdr = {"MASTERING_DISPLAY_METADATA": struct.pack("22i", *[1] * 22), "CONTENT_LIGHT_LEVEL": struct.pack("2I", 9, 4)}
    matroska.fill_in(path, replace(info, side_data=hdr), Fraction(25))
    assert path.stat().st_size == size


def config_seeds(_folder):
    yield from (preset_path(name).read_bytes() for name in preset_names())
    yield "stages:\n- dis\n- search: &a {group: 8}\n- bm4d\n- search: {<<: *a}\n- nldct\n".encode("utf-16")
    for name in stage_names():
        with suppress(VdenoiseError):
            chain = load_chain(config={"stages": ["dis", "box", "nlm", name]})
            yield json.dumps(chain.as_config()).encode()


def parse_config(path):
    chain = load_chain(config=path)
    assert load_chain(config=json.loads(json.dumps(chain.as_config(), allow_nan=False))).stages == chain.stages
    assert file_segments(range(500), 10_000, chain)


def look_seeds(_folder):
    zones = [{"start": 2, "end": "0:01", "strength": 0}, {"start": "00:00:02:00", "preset": "dust", "sigma": None}]
    look = {"version": 2, "preset": "fast", "set": ["temporal.frames=2"], "sigma": 3, "sharpen": 1, "zones": zones}
    yield json.dumps(look | {"keep-defects": True, "field-order": "auto", "mask": None}).encode()


_HUNDRED_FRAMES = EmbeddedPictures(
    name="clip",
    info=StreamInfo(8, 8, coding_of(np.dtype("u1"), 1), "rawvideo"),
    timeline=Timeline(Fraction(25), Fraction(1, 25), CompactInts(range(101))),
    frames=100,
    identity="",
    pictures={},
)


def parse_look(path):
    look = fitted_look(load_look(path), _HUNDRED_FRAMES)
    json.dumps(look.key(), allow_nan=False)
    assert [frame for frames, _ in look.runs(range(100)) for frame in frames] == list(range(100))


def profile_seeds(_folder):
    yield Profile((PlaneNoise.white(5),), "gray", 3).to_json().encode()
    yield Profile((PlaneNoise.white(5), *[PlaneNoise.white(2)] * 2), "yuv", 9, (2, 2)).to_json().encode()
    defects = Defects((8, 8), (PlaneDefects(1, 2, 0.5, 3, ((1, 2), (3, 3))),) * 3, hot_pixels=2)
    yield Profile((PlaneNoise.white(5),) * 3, "yuv", 9, (2, 2), limited_range=True, defects=defects).to_json().encode()


def parse_profile(path):
    profile = Profile.load(path)
    describe(profile)
    path.write_text(profile.to_json())
    assert Profile.load(path).colour == profile.colour
    with suppress(VdenoiseError):
        profile.noise_for("yuv", [(8, 8), (4, 4), (4, 4)])


def cube_seeds(_folder):
    yield b'# A comment\nTITLE "two"\nLUT_3D_SIZE 2\nDOMAIN_MIN 0 0 0\nDOMAIN_MAX 1 1 2\n' + b"0.5 1e-2 1\n" * 8
    yield b"LUT_1D_SIZE 3\r\nLUT_1D_INPUT_RANGE 0 4\r\nLUT_3D_SIZE 2\r\n" + b"0 0.25 1\r\n" * 11


def parse_cube(path):
    for table in read_cube(path.read_bytes(), "lut"):
        assert table.colours.shape == (table.size**table.dimensions, 3) and np.isfinite(table.colours).all()
        assert all(low < high for low, high in zip(table.low, table.high, strict=True))


def parse_sent_look(path):
    """As the page of `tune` opens it. What comes of it must save and open again."""
    document = document_of(path.read_bytes(), "look")
    with closing(Assets()) as assets:
        look = sent_look(document, {}, assets)
        fitted = fitted_look(settings_of(look, assets, document), _HUNDRED_FRAMES)
        look = json.loads(json.dumps(settled(look, fitted), allow_nan=False))
        path.write_text(as_yaml(config_of(look, str)), "utf-8")
    assert fitted_look(load_look(path), _HUNDRED_FRAMES).key() == fitted.key()


_SEGMENT = Segment(0, range(4), range(6))


def _key_as(release):
    return lambda _: {"program": release, "recipe": {}, "inputs": [], "frames": [0, 9], "output": ""}


def resume_seeds(folder):
    for release in ("0.1.0", "0.2.0"):
        with saved_state(Destination(folder / "out", Y4M), None, _key_as(release)) as store:
            with store.temporary() as path:
                path.write_bytes(b"frames")
                store.save(_SEGMENT, path, Outcome(4.0, "light noise"))
            yield store.path(_SEGMENT).with_suffix(".json").read_bytes()


def parse_resume(path):
    """As this job's record, and as another's."""
    output = Destination(path.with_name("out"), Y4M)
    with saved_state(output, None, _key_as("0.2.0")) as store:
        store.path(_SEGMENT).write_bytes(b"frames")
        store.path(_SEGMENT).with_suffix(".json").write_bytes(path.read_bytes())
        if outcome := store.load(_SEGMENT):
            assert outcome.sigma >= 0 and outcome.noise.isprintable()
        with saved_state(output, None, _key_as("0.3.0")) as later:
            assert not later.load(_SEGMENT)


TARGETS = {
    "y4m": Target(y4m_seeds, parse_y4m),
    "photo": Target(photo_seeds, parse_photo),
    "dpx": Target(dpx_seeds, parse_image_header),
    "exr": Target(exr_seeds, parse_image_header),
    "boxes": Target(box_seeds, parse_boxes),
    "messages": Target(message_seeds, parse_messages),
    "ome": Target(ome_seeds, parse_ome),
    "matroska": Target(matroska_seeds, parse_matroska),
    "config": Target(config_seeds, parse_config),
    "look": Target(look_seeds, parse_look),
    "sent-look": Target(lambda folder: [*look_seeds(folder), preset_path("balanced").read_bytes()], parse_sent_look),
    "cube": Target(cube_seeds, parse_cube),
    "profile": Target(profile_seeds, parse_profile),
    "resume": Target(resume_seeds, parse_resume),
}
