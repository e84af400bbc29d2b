import io
import sys
from fractions import Fraction
from pathlib import Path

import pytest

from tests.video.clips import contents, decoded, everything, run_job, sent, stored, write_clip
from vdenoise.errors import InputError
from vdenoise.video import UNKNOWN_END, SegmentEncoder, Stitcher, open_source, plan_output

HEADER = b"YUV4MPEG2 W6 H4 F30000:1001 It A40:33 C420mpeg2 XCOLORRANGE=FULL\n"


def y4m(count):
    return HEADER + b"".join(b"FRAME\n" + bytes(range(index, index + 36)) for index in range(count))


def pipe_in(monkeypatch, data):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))


def test_a_pipe_is_taken_and_given_a_stretch_at_a_time(monkeypatch, tmp_path, capsysbinary):
    pipe_in(monkeypatch, y4m(10))
    source = open_source("-")
    plan, start, written = plan_output(source, "-"), 0, b""
    assert (source.growing, source.interlaced, source.rate) == (True, True, Fraction(30000, 1001))
    assert plan.frames == range(UNKNOWN_END)
    with Stitcher(plan, source) as stitcher:
        while (stop := source.extend(start + 4)) > start:
            assert sys.stdin.buffer.tell() == len(y4m(stop))
            assert len(list(Path(source.spool.name).iterdir())) <= 4
            with SegmentEncoder(plan.encoding, tmp_path / "segment") as encoder:
                for picture in sent(source.piece(start, stop)).read(start, stop):
                    encoder.write(picture)
            stitcher.add(tmp_path / "segment", range(start, stop))
            written += capsysbinary.readouterr().out
            assert written == y4m(stop)
            source.release(start := stop)
    source.close()
    assert (source.frames, source.growing) == (10, False)
    assert not Path(source.spool.name).exists()


def test_a_cut_pipe_is_an_error_unless_salvaged(monkeypatch):
    pipe_in(monkeypatch, y4m(5)[:-3])
    source = open_source("-")
    with pytest.raises(InputError, match="cut short or damaged at frame 4"):
        source.extend(9)
    source.close()
    pipe_in(monkeypatch, y4m(5)[:-3])
    source = open_source("-", salvage=True)
    assert source.extend(9) == 4
    assert source.notices[0].startswith("salvaged 4 frames")
    source.close()


@pytest.mark.parametrize(("data", "words"), [(b"", "is empty"), (b"\0\0\0 ftypisom", "is not y4m")])
def test_only_y4m_can_be_piped_in(monkeypatch, data, words):
    pipe_in(monkeypatch, data)
    with pytest.raises(InputError, match=words):
        open_source("-")


@pytest.mark.parametrize("pix_fmt", ["yuv420p", "yuv422p10le", "yuv444p16le", "yuv411p", "gray", "gray12le"])
def test_ffmpeg_reads_our_y4m(tmp_path, pix_fmt):
    source = write_clip(tmp_path / "in.mkv", "ffv1", pix_fmt, count=4, size=(34, 17))
    run_job(source, tmp_path / "out.y4m")
    assert [contents(frame) for frame in decoded(tmp_path / "out.y4m")] == [
        contents(frame) for frame in decoded(source)
    ]
    assert stored(everything(tmp_path / "out.y4m")) == stored(everything(source))


def test_what_y4m_cannot_hold_is_announced(tmp_path):
    uneven = [Fraction(time, 1000) for time in (0, 40, 200, 210)]
    source = write_clip(tmp_path / "in.mkv", "ffv1", "bgr0", times=uneven, audio="flac")
    notices = "\n".join(run_job(source, tmp_path / "out.y4m").notices)
    assert "bgr0 becomes yuv444p" in notices
    assert "variable frame rate is lost" in notices
    assert "audio stream 1 (flac) is dropped" in notices
