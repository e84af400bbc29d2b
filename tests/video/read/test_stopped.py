"""Recordings that end in their last frame or packet."""

import av
import pytest

from tests.video.cards import assert_in_step, sound_of, write_card
from tests.video.clips import everything, run_job, stored, write_clip
from vdenoise.errors import InputError
from vdenoise.video import open_source

LIVE = {"muxing": {"live": "1"}}
IN_ORDER = {"options": {"bf": "0", "g": "10"}}
MPEG2 = {"codec": "mpeg2video", "options": {"qmax": "2"}}
VP8 = {"codec": "libvpx", "options": {"g": "5", "cpu-used": "8"}}
# Their headers state no length, so any frame may be the last.
OPEN_ENDED = {
    "h264.ts": IN_ORDER,
    "reordered.ts": {"options": {"g": "10"}},
    "hevc.ts": {"codec": "libx265", "options": {"bf": "0", "crf": "5"}},
    "mpeg2.ts": MPEG2,
    "in.mpg": MPEG2,
    "in.h264": IN_ORDER,
    "live.webm": VP8 | LIVE,
    "live.flv": IN_ORDER | {"muxing": {"flvflags": "no_duration_filesize"}},
    "fragments.mp4": IN_ORDER | {"muxing": {"movflags": "frag_keyframe+empty_moov"}},
    "in.nut": {"codec": "ffv1", "options": {"level": "1"}},
    "in.y4m": {"codec": "rawvideo"},
    "in.dv": {"codec": "dvvideo", "size": (720, 576), "count": 3},
}
FINISHED = {
    "in.mkv": IN_ORDER,
    "in.avi": {"codec": "mjpeg", "pix_fmt": "yuvj420p", "tags": {"color_range": 2}},
    "in.mp4": IN_ORDER | {"muxing": {"movflags": "faststart"}},
    "in.flv": IN_ORDER,
}


def stop_in(path, share):
    """Cut the file in the middle of the frame at this share of it, and say how many come before that."""
    data = path.read_bytes()
    with av.open(path) as container:
        packets = [bytes(packet) for packet in container.demux(video=0) if packet.size]
    number = round(share * (len(packets) - 1))
    packet = packets[number]
    pieces = (packet[place : place + 16] for place in range(len(packet) // 2, len(packet) - 16))
    path.write_bytes(data[: next(data.index(piece) for piece in pieces if data.count(piece) == 1) + 1])
    return number


@pytest.mark.parametrize("name", OPEN_ENDED | FINISHED)
def test_the_whole_frames_are_taken_with_a_notice(tmp_path, name):
    source = write_clip(tmp_path / name, **{"count": 24, "size": (96, 64), **(OPEN_ENDED | FINISHED)[name]})
    whole = stored(everything(source))
    count = stop_in(source, 1 if name in FINISHED else 0.7)
    [notice] = open_source(source).notices
    assert f"cut short in its last frame or packet; its {count} whole frames" in notice
    run_job(source, tmp_path / "out.mkv", lossless=True)
    result = stored(everything(tmp_path / "out.mkv"))
    assert len(result) == count
    assert result == [frame for frame in whole if frame in result]


def test_the_sound_ends_with_its_last_whole_packet(tmp_path):
    whole = write_card(tmp_path / "whole.ts", seconds=2).read_bytes()
    with av.open(tmp_path / "whole.ts") as container:
        place = [packet.pos for packet in container.demux(audio=0) if packet.pos][-2]
    (tmp_path / "in.ts").write_bytes(whole[: place + 3 * 188 + 50])
    run_job(tmp_path / "in.ts", tmp_path / "out.mp4")
    assert len(sound_of(tmp_path / "out.mp4")[0]) > 48000  # It would raise at half a packet.


def test_a_broken_packet_of_sound_does_not_lose_the_job(tmp_path):
    source = write_card(tmp_path / "in.ts")
    with av.open(source) as container:
        head = [bytes(packet)[:12] for packet in container.demux(audio=0) if packet.pos][-1]
    source.write_bytes(source.read_bytes().replace(head, b"\0" + head[1:]))
    run_job(source, tmp_path / "out.mp4")
    assert len(everything(tmp_path / "out.mp4")) == 25


def test_a_stopped_recording_can_have_another_joined_on(tmp_path):
    source = write_card(tmp_path / "in.ts", size=(160, 120), options={"bf": "0", "crf": "5"})
    whole = source.read_bytes()
    count = stop_in(source, 0.9)
    source.write_bytes(whole[: source.stat().st_size // 188 * 188] + whole)
    assert open_source(source).notices[0].startswith(f"1 of {count + 26} stored frames are left out")
    run_job(source, tmp_path / "out.mkv")
    assert len(everything(tmp_path / "out.mkv")) == count + 25
    assert_in_step(tmp_path / "out.mkv", 4)


def test_a_joined_recording_that_starts_between_keyframes_shows_no_broken_frames(tmp_path):
    source = write_clip(tmp_path / "in.ts", count=30, options={"bf": "0", "g": "10", "sc_threshold": "0"})
    whole, data = stored(everything(source)), source.read_bytes()
    with av.open(source) as container:
        place = [packet.pos for packet in container.demux()][4]
    source.write_bytes(data + data[place:])
    assert open_source(source).notices[0].startswith("6 of 56 stored frames are left out")
    assert stored(everything(source)) == whole + whole[10:]


def test_a_last_fragment_gives_its_frames_though_its_sound_is_missing(tmp_path):
    source = write_clip(tmp_path / "in.mp4", count=30, audio="aac", sort=True, **OPEN_ENDED["fragments.mp4"])
    count = stop_in(source, 0.6)
    run_job(source, tmp_path / "out.mkv")
    assert len(everything(tmp_path / "out.mkv")) == count


@pytest.mark.parametrize("name", FINISHED)
def test_finished_files_that_are_joined_are_not_lost_silently(tmp_path, name):
    source = write_clip(tmp_path / name, count=5, **FINISHED[name])
    source.write_bytes(source.read_bytes() * 3)
    opened = open_source(source)
    assert opened.frames == 15 or opened.notices[0].startswith(f"only {opened.frames} frames can be read")


@pytest.mark.parametrize("share", [0.1, 0.5])
def test_damage_in_the_middle_of_a_live_recording_is_no_stop(tmp_path, share):
    source = write_clip(tmp_path / "in.webm", count=60, **VP8 | LIVE)
    data = bytearray(source.read_bytes())
    place = data.index(b"\x1f\x43\xb6\x75", int(share * len(data)))  # A cluster.
    data[place : place + 40] = bytes(40)
    source.write_bytes(data)
    with pytest.raises(InputError, match="--salvage"):
        open_source(source)


def test_a_file_that_ends_cleanly_long_before_its_header_says_is_remarked_on(tmp_path):
    source = write_clip(tmp_path / "in.flv", count=50, **IN_ORDER)
    with av.open(source) as container:
        place = [packet.pos for packet in container.demux()][25]
    source.write_bytes(source.read_bytes()[:place])
    assert open_source(source).notices == ("the header gives a length of 2.00 s, but the file holds 1.00 s",)
