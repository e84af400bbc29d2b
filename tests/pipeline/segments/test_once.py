"""A file's frames are decoded once and filtered once, and come out the same however that is arranged."""

import errno
import threading
from collections import Counter
from types import SimpleNamespace

import av
import numpy as np
import pytest

from tests.pipeline import stages
from tests.pipeline.clips import COSTLY_MEAN, read
from tests.video.clips import write_clip
from vdenoise import InputError, denoise_file
from vdenoise.pipeline.clip import spool
from vdenoise.pipeline.clip.cache import _RECENT_FRAMES, FrameCache
from vdenoise.pipeline.segments import encoding
from vdenoise.video import SegmentEncoder, open_source
from vdenoise.video.read.decoding import Decoder

COUNT = 500  # Four sections of this chain.
OPTIONS = {"config": {"stages": [{"mean": {"nanoseconds": 1}}]}, "sigma": 4, "codec": "ffv1", "overwrite": True}


def clip(path, keyframes=1000, count=COUNT, codec="libx264"):
    quiet = {"x265-params": "log-level=none"} if codec == "libx265" else {}
    return write_clip(path, codec, count=count, options={"g": str(keyframes), "sc_threshold": "0", **quiet})


@pytest.fixture
def decoded(monkeypatch):
    """How often each frame is decoded, once the work has begun."""
    counts, decode, run = Counter(), Decoder.decode, encoding.SegmentWriter.write

    def counting(*arguments):
        for frame in decode(*arguments):
            counts[frame.pts] += 1
            yield frame

    def begin(writer, work, **callbacks):
        with monkeypatch.context() as patch:
            patch.setattr(Decoder, "decode", counting)
            yield from run(writer, work, **callbacks)

    monkeypatch.setattr(encoding.SegmentWriter, "write", begin)
    return counts


@pytest.mark.parametrize(("keyframes", "workers"), [(1000, 1), (1000, 8), (25, 2), (25, 8), (1, 3)])
def test_each_frame_is_decoded_about_once(tmp_path, decoded, keyframes, workers):
    denoise_file(clip(tmp_path / "in.mp4", keyframes), tmp_path / "out.mkv", workers=workers, **OPTIONS)
    assert len(decoded) == COUNT and decoded.total() <= 1.03 * COUNT


def test_the_segments_of_a_short_clip_filter_no_frame_twice(tmp_path, monkeypatch):
    calls, run = [], stages.Mean.run
    monkeypatch.setattr(stages.Mean, "run", lambda stage, window: calls.append(1) or run(stage, window))
    saved, save = [], encoding.Store.save
    monkeypatch.setattr(encoding.Store, "save", lambda *arguments: saved.append(1) or save(*arguments))
    options = OPTIONS | {"config": {"stages": [COSTLY_MEAN, COSTLY_MEAN]}}
    denoise_file(clip(tmp_path / "in.mp4", count=150), tmp_path / "out.mkv", workers=2, **options)
    assert (len(saved), len(calls)) == (8, 2 * 150)


class _FullFile:
    """Takes a few pictures."""

    def __init__(self, file):
        self._file, self.seek, self.readinto, self.close = file, file.seek, file.readinto, file.close

    def write(self, content):
        if self._file.tell() > 50_000:
            raise OSError(errno.ENOSPC, "No space left on device")
        return self._file.write(content)


@pytest.mark.parametrize("disk", ["known to be small", "filling up"])
def test_without_room_for_the_spool_the_result_is_the_same(tmp_path, monkeypatch, decoded, disk):
    source, temporary = clip(tmp_path / "in.mp4", 40, 260), spool.tempfile.TemporaryFile
    denoise_file(source, tmp_path / "roomy.mkv", workers=1, **OPTIONS)
    if disk == "filling up":
        files = SimpleNamespace(TemporaryFile=lambda **options: _FullFile(temporary(**options)))
        monkeypatch.setattr(spool, "tempfile", files)
    else:
        monkeypatch.setattr(spool, "_SHARE_OF_FREE_SPACE", 0)
    decoded.clear()
    denoise_file(source, tmp_path / "tight.mkv", workers=4, **OPTIONS)
    np.testing.assert_array_equal(read(tmp_path / "tight.mkv"), read(tmp_path / "roomy.mkv"))
    assert 2 * 260 - _RECENT_FRAMES <= decoded.total() < 4 * 260


def test_without_room_for_the_spool_a_block_is_read_out_of_order_at_no_cost(tmp_path, monkeypatch):
    monkeypatch.setattr(spool, "_SHARE_OF_FREE_SPACE", 0)
    source = open_source(clip(tmp_path / "in.mp4", 40, 64))
    kept = FrameCache(source, source.frames, tmp_path, 1)
    kept.keep_from(0)
    starts, read = [], type(source).read
    monkeypatch.setattr(type(source), "read", lambda self, start, stop: starts.append(start) or read(self, start, stop))
    order = [start + offset for start in range(0, 64, 8) for offset in (4, 0, 1, 2, 3, 5, 6, 7)]
    assert [kept[index].index for index in order] == order
    assert starts == [0]
    kept.close()


@pytest.mark.parametrize("codec", ["libx264", "libx265"])
def test_threads_of_the_decoder_change_neither_pixels_nor_where_damage_is_found(tmp_path, codec):
    def pictures(path, threads):
        source, found = open_source(path), []
        kept = FrameCache(source, source.frames, tmp_path, threads)
        try:
            found.extend(b"".join(map(np.ndarray.tobytes, kept[index].samples)) for index in range(source.frames))
        except InputError as error:
            found.append(str(error))
        kept.close()
        return found

    path = clip(tmp_path / "in.mkv", 20, 60, codec)
    assert pictures(path, 4) == pictures(path, 1)
    content = bytearray(path.read_bytes())
    packet = max(open_source(path).stored(range(38, 45)), key=lambda one: len(one.data)).data
    start = content.index(packet)
    content[start + 6 : start + len(packet)] = bytes(len(packet) - 6)
    path.write_bytes(content)
    alone = pictures(path, 1)
    assert "damaged at frame" in alone[-1] and pictures(path, 4) == alone


@pytest.mark.parametrize("name", ["in.mp4", "in.ts"])
def test_threads_of_the_decoder_miss_no_damage_that_it_paints_over(tmp_path, name):
    def is_refused(source):
        try:
            list(source.read(0, source.frames))
        except InputError:
            return True
        return False

    def noise(index, pix_fmt, size):
        samples = np.random.default_rng(index).integers(100, 140, (size[1] * 3 // 2, size[0]), np.uint8)
        return av.VideoFrame.from_ndarray(samples, "yuv420p")

    path = write_clip(tmp_path / name, "libx264", count=16, frame_of=noise, size=(160, 120), options={"crf": "16"})
    whole, refused = path.read_bytes(), 0
    for packet in list(open_source(path).stored(range(16)))[6:]:
        middle = packet.data[len(packet.data) // 2 :][:20]
        path.write_bytes(whole.replace(middle, np.random.default_rng(packet.number).bytes(20)))
        source = open_source(path)
        refused += (alone := is_refused(source))
        assert {is_refused(source.on_threads(threads)) for threads in (2, 3, 8, 12) * 3} == {alone}
    assert refused > 2


@pytest.mark.parametrize("name", ["in.mp4", "in.ts"])
def test_a_sound_file_is_never_decoded_again_on_one_thread(tmp_path, monkeypatch, name):
    source, threads, decode = open_source(clip(tmp_path / name, 20, 50)).on_threads(12), [], Decoder.decode
    monkeypatch.setattr(Decoder, "decode", lambda one, *rest: threads.append(one.threads) or decode(one, *rest))
    for start, stop in ((0, 50), (0, 1), (17, 31), (49, 50)):
        assert [picture.index for picture in source.read(start, stop)] == list(range(start, stop))
    assert threads == [12] * 4


def test_no_more_threads_work_at_once_than_were_asked_for(tmp_path, monkeypatch):
    lock, busy, most = threading.Lock(), [0], [0]

    def counted(function):
        def call(*arguments):
            with lock:
                busy[0] += 1
                most[0] = max(most[0], busy[0])
            threading.Event().wait(0.001)
            with lock:
                busy[0] -= 1
            return function(*arguments)

        return call

    monkeypatch.setattr(stages.Mean, "run", counted(stages.Mean.run))
    monkeypatch.setattr(SegmentEncoder, "write", counted(SegmentEncoder.write))
    denoise_file(clip(tmp_path / "in.mp4", count=250), tmp_path / "out.mkv", workers=2, **OPTIONS)
    assert most[0] == 2


def test_reading_ahead_in_the_analysis_changes_neither_the_result_nor_an_error(tmp_path):
    source, options = clip(tmp_path / "in.mkv", 20, 60), OPTIONS | {"sigma": None}
    one, many = (denoise_file(source, tmp_path / f"{n}.mkv", workers=n, **options) for n in (1, 4))
    np.testing.assert_array_equal(read(one.output), read(many.output))
    assert one.noise == many.noise and min(many.timings.values()) >= 0
    packet = max(open_source(source).stored(range(38, 45)), key=lambda each: len(each.data)).data
    source.write_bytes(source.read_bytes().replace(packet, packet[:6] + bytes(len(packet) - 6)))
    with pytest.raises(InputError, match="damaged at frame"):
        denoise_file(source, tmp_path / "out.mkv", workers=4, **options)
