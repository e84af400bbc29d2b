"""What travels inside the frames must stay with each frame, or else become a track or a tag."""

import av
import pytest

from tests.video.cameras import HELLO, avchd_unit, caption_unit, dv_clip, dvd_unit, scte_20_unit, sei, with_units
from tests.video.clips import decoded, run_job
from tests.video.mux.test_boxes import lost, tags_of

FIRST = 7  # The captions begin late, so that the first frame does not tell of them.


def captioned(path, codec):
    pairs = dict(enumerate(HELLO, FIRST))
    return with_units(path, codec, lambda frame: caption_unit(codec, pairs[frame]) if frame in pairs else b"")


def side_data(path, name):
    found = ({kind.name: bytes(data) for kind, data in frame.side_data.items()} for frame in decoded(path))
    return [each.get(name, b"") for each in found]


@pytest.mark.parametrize(("name", "written"), [("o.mp4", "h264"), ("o.ts", "h264"), ("o.mkv", "hevc"), ("o.mpg", None)])
@pytest.mark.parametrize("codec", ["libx264", "libx265", "mpeg2video"])
def test_each_frame_keeps_its_captions(tmp_path, codec, name, written):
    source = captioned(tmp_path / "in.ts", codec)
    assert "caption" not in str(run_job(source, tmp_path / name, codec=written, start=2, segments=2).notices)
    assert side_data(tmp_path / name, "A53_CC") == (before := side_data(source, "A53_CC")[2:])
    assert sum(map(bool, before)) == len(HELLO)


@pytest.mark.parametrize(
    "unit_for",
    [lambda n: scte_20_unit(HELLO[n]) if n < len(HELLO) else b"", lambda n: b"" if n else dvd_unit(HELLO)],
    ids=["cable", "dvd"],
)
def test_older_kinds_of_captions_become_the_usual_one(tmp_path, unit_for):
    run_job(with_units(tmp_path / "in.ts", "mpeg2video", unit_for, rate=30), tmp_path / "out.mp4")
    assert [data[:3] for data in side_data(tmp_path / "out.mp4", "A53_CC") if data] == [b"\xfc" + x for x in HELLO]


@pytest.mark.parametrize(("name", "codec"), [("o.mkv", "ffv1"), ("o.webm", "vp9"), ("o.mp4", "mpeg4")])
def test_captions_become_subtitles_where_the_codec_has_no_room(tmp_path, name, codec):
    plan = run_job(captioned(tmp_path / "in.ts", "libx264"), tmp_path / name, codec=codec, start=2)
    assert "captions become a track" in str(plan.notices) and not lost(plan)
    with av.open(tmp_path / name) as output:
        [cue] = [packet for packet in output.demux(subtitles=0) if b"HELLO" in bytes(packet)]
        assert [float(x * cue.time_base) for x in (cue.pts, cue.duration)] == pytest.approx([10 / 25, 4 / 25])


def test_prores_gets_a_caption_track_and_a_stream_without_tracks_a_notice(tmp_path):
    source = captioned(tmp_path / "in.ts", "libx264")
    run_job(source, tmp_path / "out.mov", codec="prores")
    with av.open(tmp_path / "out.mov") as output:
        found = {round(25 * x.pts * x.time_base): bytes(x)[1:] for x in output.demux(subtitles=0) if x.size and x.pts}
    assert found == {frame: pair for frame, pair in enumerate(HELLO, FIRST) if pair != b"\x80\x80"}
    assert lost(run_job(source, tmp_path / "out.y4m")).endswith("closed captions")


def test_hdr10_plus_is_kept_but_an_encoder_s_own_message_is_not(tmp_path):
    def units(frame):
        return sei(4, b"\xb5\0\x3c\0\1\4\1\x40" + bytes([frame + 1]) + bytes(24), "libx265") + sei(5, b"x" * 20, "hevc")

    source = with_units(tmp_path / "in.ts", "libx265", units, count=6)
    assert not lost(run_job(source, tmp_path / "out.mkv"))
    assert side_data(tmp_path / "out.mkv", "DYNAMIC_HDR_PLUS") == (before := side_data(source, "DYNAMIC_HDR_PLUS"))
    assert len(set(before)) == 6 and b"x" * 20 not in (tmp_path / "out.mkv").read_bytes()
    assert "HDR10+" in lost(run_job(source, tmp_path / "out.webm"))


@pytest.mark.parametrize(("start", "zone", "second", "offset"), [(0, 0x02, 17, "+0100"), (12, 0x27, 18, "-0330")])
def test_a_camcorder_s_date_place_and_timecode_become_tags(tmp_path, start, zone, second, offset):
    source = with_units(tmp_path / "in.mts", "libx264", lambda n: b"" if n % 12 else avchd_unit(0x17 + n // 12, zone))
    assert not run_job(source, tmp_path / "out.mp4", start=start).notices
    tags = tags_of(tmp_path / "out.mp4")
    assert tags["creation_time"] == f"2011-07-14T15:16:{second}.000000Z"
    assert tags["com.apple.quicktime.creationdate"] == f"2011-07-14T15:16:{second}{offset}"
    assert (tags["location"], tags["timecode"]) == ("-12.50000+007.00000/", "10:20:30:05")
    assert not run_job(source, tmp_path / "out.mts", start=start).notices
    assert avchd_unit(0x18, zone)[3:] in b"".join(packets_in(tmp_path / "out.mts"))


def packets_in(path):
    with av.open(path) as container:
        return [bytes(packet) for packet in container.demux(video=0) if packet.size]


def test_dv_keeps_its_date_in_the_frames_and_gives_it_to_other_codecs(tmp_path):
    source = dv_clip(tmp_path / "in.avi")
    assert not run_job(source, tmp_path / "out.avi", change=lambda planes: [0.5 * x for x in planes]).notices
    for old, new in zip(packets_in(source), packets_in(tmp_path / "out.avi"), strict=True):
        assert old[:480] == new[:480] and old != new
    run_job(source, tmp_path / "out.mkv", start=1, segments=1)
    tags = tags_of(tmp_path / "out.mkv")
    assert (tags["creation_time"][:19], tags["timecode"]) == ("2003-07-14T15:16:17", "00:10:20:06")
