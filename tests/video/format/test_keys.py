"""Saved work is found by these digests, which released versions wrote. None of them may ever change."""

import hashlib
import os
from fractions import Fraction

import av
import pytest

from vdenoise.video import OutputOptions, open_source, plan_output
from vdenoise.video.format.colour import Coding, ColourTags
from vdenoise.video.format.keys import change_keys, digest, stream_key
from vdenoise.video.format.layout import layout_of
from vdenoise.video.format.stream_info import StreamInfo
from vdenoise.video.read.decoding import CodecHeaders
from vdenoise.video.read.format_changes import FormatRun, FrameFormat

PGM = b"P5 4 2 255\n" + bytes(range(8))
Y4M = b"YUV4MPEG2 W64 H48 F30000:1001 It A10:11 C420mpeg2 XCOLORRANGE=LIMITED\n" + (b"FRAME\n" + bytes(4608)) * 2
DEEP = Coding(layout_of("p010le"), ColourTags(1, 9, 9, 16, "topleft"))


@pytest.mark.parametrize(
    ("name", "contents", "expected"),
    [("a.y4m", Y4M, "fc14af556f1fc838"), ("a.pgm", PGM, "e525bc57025afd13")],
    ids=["y4m", "movie"],
)
def test_a_file_keeps_its_key(tmp_path, name, contents, expected):
    (tmp_path / name).write_bytes(contents)
    assert open_source(tmp_path / name).identity[:16] == expected


def test_a_movie_that_changes_keeps_its_key():
    info = StreamInfo(64, 48, DEEP, "hevc", "Main 10", Fraction(4, 3), 2, {"EXIF": b"\0'"})
    runs = (FormatRun(0, FrameFormat(64, 48, DEEP, None)), FormatRun(7, FrameFormat(32, 24, DEEP, Fraction(1))))
    assert digest(stream_key(info), *change_keys(runs, {7: CodecHeaders(b"a", b"b")}))[:16] == "2eda8d1bc27f7a26"
    assert digest(stream_key(info), *change_keys((), {}))[:16] == "231d5dc7c917d242"


def test_an_image_sequence_keeps_its_key(tmp_path):
    """The key holds the folder's path, so it is compared with its text."""
    for number in (1, 2):
        (tmp_path / f"{number}.pgm").write_bytes(PGM)
        os.utime(tmp_path / f"{number}.pgm", ns=(10**18, 10**18))
    stamp = "e9cb4aebcc7ff746d34620357766b92a21ae04793602fd4dc92cf3af189985d7"
    ends = ", ".join(f"StampedFile(path={tmp_path / name!r}, stamp='{stamp}')" for name in ("1.pgm", "2.pgm"))
    text = f"([1, 2], [(19, {10**18}), (19, {10**18})], ({ends}), Fraction(25, 1))"
    assert open_source(tmp_path).identity == hashlib.sha256(text.encode()).hexdigest()


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("o.mp4", {}, "a2a6727088d4f9a6"),
        ("o.mkv", {"lossless": True}, "b1fb8cbe55b2b9cd"),
        ("o.mov", {"codec": "prores"}, "a6633072cbaaf6ad"),
        ("o.y4m", {}, "e5fa1873fc56fb78"),
        ("o.gif", {}, "5b6ecbe57915a9fb"),
        ("o.tif", {}, "85da3e7f93622ea0"),
        ("o%d.jpg", {}, "c0561d5d3d030f10"),
    ],
)
def test_an_output_keeps_its_key(tmp_path, monkeypatch, name, options, expected):
    (tmp_path / "a.y4m").write_bytes(Y4M)
    plan = plan_output(open_source(tmp_path / "a.y4m"), tmp_path / name, OutputOptions(**options), denoised=True)
    monkeypatch.setitem(av.library_versions, "libavcodec", (62, 0, 0))
    assert plan.identity[:16] == expected


@pytest.mark.parametrize("value", [DEEP, [(1, DEEP.colour)], {7: CodecHeaders()}])
def test_no_key_follows_from_the_names_of_a_class(value):
    with pytest.raises(TypeError, match="would change this key"):
        digest(value)
