import errno
import re
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from tests.pipeline.processes import ROOT
from tests.systems import posix_only
from tests.video.clips import decoded, everything, psnr, run_job, times, write_clip
from vdenoise.errors import ConfigError, OutputError
from vdenoise.video import OutputOptions, SegmentEncoder, Stitcher, open_source, plan_output, write_video
from vdenoise.video.mux.containers import CONTAINERS


@pytest.fixture(scope="module")
def clip(tmp_path_factory):
    return write_clip(tmp_path_factory.mktemp("clip") / "in.mp4", size=(64, 64), audio="aac")


def encode(source, plan, path, frames):
    with SegmentEncoder(plan.encoding, path) as encoder:
        for picture in source.read(frames.start, frames.stop):
            encoder.write(picture)
    return path


@pytest.mark.parametrize(
    ("name", "codec", "pix_fmt", "size"),
    [
        ("in.mp4", "libx264", "yuv422p10le", (64, 48)),
        ("in.mov", "libx265", "yuv420p10le", (64, 48)),
        ("in.mp4", "libsvtav1", "yuv420p10le", (64, 64)),
        ("in.webm", "libvpx-vp9", "yuva420p", (65, 49)),
        ("in.webm", "libvpx", "yuv420p", (64, 48)),
        ("in.mov", "prores_ks", "yuv422p10le", (64, 48)),
        ("in.mov", "prores_ks", "yuva444p10le", (64, 48)),
        ("in.mov", "qtrle", "argb", (64, 48)),
        ("in.mov", "v210", "yuv422p10le", (96, 48)),
        ("in.mkv", "ffv1", "gbrp10le", (64, 48)),
        ("in.avi", "mjpeg", "yuvj422p", (64, 48)),
        ("in.avi", "mpeg4", "yuv420p", (64, 48)),
        ("in.avi", "utvideo", "yuv422p", (64, 48)),
        ("in.avi", "libx264", "yuv420p", (64, 48)),
        ("in.mpg", "mpeg2video", "yuv420p", (64, 48)),
        ("in.m2ts", "libx264", "yuv420p", (64, 48)),
    ],
)
def test_by_default_the_codec_and_the_pixel_format_stay(tmp_path, name, codec, pix_fmt, size):
    tags = {"color_range": 2} if "yuvj" in pix_fmt else {}
    source = write_clip(tmp_path / name, codec, pix_fmt, count=7, size=size, tags=tags)
    output = source.with_stem("out")
    run_job(source, output)
    before, after = open_source(source), open_source(output)
    assert (after.info.codec, after.layout, after.rate) == (before.info.codec, before.layout, 25)
    assert psnr(source, output) > 39.5


@pytest.mark.parametrize("codec", ["h264", "hevc", "av1", "vp9", "prores", "ffv1"])
@pytest.mark.parametrize("segments", [1, 5, 12])
def test_segments_of_any_length_join_in_every_codec(clip, tmp_path, codec, segments):
    output = tmp_path / ("out.mov" if codec == "prores" else "out.mkv" if codec == "ffv1" else "out.mp4")
    run_job(clip, output, codec=codec, segments=segments)
    assert times(output) == pytest.approx(times(clip))
    assert psnr(clip, output) > 38


@pytest.mark.skipif(sys.platform != "linux", reason="it sets the process's cores")
def test_a_segment_is_the_same_bytes_in_another_process_on_one_core(clip, tmp_path):
    script = """
import os, sys
from pathlib import Path
from tests.video.write.test_output import encode_in_each_codec
os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
encode_in_each_codec(sys.argv[1], Path(sys.argv[2]))
"""
    (tmp_path / "other").mkdir()
    command = [sys.executable, "-c", script, clip, tmp_path / "other"]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, check=True)
    assert result.stderr == b""
    for path in encode_in_each_codec(clip, tmp_path):
        assert path.read_bytes() == (tmp_path / "other" / path.name).read_bytes(), path.name


def encode_in_each_codec(clip, folder):
    source = open_source(clip)
    codecs = ("h264", "hevc", "av1", "vp9", "prores", "ffv1", "mpeg4")
    plans = {codec: plan_output(source, folder / "out.mkv", OutputOptions(codec=codec)) for codec in codecs}
    return [encode(source, plan, folder / codec, range(12)) for codec, plan in plans.items()]


@pytest.mark.parametrize("suffix", [".mp4", ".mov", ".mkv", ".webm", ".avi", ".nut", ".ts", ".mpg", ".flv", ".mxf"])
def test_every_codec_listed_for_a_container_can_be_written_to_it(tmp_path, suffix):
    source = write_clip(tmp_path / "in.mkv", "ffv1", count=2, size=(256, 128))
    container = CONTAINERS[suffix]
    for codec in sorted(
        {*container.lossy, *container.lossless, *container.also} - {"dvvideo", "rawvideo"}
    ):  # They are choosy.
        run_job(source, tmp_path / f"{codec}{suffix}", codec=codec)
        before, after = (everything(path)[1].rgb()[..., 1] for path in (source, tmp_path / f"{codec}{suffix}"))
        assert np.corrcoef(before.ravel(), after.ravel())[0, 1] > 0.988, codec


def test_crf_pixel_format_and_encoder_options_take_effect(clip, tmp_path):
    run_job(clip, tmp_path / "fine.mp4", crf=5, pix_fmt="yuv444p10le", encoder_options={"x264-params": "keyint=2"})
    run_job(clip, tmp_path / "coarse.mp4", crf=40)
    assert psnr(clip, tmp_path / "fine.mp4") > 40 > 26 > psnr(clip, tmp_path / "coarse.mp4")
    frames = decoded(tmp_path / "fine.mp4")
    assert frames[0].format.name == "yuv444p10le"
    assert [frame.key_frame for frame in frames] == [True, False] * 6


def test_an_odd_size_is_kept_by_widening_the_chroma(tmp_path):
    source = write_clip(tmp_path / "in.mkv", "ffv1", size=(65, 49))
    plan = run_job(source, tmp_path / "out.mp4")
    assert "yuv420p becomes yuv444p: h264 cannot hold it at 65x49" in plan.notices[-2]
    assert psnr(source, tmp_path / "out.mp4") > 35


@pytest.mark.parametrize(("suffix", "kept"), [(".mkv", True), (".mov", True), (".webm", True), (".mp4", False)])
def test_alpha_is_kept_where_a_codec_has_it(tmp_path, suffix, kept):
    source = write_clip(tmp_path / "in.nut", "rawvideo", "rgba", count=3)
    plan = run_job(source, tmp_path / f"out{suffix}")
    assert any("alpha channel is dropped" in notice for notice in plan.notices) != kept
    if kept:
        result = everything(tmp_path / f"out{suffix}")[-1]
        alpha = result.samples[-1] * (255 / (2**result.coding.layout.depth - 1))
        assert np.abs(alpha - everything(source)[-1].samples[-1]).mean() < 0.5


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("out.xyz", {}, "unknown extension '.xyz'"),
        ("out.mkvv", {}, "did you mean '.mkv'"),
        ("out", {}, "no extension"),
        ("missing/out.mp4", {}, "does not exist"),
        ("out.png", {}, "one image"),
        ("out.dv", {}, "only from another"),
        ("out.mp4", {"codec": "h246"}, "did you mean 'h264'"),
        ("out.webm", {"codec": "h264"}, "as h264"),
        ("out.y4m", {"codec": "h264"}, "does not apply"),
        ("out.mov", {"codec": "prores", "lossless": True}, "prores cannot be lossless"),
        ("out.mov", {"codec": "prores", "crf": 10}, "--crf does not apply to prores"),
        ("out.mp4", {"crf": 99}, "from 0 to 51"),
        ("out.mp4", {"crf": float("nan")}, "from 0 to 51"),
        ("out.mp4", {"crf": 10, "lossless": True}, "exclude each other"),
        ("out.mp4", {"pix_fmt": "yuv420p10lee"}, "did you mean 'yuv420p10le'"),
        ("out.mp4", {"pix_fmt": "pal8"}, "cannot be written"),
        ("out.mp4", {"pix_fmt": "yuv444p", "codec": "av1"}, "yuv444p as av1"),
        ("out.mp4", {"encoder_options": {"prest": "slow"}}, "did you mean 'preset'"),
        ("out.mp4", {"encoder_options": {"preset": "slwo"}}, "slwo"),
        ("out.mp4", {"encoder_options": {"x264-params": "nonsense=1"}}, "nonsense"),
        ("out.mp4", {"encoder_options": {"x265-params": "nonsense=1"}, "codec": "hevc"}, "nonsense"),
        ("out.mp4", {"encoder_options": {"qp": "30"}, "lossless": True}, "would not be exact"),
    ],
)
def test_an_impossible_output_is_refused_by_the_plan(clip, tmp_path, capfd, name, options, words):
    with pytest.raises((ConfigError, OutputError), match=words) as caught:
        plan_output(open_source(clip), tmp_path / name, OutputOptions(**options))
    assert "\n" not in str(caught.value)
    assert capfd.readouterr().err == ""
    assert not list(tmp_path.iterdir())


def test_the_input_is_never_overwritten_under_any_name(clip, tmp_path):
    link = Path.hardlink_to if sys.platform == "win32" else Path.symlink_to  # There only an administrator may.
    link(tmp_path / "soft.mp4", clip)
    (tmp_path / "hard.mp4").hardlink_to(clip)
    for path in (clip, tmp_path / "soft.mp4", tmp_path / "hard.mp4"):
        with pytest.raises(OutputError, match="is also an input"):
            run_job(clip, path, overwrite=True)


def test_an_output_is_replaced_only_when_asked_and_only_at_the_end(clip, tmp_path):
    output = tmp_path / "out.mp4"
    output.write_text("precious")
    with pytest.raises(OutputError, match="--overwrite"):
        run_job(clip, output)
    source = open_source(clip)
    plan = plan_output(source, output, OutputOptions(overwrite=True))
    with Stitcher(plan, source) as stitcher:
        stitcher.add(encode(source, plan, tmp_path / "segment", range(12)), range(12))
        assert output.read_text() == "precious"
    assert len(decoded(output)) == 12


@pytest.mark.parametrize("name", ["out.mp4", "out.y4m", "out%d.png"])
@pytest.mark.parametrize("fault", ["missing", "short", "long", "cut", "garbage"])
def test_wrong_segments_leave_nothing(clip, tmp_path, name, fault):
    source = open_source(clip)
    plan = plan_output(source, tmp_path / name, frames=range(8))
    segment = encode(source, plan, tmp_path / "segment", range({"short": 7, "long": 9, "missing": 4}.get(fault, 8)))
    if fault in ("cut", "garbage"):
        segment.write_bytes(segment.read_bytes()[: segment.stat().st_size // 2] if fault == "cut" else b"garbage")
    with pytest.raises(OutputError, match=r"damaged|missing"), Stitcher(plan, source) as stitcher:
        stitcher.add(segment, range(4 if fault == "missing" else 8))
    assert list(tmp_path.iterdir()) == [segment]


@posix_only
@pytest.mark.parametrize("name", ["out.mp4", "out.mkv", "out.y4m", "out%d.png"])
def test_a_write_that_fails_midway_leaves_nothing(clip, tmp_path, name):
    import resource

    source = open_source(clip)
    plan = plan_output(source, tmp_path / name, OutputOptions(crf=0 if name.endswith(("mp4", "mkv")) else None))
    segment = encode(source, plan, tmp_path / "segment", range(12))
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (3000, limits[1]))
    try:
        with pytest.raises(OutputError, match="cannot write"):
            encode(source, plan, tmp_path / "second", range(12))
        with pytest.raises(OutputError, match="cannot write") as caught, Stitcher(plan, source) as stitcher:
            stitcher.add(segment, range(12))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert caught.value.__cause__.errno == errno.EFBIG
    assert list(tmp_path.iterdir()) == [segment]


@pytest.mark.parametrize("shape", [(3, 17, 33), (3, 17, 33, 3)])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float32])
def test_arrays_are_written_and_read_back(tmp_path, shape, dtype):
    levels = np.random.default_rng(0).integers(0, 256, shape)
    frames = (levels * (257 if dtype == np.uint16 else 1)).astype(dtype)
    write_video(tmp_path / "out.mkv", frames, rate=29.97, options=OutputOptions(lossless=True))
    shown = np.array([picture.rgb() for picture in everything(tmp_path / "out.mkv")])
    assert np.abs(shown - levels.reshape(3, 17, 33, -1)).max() < 0.001
    assert open_source(tmp_path / "out.mkv").rate == Fraction(30000, 1001)
    write_video(tmp_path / "out.png", frames[:1])
    assert np.abs(everything(tmp_path / "out.png")[0].rgb() - shown[0]).max() < 0.001


@pytest.mark.parametrize(("codec", "name"), [("h264", "out.ts"), ("hevc", "out.mp4")])
def test_an_encoders_threads_give_the_same_bytes_and_segments_that_join(tmp_path, codec, name):
    source = open_source(write_clip(tmp_path / "in.mkv", "mjpeg", "yuvj420p", count=6, size=(1280, 720)))
    plan, halves = plan_output(source, tmp_path / name, OutputOptions(codec=codec)), (range(4), range(4, 6))
    assert re.search("'threads': '3'|pools=3", str(plan.encoding.options))
    first, second = (encode(source, plan, tmp_path / f"{half.start}", half) for half in halves)
    assert encode(source, plan, tmp_path / "again", halves[0]).read_bytes() == first.read_bytes()
    with Stitcher(plan, source) as stitcher:
        stitcher.add(first, halves[0])
        stitcher.add(second, halves[1])
    for before, after in zip(source.read(0, 6), open_source(tmp_path / name).read(0, 6), strict=True):
        assert np.abs(before.rgb() - after.rgb()).mean() < 2.5
    capped = OutputOptions(codec=codec, encoder_options={"maxrate": "5M", "bufsize": "5M"}, overwrite=True)
    assert not re.search("'threads'|pools=3", str(plan_output(source, tmp_path / name, capped).encoding.options))
