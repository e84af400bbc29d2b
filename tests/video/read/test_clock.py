"""Clocks that start late, wrap, jump and start again."""

from fractions import Fraction

import av
import numpy as np
import pytest

from tests.video.cards import assert_in_step, beeps, flashes, joined, length, sound_of, write_card
from tests.video.clips import decoded, everything, run_job, stored, times
from vdenoise.video import open_source
from vdenoise.video.read import movie

WRAP = Fraction(1 << 33, 90000)
EXACT = {"muxing": {"mpegts_copyts": "1"}}
MPEG2 = {"codec": "mpeg2video", "options": {"g": "10", "bf": "2", "qmax": "4"}}
BURSTS = [Fraction(tick, 25) for tick in (0, 1, 2, 5, 6, 9, 10, 11, 18, 19, 24)]


@pytest.mark.parametrize(
    ("name", "start", "suffix", "keywords"),
    [
        ("in.ts", 61001, ".mp4", {}),
        ("in.ts", WRAP - 1, ".mp4", EXACT),
        ("in.ts", WRAP - 1, ".mkv", EXACT | MPEG2 | {"sound": "mp2"}),
        ("in.vob", 5000, ".mkv", MPEG2 | {"sound": "ac3"}),
        ("in.mkv", 61001, ".mov", {}),
        ("in.mp4", 3600, ".mp4", {"muxing": {"movflags": "frag_keyframe+empty_moov+delay_moov+frag_discont"}}),
        ("in.flv", 3600, ".ts", {}),
    ],
)
def test_a_clock_that_starts_late_or_wraps_runs_from_zero(tmp_path, name, start, suffix, keywords):
    source, output = write_card(tmp_path / name, start=start, seconds=2, **keywords), tmp_path / f"out{suffix}"
    run_job(source, output)
    assert open_source(source).notices == ()
    assert times(output) == pytest.approx(times(output)[0] + np.arange(50) / 25, abs=0.002)
    assert 0 <= times(output)[0] < 0.1
    assert length(output) == pytest.approx(2, abs=0.1)
    assert len(sound_of(output)[0]) >= len(sound_of(source)[0])
    assert_in_step(output, 4)


JOINS = {
    "ahead": ("in.ts", ".mp4", [{"start": 2}, {"start": 600}, {"start": 604}], {}),
    "far back": ("in.ts", ".mkv", [{"start": 70}, {"start": 9.5}, {"start": 50000}], {}),
    "more sound": ("in.ts", ".mp4", [{"heard": (0, 1.15)}] * 3, {}),
    "less sound": ("in.ts", ".mp4", [{"heard": (0, 0.85)}] * 3, {}),
    "early sound": ("in.ts", ".mkv", [{"start": 1, "heard": (-0.6, 0.85)}] * 3, {"sound": "ac3"}),
    "converted": ("in.ts", ".webm", [{"heard": (0.1, 0.85)}] * 3, {"sound": "mp2"}),
    "counted": ("in.ts", ".avi", [{"heard": (0.1, 0.85)}] * 3, {"sound": "libmp3lame"}),
    "opus": ("in.ts", ".mkv", [{"heard": (0, 0.85)}] * 3, {"sound": "libopus"}),
    "live": ("in.webm", ".mkv", [{}] * 3, {"codec": "libvpx", "sound": "libopus", "muxing": {"live": "1"}}),
    "fragments": (
        "in.mp4",
        ".mkv",
        [{}] * 3,
        {"muxing": {"movflags": "frag_keyframe+empty_moov+delay_moov+default_base_moof+skip_trailer"}},
    ),
    "program stream": ("in.vob", ".mkv", [{}, {}, {"start": 900}], MPEG2 | {"sound": "ac3"}),
    "hevc": ("in.ts", ".ts", [{"start": 30}, {}, {"start": 900}], {"codec": "libx265", "size": (64, 64)}),
}


@pytest.mark.parametrize("kind", JOINS)
def test_joined_recordings_run_on_in_step(tmp_path, kind):
    name, suffix, parts, common = JOINS[kind]
    source, output = joined(tmp_path / name, *parts, **common), tmp_path / f"out{suffix}"
    assert "timestamps jump" in open_source(source).notices[0]
    run_job(source, output, segments=4, codec="mpeg4" if suffix == ".avi" else None)
    assert len(decoded(output)) == 75
    assert np.diff(times(output)).max() < 0.6
    assert_in_step(output, 6)


def test_a_joined_recording_may_number_its_streams_in_its_own_way(tmp_path):
    source = joined(tmp_path / "in.ts", {}, {"muxing": {"mpegts_start_pid": "500"}})
    assert open_source(source).notices[0].startswith("1 of 50 stored frames are left out")
    assert run_job(source, tmp_path / "out.mkv").notices == ()
    assert len(decoded(tmp_path / "out.mkv")) == 49
    assert_in_step(tmp_path / "out.mkv", 4)


def test_a_range_across_a_seam_is_exact_and_in_step(tmp_path):
    source = joined(tmp_path / "in.ts", {"start": 600}, {}, {"start": 90}, heard=(0, 0.9))
    run_job(source, tmp_path / "out.mp4", start="0.55s", end=65, lossless=True)
    assert stored(everything(tmp_path / "out.mp4")) == stored(everything(source))[14:65]
    assert times(tmp_path / "out.mp4") == pytest.approx(np.arange(51) / 25, abs=0.001)
    assert_in_step(tmp_path / "out.mp4", 4)


def remuxed(source, path, moved, **options):
    """With `moved(kind, seconds)` added to each timestamp."""
    with av.open(source) as old, av.open(path, "w", container_options=options) as new:
        streams = [new.add_stream_from_template(each, opaque=True) for each in old.streams]
        for packet in filter(lambda packet: packet.size, old.demux()):
            unit, kind = Fraction(packet.time_base), packet.stream.type
            packet.pts, packet.dts = (x and x + round(moved(kind, x * unit) / unit) for x in (packet.pts, packet.dts))
            packet.stream = streams[packet.stream_index]
            new.mux(packet)
    return path


@pytest.mark.parametrize("name", ["in.ts", "in.mkv", "in.flv"])
def test_a_jump_between_keyframes_is_closed(tmp_path, name):
    steady = write_card(tmp_path / "steady.mp4", seconds=2)
    source = remuxed(steady, tmp_path / name, lambda _, time: 600 * (time > 0.95))
    run_job(source, tmp_path / "out.mkv", lossless=True)
    assert stored(everything(tmp_path / "out.mkv")) == stored(everything(steady))
    assert length(tmp_path / "out.mkv") == pytest.approx(2, abs=0.1)
    assert_in_step(tmp_path / "out.mkv", 4)


@pytest.mark.parametrize("kind", [8, 9], ids=["sound", "picture"])
def test_one_wrong_timestamp_moves_nothing(tmp_path, kind):
    source = write_card(tmp_path / "in.flv", seconds=2, options={"bf": "0"})
    data = bytearray(source.read_bytes())
    with av.open(source) as container:
        place = [packet.pos for packet in container.demux() if packet.size and data[packet.pos] == kind][22]
    data[place + 4] = 100  # The timestamp's highest byte but one.
    source.write_bytes(data)
    run_job(source, tmp_path / "out.mkv")
    assert length(tmp_path / "out.mkv") == pytest.approx(2, abs=0.1)
    assert_in_step(tmp_path / "out.mkv", 4)


def test_sound_that_jumps_alone_runs_on(tmp_path):
    steady = write_card(tmp_path / "steady.mp4", seconds=2)
    source = remuxed(steady, tmp_path / "in.ts", lambda kind, time: 600 * (time > 0.95 and kind == "audio"))
    run_job(source, tmp_path / "out.mkv")
    assert_in_step(tmp_path / "out.mkv", 4)


@pytest.mark.parametrize(
    ("name", "sound", "pause"),
    [("in.ts", "mp2", 12), ("in.ts", None, 40), ("in.mkv", None, 900), ("in.mp4", None, 900)],
)
def test_a_pause_in_a_screencast_is_no_jump(tmp_path, name, sound, pause):
    offsets = [*BURSTS, *(offset + pause for offset in BURSTS)]
    source = write_card(tmp_path / name, offsets=offsets, sound=sound, layout="mono", sample_rate=16000)
    assert open_source(source).notices == ()
    run_job(source, tmp_path / "out.mkv")
    assert np.diff(times(tmp_path / "out.mkv")) == pytest.approx(np.diff(np.array(offsets, float)), abs=0.001)


def subtitle_at(*seconds, codec="dvb_subtitle", data=b"\x0f\x80\0\1\0\0"):
    def add(output, _):
        stream = output.add_mux_stream(codec, time_base=Fraction(1, 1000))
        packets = [av.Packet(data) for _ in seconds]
        for packet, time in zip(packets, seconds, strict=True):
            packet.stream, packet.time_base = stream, Fraction(1, 1000)
            packet.pts = packet.dts = round(1000 * time)
        return packets

    return add


def subtitle_times(path):
    with av.open(path) as container:
        return [float(packet.pts * packet.time_base) for packet in container.demux(subtitles=0) if packet.size]


def test_subtitles_follow_their_picture_over_seams(tmp_path):
    parts = [{"start": start, "extra": subtitle_at(start + 0.2)} for start in (500, 3, 3)]
    run_job(joined(tmp_path / "in.ts", *parts, heard=(0, 1.15)), tmp_path / "out.mkv")
    assert subtitle_times(tmp_path / "out.mkv") == pytest.approx(flashes(tmp_path / "out.mkv")[::2], abs=0.002)


def test_chapters_move_with_a_late_start(tmp_path):
    def chapter(output, _):
        output.set_chapters([{"id": 1, "start": 5002, "end": 5008, "time_base": Fraction(1, 10), "metadata": {}}])
        return []

    run_job(write_card(tmp_path / "in.mkv", start=500, sound=None, extra=chapter), tmp_path / "out.mkv")
    with av.open(tmp_path / "out.mkv") as result:
        assert [float(each["start"] * each["time_base"]) for each in result.chapters()] == [0.2]


def test_fifty_jumps_do_not_drift_and_a_late_frame_is_found_without_reading_all(tmp_path, monkeypatch):
    parts = [
        write_card(tmp_path / "in.ts", start=start, seconds=0.48, heard=(0, 0.4)).read_bytes() for start in (0, 900)
    ]
    source = tmp_path / "in.ts"
    source.write_bytes(b"".join(parts) * 25 + parts[0])
    run_job(source, tmp_path / "out.mp4", encoder_options={"preset": "ultrafast"})
    assert_in_step(tmp_path / "out.mp4", 51)
    assert len(beeps(tmp_path / "out.mp4")[0]) == 51
    opened, seen, packets = open_source(source), [], movie.video_packets
    monkeypatch.setattr(movie, "video_packets", lambda *args: (seen.append(1) or each for each in packets(*args)))
    assert stored(opened.read(590, 592)) == stored(opened.read(14, 16))
    assert len(seen) < 100
