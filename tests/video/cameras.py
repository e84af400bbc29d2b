"""Files as cameras and labs write them, built by hand from the formats' documents."""

import io
import struct
from fractions import Fraction

import av
import numpy as np
import OpenEXR

from tests.video.clips import write_clip

PLACE = "+12.3456-030.6543/"
HELLO = [b"\x94\x20", b"\x94\x70", b"\xc8\x45", b"\x4c\x4c", b"\x4f\x20", b"\x94\x2f", *[b"\x80\x80"] * 3, b"\x94\x2c"]
_FIELDS = {b"stsd": 8, b"avc1": 78, b"mp4a": 28}


def box(kind, *parts):
    return (8 + sum(map(len, parts))).to_bytes(4) + kind + b"".join(parts)


def inserted(data, path, new):
    """Append to the box at a path. The movie must be the file's last box, so that no sample moves."""
    if not path:
        return data + new
    at = 0
    while data[at + 4 : at + 8] != path[0]:
        at += int.from_bytes(data[at : at + 4]) or 1 // 0
    end, inner = at + int.from_bytes(data[at : at + 4]), at + 8 + _FIELDS.get(path[0], 0)
    return data[:at] + box(path[0], data[at + 8 : inner], inserted(data[inner:end], path[1:], new)) + data[end:]


def body_at(data, *path):
    for kind in path:
        while data[4:8] != kind:
            data = data[int.from_bytes(data[:4]) or 1 // 0 :]
        data = data[8 + _FIELDS.get(kind, 0) : int.from_bytes(data[:4])]
    return data


def with_boxes(path, *additions):
    data = path.read_bytes()
    for place, new in additions:
        data = inserted(data, place, new)
    path.write_bytes(data)
    return path


DESCRIPTION = (b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd", b"avc1")
APPLE_KEYS = box(
    b"meta",
    box(b"hdlr", bytes(8), b"mdta", bytes(14)),
    box(b"keys", (1).to_bytes(8), box(b"mdta", b"com.apple.quicktime.location.ISO6709")),
    box(b"ilst", box((1).to_bytes(4), box(b"data", struct.pack(">2I", 1, 0), PLACE.encode()))),
)
ANDROID_PLACE = box(b"\xa9xyz", struct.pack(">2H", len(PLACE), 0x15C7), PLACE.encode())
SPHERE = box(
    b"sv3d",
    box(b"svhd", bytes(5)),
    box(b"proj", box(b"prhd", struct.pack(">4i", 0, 30 << 16, -5 << 16, 0)), box(b"equi", bytes(20))),
)


def sony_clip(path, count=12):
    """A clip whose timecode, from 02:49:46:02, is only in an `rtmd` track."""

    def add_track(output, _):
        stream, packets = output.add_data_stream("bin_data"), []
        stream.time_base = Fraction(1, 25)
        for index in range(count):
            packets.append(packet := av.Packet(bytes(13) + bytes([2, 49, 46, 0, 2 + index]) + bytes(14)))
            packet.stream, packet.time_base, packet.pts, packet.dts = stream, Fraction(1, 25), index, index
            packet.duration = 1
        return packets

    write_clip(path, count=count, prepare=add_track)
    path.write_bytes(path.read_bytes().replace(b"gpmd", b"rtmd"))
    return path


def with_units(path, codec, unit_for, count=24, **extra):
    """A transport stream with B-frames. Before each frame's first slice stands the unit that its number is given."""
    plain = write_clip(path.with_suffix(".plain.ts"), codec, count=count, options={"bf": "2"}, **extra)
    slices = {"libx264": b"\x01\x21\x41\x65", "libx265": b"\x00\x02\x26\x28\x2a", "mpeg2video": b"\x01"}[codec]
    with av.open(plain) as source, av.open(path, "w", "mpegts") as output:
        stream, packets = output.add_stream_from_template(source.streams[0]), list(source.demux())[:-1]
        times = sorted(packet.pts for packet in packets)
        for packet in packets:
            data = bytes(packet)
            at = min(found for kind in slices if (found := data.find(bytes([0, 0, 1, kind]))) >= 0)
            new = av.Packet(data[:at] + unit_for(times.index(packet.pts)) + data[at:])
            new.stream, new.time_base, new.pts, new.dts = stream, packet.time_base, packet.pts, packet.dts
            new.is_keyframe = packet.is_keyframe
            output.mux(new)
    return path


def sei(kind, payload, codec="libx264"):
    escaped = bytearray()
    for byte in bytes([kind, len(payload)]) + payload + b"\x80":
        escaped += b"\3" * (escaped.endswith(b"\0\0") and byte <= 3) + bytes([byte])
    return b"\0\0\1" + (b"\x06" if codec == "libx264" else b"\x4e\x01") + escaped


def caption_unit(codec, pair):
    data = b"GA94\x03\x42\xff\xfc" + pair + b"\xfa\0\0\xff"
    return b"\0\0\1\xb2" + data if codec == "mpeg2video" else sei(4, b"\xb5\0\x31" + data, codec)


def scte_20_unit(pair):
    bits = "00001" + "0001" + "01011" + "".join(f"{byte:08b}"[::-1] for byte in pair) + "1" + "0000" + "11111"
    return b"\0\0\1\xb2\x03\x81" + int(bits, 2).to_bytes(5)


def dvd_unit(pairs):
    blocks = b"".join(b"\xff" + pair + b"\xfe\x80\x80" for pair in pairs)
    return b"\0\0\1\xb2CC\x01\xf8" + bytes([0x80 | len(pairs) << 1]) + blocks


def avchd_unit(second, zone=0x02):
    packs = bytes([0x13, 0x05, 0x30, 0x20, 0x10, 0x18, zone, 0x20, 0x11, 0x07, 0x19, 0x14, 0x15, 0x16, second])
    packs += b"\xb1S\0\0\0" + struct.pack(">BHHBHH", 0xB2, 12, 1, 0xB3, 30, 1) + b"\xb5E\0\0\0\xb6\0\x07\0\1"
    return sei(5, bytes.fromhex("17ee8c60f84d11d98cd60800200c9a66") + b"MDPM" + bytes([len(packs) // 5]) + packs)


def dv_clip(path):
    """MiniDV from 2003-07-14 15:16:17, at timecode 00:10:20:05, with neither in its container."""
    raw = write_clip(
        path.with_suffix(".dv"),
        "dvvideo",
        count=3,
        size=(720, 576),
        prepare=lambda output, _: output.metadata.update(creation_time="2003-07-14T15:16:17Z", timecode="00:10:20:05"),
    )
    with av.open(raw) as source, av.open(path, "w") as output:
        stream = output.add_stream_from_template(source.streams.video[0])
        stream.time_base = Fraction(1, 25)
        for packet in list(source.demux(video=0))[:-1]:
            packet.stream = stream
            output.mux(packet)
    return path


def dpx_image(samples, order=">", depth=10, timecode=0x01000000):
    """A log scan of (rows, columns, 3) samples, with a key code and user data."""
    header, (rows, columns, _) = bytearray(2048) + b"lab's notes".ljust(64, b"\0"), samples.shape
    words = samples.astype("u4") @ np.array([1 << 22, 1 << 12, 1 << 2], "u4")
    data = (words.astype(f"{order}u4") if depth == 10 else samples.astype(f"{order}u2")).tobytes()
    struct.pack_into(f"{order}2I8s5I", header, 0, 0x53445058, 2112, b"V2.0", 2112 + len(data), 1, 1664, 384, 64)
    struct.pack_into(f"{order}I", header, 660, 0xFFFFFFFF)
    struct.pack_into(
        f"{order}2H4IfIf4B2HI", header, 768, 0, 1, columns, rows, 0, 95, 0, 685, 2, 50, 1, 1, depth, 1, 0, 2112
    )
    header[1664:1680] = b"0179001234567890"
    struct.pack_into(f"{order}f", header, 1724, 24)
    struct.pack_into(f"{order}I", header, 1920, timecode)
    return bytes(header) + data


def exr_image(parts, **header):
    """`parts` maps each part's name to its channels. A single part needs no name."""
    named = [OpenEXR.Part(dict(header), dict(channels), name) for name, channels in parts.items()]
    OpenEXR.File(named).write(stored := io.BytesIO())
    return stored.getvalue()


def ome_xml(own, files, axis="C"):
    """A recording of two channels and six times, split along an axis among two files."""
    planes = [(c, t) for c in range(2) for t in range(6)]
    places = [c if axis == "C" else t // 3 for c, t in planes]
    data = "".join(
        f'<TiffData FirstC="{c}" FirstT="{t}" FirstZ="0" IFD="{places[:n].count(places[n])}" PlaneCount="1">'
        f'<UUID FileName="{files[places[n]]}">urn:uuid:{places[n]}</UUID></TiffData>'
        for n, (c, t) in enumerate(planes)
    )
    return (
        f'<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:{own}">'
        '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYTZC" Type="uint16" SizeX="24" SizeY="16" '
        'SizeZ="1" SizeC="2" SizeT="6"><Channel ID="Channel:0" Name="GFP"/><Channel ID="Channel:1" Name="RFP"/>'
        + data
        + "".join(f'<Plane TheC="{c}" TheT="{t}" TheZ="0" DeltaT="{10 * c + t}"/>' for c, t in planes)
        + "</Pixels></Image></OME>"
    )
