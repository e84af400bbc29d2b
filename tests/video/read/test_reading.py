import os
import pickle
from fractions import Fraction

import av
import numpy as np
import pytest

from tests.systems import IS_WINDOWS
from tests.video.clips import contents, decoded, everything, run_job, sent, stored, write_clip
from vdenoise.errors import ConfigError, InputError
from vdenoise.video import open_source
from vdenoise.video.format.timeline import CompactInts

GOP = {"g": "12", "bf": "3"}
OPEN_GOP = GOP | {"x264-params": "open-gop=1:scenecut=0:b-adapt=0"}
UNEVEN = [Fraction(int(t), 1000) for t in np.cumsum(np.random.default_rng(1).integers(10, 200, 70))]
AWKWARD = {
    "closed.mkv": {"options": GOP},
    "open.mp4": {"options": OPEN_GOP},
    "open.ts": {"options": OPEN_GOP, "audio": "aac"},
    "refresh.mp4": {"options": {"g": "12", "intra-refresh": "1"}},
    "hevc.mp4": {"codec": "libx265", "options": GOP},
    "mpeg2.ts": {"codec": "mpeg2video", "options": GOP},
    "mpeg2.mpg": {"codec": "mpeg2video", "options": GOP},
    "h264.avi": {"options": GOP},
    "mpeg4.avi": {"codec": "mpeg4", "options": GOP},
    "raw.h264": {"options": GOP},
    "uneven.mp4": {"options": GOP, "times": UNEVEN},
    "edited.mp4": {"options": GOP, "times": [Fraction(index - 5, 25) for index in range(70)]},
    "vp9.webm": {"codec": "libvpx-vp9", "options": {"g": "12", "cpu-used": "8"}},
    "av1.mkv": {"codec": "libsvtav1", "options": {"g": "16"}, "size": (64, 64)},
    "ffv1.mkv": {"codec": "ffv1"},
    "h264.flv": {"options": GOP},
    "raw.y4m": {"codec": "rawvideo"},
}


@pytest.mark.parametrize("name", AWKWARD)
def test_any_range_gives_the_frames_of_a_plain_decode(tmp_path, name):
    path = write_clip(tmp_path / name, count=70, **AWKWARD[name])
    expected = [contents(frame) for frame in decoded(path)]
    source = sent(open_source(path))
    assert source.frames == len(expected) >= 65
    assert all(source.seconds(frame + 1) > source.seconds(frame) for frame in range(source.frames))
    lengths = np.random.default_rng(0).integers(1, 6, source.frames)
    for start in range(source.frames):
        stop = min(start + int(lengths[start]), source.frames)
        reader = source if start % 3 else sent(source.piece(max(0, start - 2), stop))
        pictures = list(reader.read(start, stop))
        assert stored(pictures) == expected[start:stop], start
        assert [picture.index for picture in pictures] == list(range(start, stop))


@pytest.mark.parametrize("name", ["open.mp4", "hevc.mp4", "mpeg4.avi", "vp9.webm", "ffv1.mkv"])
def test_false_keyframe_flags_are_seen_through(tmp_path, name):
    honest, lying = write_clip(tmp_path / name, count=30, **AWKWARD[name]), tmp_path / f"lying-{name}"
    with av.open(honest) as source, av.open(lying, "w") as output:
        stream = output.add_stream_from_template(source.streams[0], opaque=True)
        for packet in filter(lambda packet: packet.size, source.demux()):
            packet.stream, packet.is_keyframe = stream, True
            output.mux(packet)
    reader = open_source(lying)
    assert [stored(reader.read(frame, frame + 1))[0] for frame in range(30)] == stored(everything(honest))


@pytest.mark.parametrize("name", ["open.mp4", "open.ts", "refresh.mp4", "h264.avi", "ffv1.mkv"])
def test_a_piece_is_a_small_part_of_the_file_and_needs_no_file(tmp_path, name):
    path = write_clip(tmp_path / name, count=300, **AWKWARD[name])
    source, size = open_source(path), path.stat().st_size
    expected, piece = stored(source.read(250, 260)), pickle.dumps(source.piece(250, 260))
    path.unlink()
    assert len(piece) < size / 4
    assert not source.visible()
    assert pickle.loads(piece).visible()
    assert stored(pickle.loads(piece).read(250, 260)) == expected


def test_a_recording_that_starts_between_keyframes_begins_at_its_first_whole_frame(tmp_path):
    whole = write_clip(tmp_path / "whole.ts", count=60, options=GOP)
    late = tmp_path / "late.ts"
    late.write_bytes(whole.read_bytes()[188 * 30 :])
    pictures = stored(everything(late))
    assert 24 <= len(pictures) < 60
    with av.open(late) as container:
        count = sum(bool(packet.size) for packet in container.demux())
    assert open_source(late).notices[0].startswith(f"{count - len(pictures)} of {count} stored frames are left out")
    assert pictures == stored(everything(whole))[-len(pictures) :]


def test_the_index_of_a_long_film_pickles_small():
    stamps = CompactInts(np.round(np.arange(200_000) * 1001 / 24).astype(np.int64))
    assert stamps.values[-1] == round(199_999 * 1001 / 24)
    assert len(pickle.dumps(stamps)) < 20_000


def test_identity_follows_the_contents_and_a_changed_file_is_noticed(tmp_path):
    path = write_clip(tmp_path / "in.mkv", "ffv1")
    source = open_source(path)
    os.utime(path, (0, 0))
    assert open_source(path).identity == source.identity
    write_clip(path, "ffv1", "yuv444p")
    assert open_source(path).identity != source.identity
    assert not source.visible()
    with pytest.raises(InputError, match="has changed"):
        list(source.read(0, 1))


@pytest.fixture(scope="module")
def ntsc(tmp_path_factory):
    return open_source(write_clip(tmp_path_factory.mktemp("ntsc") / "in.mkv", count=90, rate=Fraction(30000, 1001)))


@pytest.mark.parametrize(
    ("start", "end", "expected"),
    [
        (None, None, range(90)),
        ("10", 20, range(10, 20)),
        ("1s", "2.002", range(30, 60)),
        ("0:01.001", "0:00:02", range(30, 60)),
        ("500ms", "1:00:00", range(15, 90)),
        ("89f", "9" * 30, range(89, 90)),
    ],
)
def test_start_and_end_are_frames_or_times(ntsc, start, end, expected):
    assert ntsc.frame_range(start, end) == expected


@pytest.mark.parametrize(
    ("start", "end", "words"),
    [("90", None, "past the end"), ("5s", None, "90 frames"), ("5", "5", "no frame"), ("-1", None, "frame number")],
)
def test_an_empty_or_unreadable_range_is_refused(ntsc, start, end, words):
    with pytest.raises(ConfigError, match=words):
        ntsc.frame_range(start, end)


@pytest.mark.parametrize(
    "name", ["a b.mkv", "take:1.mkv", "100%d.mkv", "файл 映像.mkv", "-x.mkv", "50%03d.png", "a*.png"]
)
def test_odd_file_names_are_only_names(tmp_path, monkeypatch, name):
    if IS_WINDOWS and {*":*"} & {*name}:
        pytest.skip("Windows allows no such name")
    monkeypatch.chdir(tmp_path)
    suffix, colon = name[-4:], "" if IS_WINDOWS else ":"
    write_clip(tmp_path / f"plain{suffix}", "png" if suffix == ".png" else "ffv1", "gray", count=1).rename(name)
    output = f"out{colon} {name}" if suffix == ".mkv" else f"out{colon} 100%.png"
    run_job(name, output, lossless=True)
    assert stored(everything(output)) == stored(everything(name))
