"""What an MP4 or MOV holds beside its streams must come through, and its labels into any container that has them."""

from fractions import Fraction

import av
import pytest

from tests.video.cameras import (
    ANDROID_PLACE,
    APPLE_KEYS,
    DESCRIPTION,
    PLACE,
    SPHERE,
    body_at,
    box,
    sony_clip,
    with_boxes,
)
from tests.video.clips import decoded, run_job, write_clip
from vdenoise.video import open_source

USER_DATA = (b"moov", b"udta")


def tags_of(path):
    with av.open(path) as container:
        everywhere = (container.metadata, *(stream.metadata for stream in container.streams))
        return {key.lower(): value for tags in everywhere for key, value in tags.items()}


def lost(plan):
    return " ".join(notice for notice in plan.notices if "dropped" in notice)


@pytest.mark.parametrize("suffix", [".mp4", ".mov"])
@pytest.mark.parametrize(
    ("place", "added"),
    [
        ((b"moov",), APPLE_KEYS),
        (USER_DATA, ANDROID_PLACE),
        (USER_DATA, box(b"GPMF", bytes(range(256)) * 400)),
        ((b"moov",), box(b"uuid", b"a maker's number", b"and its data")),
        ((b"moov", b"trak"), box(b"uuid", b"a maker's number", b"for this track")),
        ((), box(b"meta", bytes(4), box(b"xml ", b"<NonRealTimeMeta/>"))),
        (DESCRIPTION, SPHERE),
        (DESCRIPTION, box(b"logs", b"com.apple.rec2020.apple-log")),
    ],
    ids=["iphone", "android", "gopro", "movie", "track", "sony", "sphere", "log"],
)
def test_a_box_comes_through_in_its_place(tmp_path, place, added, suffix):
    source, output = with_boxes(write_clip(tmp_path / "in.mp4", audio="aac"), (place, added)), tmp_path / f"o{suffix}"
    assert not run_job(source, output, segments=2).notices
    assert added in body_at(data := output.read_bytes(), *place)
    assert len(decoded(output)) == 12 and "name" not in tags_of(output)
    assert suffix == ".mov" or data.index(b"moov") < data.index(b"mdat")


def test_boxes_that_cannot_be_kept_are_named(tmp_path):
    added = (USER_DATA, box(b"GPMF", b"lens")), ((b"moov",), box(b"gps ", bytes(16)))
    source = with_boxes(write_clip(tmp_path / "in.mp4"), *added)
    assert lost(run_job(source, tmp_path / "out.mp4")).endswith("it: the dashcam's GPS log")
    assert b"gps " not in (tmp_path / "out.mp4").read_bytes()
    assert lost(run_job(source, tmp_path / "out.mkv")).endswith("GPS log, the box (GPMF)")


def test_a_trailer_is_named(tmp_path):
    source = write_clip(tmp_path / "in.mp4")
    source.write_bytes(source.read_bytes() + b"gyroscope" * 100)
    assert lost(run_job(source, tmp_path / "out.mp4")).endswith("the data after the file's last box")


def test_a_maker_s_own_texts_and_a_stream_s_tags_are_named(tmp_path):
    source = with_boxes(write_clip(tmp_path / "in.mp4"), (USER_DATA, box(b"\xa9mdl", b"\0\2\0\0FC") + ANDROID_PLACE))
    assert lost(run_job(source, tmp_path / "out.mkv")).endswith("it: the box (©mdl)")
    source = write_clip(tmp_path / "in.mkv", prepare=lambda _, video: video.metadata.update(LENS="50mm"))
    assert lost(run_job(source, tmp_path / "out.mp4")).endswith("it: the tag (lens)")


def test_a_broadcast_keeps_its_name(tmp_path):
    source = write_clip(tmp_path / "in.ts", prepare=lambda output, _: output.metadata.update(service_name="Channel 9"))
    assert not run_job(source, tmp_path / "out.ts").notices and b"Channel 9" in (tmp_path / "out.ts").read_bytes()


def test_one_view_of_a_stereo_pair_is_not_marked_as_both(tmp_path):
    source = write_clip(tmp_path / "in.mkv", prepare=lambda _, video: video.metadata.update(stereo_mode="block_lr"))
    assert "stereo 3D layout" in lost(run_job(source, tmp_path / "out.mkv"))
    assert "stereo_mode" not in tags_of(tmp_path / "out.mkv")


def test_the_place_finds_its_boxes_again_after_matroska(tmp_path):
    source = with_boxes(write_clip(tmp_path / "in.mov"), ((b"moov",), APPLE_KEYS))
    assert not run_job(source, tmp_path / "between.mkv").notices
    assert not run_job(tmp_path / "between.mkv", tmp_path / "out.mp4").notices
    data = (tmp_path / "out.mp4").read_bytes()
    assert body_at(data, *USER_DATA, b"\xa9xyz")[4:] == PLACE.encode()
    assert APPLE_KEYS in body_at(data, b"moov")
    assert "the place" in lost(run_job(source, tmp_path / "out.ts"))


@pytest.mark.parametrize("suffix", [".mp4", ".mov"])
@pytest.mark.parametrize("start", [0, 5])
def test_a_data_track_and_its_timecode_are_kept(tmp_path, suffix, start):
    source, output = sony_clip(tmp_path / "in.mp4"), tmp_path / f"out{suffix}"
    assert not run_job(source, output, start=start).notices
    with av.open(source) as before, av.open(output) as after:
        old, new = (
            [bytes(packet) for packet in each.demux(each.streams[1]) if packet.size] for each in (before, after)
        )
        assert new == old[start:]
        assert [stream.metadata["timecode"] for stream in after.streams] == [f"02:49:46:{2 + start:02}"] * 3


def test_a_data_track_that_matroska_cannot_hold_leaves_its_timecode(tmp_path):
    assert "rtmd" in lost(run_job(sony_clip(tmp_path / "in.mp4"), tmp_path / "out.mkv"))
    assert tags_of(tmp_path / "out.mkv")["timecode"] == "02:49:46:02"


def master(path, codec):
    labels = {"timecode": "10:00:00:00", "reel_name": "A001C003"}
    is_mxf = path.suffix == ".mxf"
    return write_clip(path, codec, prepare=lambda output, video: (output if is_mxf else video).metadata.update(labels))


@pytest.mark.parametrize("suffix", [".mov", ".mp4", ".mkv", ".mxf"])
@pytest.mark.parametrize("name", ["in.mov", "in.mxf"])
def test_the_reel_name_and_the_timecode_are_kept(tmp_path, name, suffix):
    assert not lost(run_job(master(tmp_path / name, "mpeg2video"), tmp_path / f"out{suffix}", start=3, segments=1))
    tags = tags_of(tmp_path / f"out{suffix}")
    assert (tags["reel_name"], tags["timecode"]) == ("A001C003", "10:00:00:03")


def test_a_timecode_in_a_box_moves_on_with_the_cut(tmp_path):
    source = with_boxes(master(tmp_path / "in.mov", "libx264"), (USER_DATA, box(b"XMP_", b'timeValue="10;00;00;00"')))
    run_job(source, tmp_path / "out.mov", start=3)
    assert body_at((tmp_path / "out.mov").read_bytes(), *USER_DATA, b"XMP_") == b'timeValue="10;00;00;03"'


def test_labels_and_tags_that_an_output_cannot_hold_are_named(tmp_path):
    tags = {"title": "Dawn", "artist": "A", "creation_time": "2020-01-02T03:04:05Z"}
    source = write_clip(tmp_path / "in.mkv", prepare=lambda output, _: output.metadata.update(tags))
    assert lost(run_job(source, tmp_path / "out.y4m")).endswith("it: the date, the tags (title, artist)")
    assert not run_job(source, tmp_path / "out.avi").notices
    assert tags_of(tmp_path / "out.avi")["date"] == "2020-01-02 03:04:05"


@pytest.mark.parametrize("between", ["between.mkv", "between.webm"])
def test_a_projection_and_a_stereo_layout_cross_containers(tmp_path, between):
    source = with_boxes(write_clip(tmp_path / "in.mp4", count=3), (DESCRIPTION, box(b"st3d", (1).to_bytes(5)) + SPHERE))
    for old, new in ((source, tmp_path / between), (tmp_path / between, tmp_path / "out.mp4")):
        assert not lost(run_job(old, new))
        before, after = (open_source(path).info.side_data for path in (source, new))
        assert (after["SPHERICAL"], after["STEREO3D"][:8]) == (before["SPHERICAL"], before["STEREO3D"][:8])
    assert "360-degree projection, stereo 3D layout" in lost(run_job(source, tmp_path / "out.ts"))


@pytest.mark.parametrize("codec", ["h264", "ffv1"])
@pytest.mark.parametrize("mode", ["left_right", "bottom_top"])
def test_stereo_matroska_keeps_its_shape(tmp_path, mode, codec):
    extra = {"tags": {"sample_aspect_ratio": Fraction(1)}, "prepare": lambda _, x: x.metadata.update(stereo_mode=mode)}
    run_job(write_clip(tmp_path / "in.mkv", count=3, **extra), tmp_path / "out.mkv", codec=codec)
    with av.open(tmp_path / "out.mkv") as output:
        assert output.streams[0].sample_aspect_ratio == 1 and output.streams[0].metadata["stereo_mode"] == mode


@pytest.mark.parametrize(
    ("codec", "payload"),
    [("klv", bytes.fromhex("060e2b34020b01010e01030101000000") + b"\4abcd"), ("timed_id3", b"ID3\4" + bytes(6))],
)
def test_a_transport_stream_keeps_its_data_in_step(tmp_path, codec, payload):
    def add_data(output, _):
        stream, packets = output.add_data_stream(codec), [av.Packet(payload) for _ in range(12)]
        for index, packet in enumerate(packets):
            packet.stream, packet.time_base, packet.pts, packet.dts = stream, Fraction(1, 25), index, index
        return packets

    assert not run_job(write_clip(tmp_path / "in.ts", prepare=add_data, sort=True), tmp_path / "o.ts", start=5).notices
    with av.open(tmp_path / "o.ts") as output:
        found = [(packet.pts, bytes(packet)) for packet in output.demux(data=0) if packet.size]
    assert found == [(frame.pts, payload) for frame in decoded(tmp_path / "o.ts")]
