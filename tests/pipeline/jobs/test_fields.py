import io
import sys

import av
import numpy as np
import pytest

from tests.video.clips import decoded, everything, stored, write_clip
from tests.video.format.test_combing import COLUMNS, ROWS, on_tape, woven
from vdenoise import ConfigError, denoise_file
from vdenoise.pipeline.clip.series import series_of
from vdenoise.video import open_source
from vdenoise.video.format.stream_info import BOTTOM_FIRST, PROGRESSIVE, TOP_FIRST, field_order_of

BOX = {"sigma": 5, "config": {"stages": [{"box": {"radius": 1}}]}, "overwrite": True}


def capture(path, codec="ffv1", *, lag=1, count=18, **extra):
    lumas = list(on_tape(woven([(2 * frame, 2 * frame + lag) for frame in range(count)]), 6))

    def frame_of(index, pix_fmt, _):
        return av.VideoFrame.from_ndarray(lumas[index].clip(0, 255).astype(np.uint8), "gray").reformat(format=pix_fmt)

    return write_clip(path, codec, count=count, size=(COLUMNS, ROWS), frame_of=frame_of, **extra)


def result(source, **options):
    denoise_file(source, output := source.with_name("out.mkv"), lossless=True, **BOX, **options)
    return stored(everything(output)), open_source(output).info


@pytest.mark.parametrize(("lag", "name"), [(1, "tff"), (-1, "bff")])
def test_unflagged_fields_are_filtered_as_flagged_ones_are(tmp_path, caplog, lag, name):
    expected, _ = result(capture(tmp_path / "flagged.mkv", lag=lag, fields=name))
    assert "looks interlaced" not in caplog.text
    pictures, info = result(source := capture(tmp_path / "in.avi", lag=lag))
    assert pictures == expected and not info.interlaced
    assert "looks interlaced" in caplog.text and f"--field-order {name}" in caplog.text
    pictures, info = result(source, field_order=name)
    assert pictures == expected and info.interlaced and info.top_first == (name == "tff")
    whole, info = result(tmp_path / "flagged.mkv", field_order="progressive")
    assert whole == result(source, field_order="progressive")[0] != expected and not info.interlaced


@pytest.mark.parametrize("count", [8, 20])
def test_fields_are_found_in_a_pipe(tmp_path, monkeypatch, count):
    expected, _ = result(capture(tmp_path / "in.y4m", "rawvideo", count=count), start=1)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO((tmp_path / "in.y4m").read_bytes())))
    denoise_file("-", tmp_path / "piped.mkv", lossless=True, start=1, **BOX)
    assert (
        stored(everything(tmp_path / "piped.mkv"))
        == expected
        != result(tmp_path / "in.y4m", start=1, field_order="progressive")[0]
    )


def test_progressive_video_gets_no_notice(tmp_path, caplog):
    source = capture(tmp_path / "in.avi", lag=0)
    assert result(source)[0] == result(source, field_order="progressive")[0]
    assert "interlaced" not in caplog.text
    with pytest.raises(ConfigError, match="tff"):
        result(source, field_order="upper")


def joined(folder, parts):
    """MPEG-2 of so many frames with each field order."""
    contents = b""
    for count, order in parts:
        flags = {"fields": order, "options": {"flags": "+ildct+ilme"}} if order else {}
        contents += write_clip(folder / "part.m2v", "mpeg2video", count=count, size=(32, 32), **flags).read_bytes()
    (folder / "in.m2v").write_bytes(contents)
    return folder / "in.m2v"


@pytest.mark.parametrize(
    ("parts", "runs"),
    [
        ([(25, None), (50, "tff")], [(25, False), (50, True)]),
        ([(130, "bff"), (170, None), (61, "bff")], [(130, True), (170, False), (61, True)]),
        ([(20, "tff"), (3, None), (20, "bff")], [(23, True), (20, True)]),
        ([(4, None), (20, "tff"), (3, "bff"), (20, "tff")], [(47, True)]),
    ],
)
def test_flags_that_change_are_followed_to_the_frame(tmp_path, caplog, parts, runs):
    source = open_source(joined(tmp_path, parts))
    assert [(len(each.frames), each.interlaced) for each in series_of(source, source.frame_range())] == runs
    assert source.interlaced and "the flags change" in caplog.text


@pytest.mark.parametrize("name", ["out.mpg", "out.mp4"])
def test_interlaced_frames_keep_their_order(tmp_path, name):
    denoise_file(source := joined(tmp_path, [(14, None), (14, "tff"), (14, "bff")]), tmp_path / name, **BOX)
    assert list(map(field_order_of, decoded(tmp_path / name)))[14:] == [TOP_FIRST] * 14 + [BOTTOM_FIRST] * 14
    source = joined(tmp_path, [(14, "tff"), (20, None)])
    denoise_file(source, tmp_path / name, start=14, **BOX)
    assert set(map(field_order_of, decoded(tmp_path / name))) == {PROGRESSIVE}
