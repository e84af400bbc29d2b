"""The default quality, and the notices about a file that outgrows its source."""

import re
from functools import cache

import av
import cv2
import numpy as np
import pytest

from tests.video.clips import everything, run_job, times, write_clip
from vdenoise import denoise_file
from vdenoise.video import OutputOptions, growth_notice, open_source, plan_output

SIZE = (128, 96)


@cache
def texture():
    blurred = cv2.GaussianBlur(np.random.default_rng(0).normal(size=(160, 256)), (0, 0), 1.5)
    return np.float32(128 + 30 * blurred / blurred.std())


def gray_frame(luma, pix_fmt):
    samples = np.vstack([np.clip(np.rint(luma), 0, 255), np.full((len(luma) // 2, luma.shape[1]), 128)])
    return av.VideoFrame.from_ndarray(samples.astype(np.uint8), "yuv420p").reformat(format=pix_fmt)


def panning(index, pix_fmt, size):
    return gray_frame(cv2.getRectSubPix(texture(), size, (70 + 0.7 * index, 60 + 0.3 * index)), pix_fmt)


def fading_title(index, pix_fmt, size):
    title = cv2.putText(np.zeros(size[::-1], np.uint8), "Title", (10, 60), cv2.FONT_HERSHEY_SIMPLEX, 1.4, 210, 2)
    return gray_frame(16 + title * min(index / 12, 1), pix_fmt)


def clip(path, crf, codec="libx264", **keywords):
    keywords = {"count": 34, "size": SIZE, "frame_of": panning} | keywords
    return write_clip(path, codec, options={"crf": str(crf)}, **keywords)


def planned(source, name="out.mp4", **options):
    return plan_output(open_source(source), source.with_name(name), OutputOptions(**options), denoised=True)


def frame_psnrs(first, second):
    pairs = zip(everything(first), everything(second), strict=True)
    errors = np.array([np.mean((one.planes()[0] - other.planes()[0]) ** 2) for one, other in pairs])
    return 10 * np.log10(255**2 / np.maximum(errors, 1e-3))


def growth(source, output):
    return output.stat().st_size / source.stat().st_size


@pytest.mark.parametrize(
    ("codec", "floor"),
    [("h264", 45), ("hevc", 45), ("av1", 45), ("vp9", 45), ("vp8", 45), ("mpeg2video", 42), ("mpeg4", 42)],
)
def test_every_frame_is_fine_and_a_segment_s_border_makes_no_step(tmp_path, codec, floor):
    source, output = clip(tmp_path / "in.mp4", 1), tmp_path / "out.mkv"
    run_job(source, output, segments=2, denoised=True, codec=codec)
    psnrs = frame_psnrs(source, output)
    assert psnrs.min() > floor
    assert abs(psnrs[17:21].mean() - psnrs[13:17].mean()) < 1
    assert np.diff(times(output)) == pytest.approx([0.04] * 33)


def test_a_title_that_fades_in_is_clean_in_its_worst_frame(tmp_path):
    source, output = clip(tmp_path / "in.mp4", 23, frame_of=fading_title), tmp_path / "out.mp4"
    run_job(source, output, denoised=True)
    assert frame_psnrs(source, output).min() > 45


def test_the_quantiser_follows_the_source_s_and_is_the_same_for_any_part(tmp_path):
    lossless = write_clip(tmp_path / "in.mkv", "ffv1", count=2)
    fine, crushed = clip(tmp_path / "fine.mp4", 14), clip(tmp_path / "crushed.mp4", 36)
    assert [planned(each).summary for each in (lossless, fine, crushed)] == [
        f"h264 yuv420p, qp {n}" for n in (10, 12, 18)
    ]
    part = plan_output(open_source(crushed), tmp_path / "out.mp4", frames=range(5, 9), denoised=True)
    assert part.identity == planned(crushed).identity


def test_ten_bits_are_encoded_a_little_finer_than_eight(tmp_path):
    source, sizes = clip(tmp_path / "in.mp4", 1, count=9), []
    for pix_fmt in ("yuv420p", "yuv420p10le"):
        run_job(source, output := tmp_path / f"{pix_fmt}.mkv", segments=1, denoised=True, pix_fmt=pix_fmt)
        sizes.append(output.stat().st_size)
    assert 1 < sizes[1] / sizes[0] < 1.5


@pytest.mark.parametrize(
    "options",
    [
        {"crf": 12},
        {"lossless": True},
        {"encoder_options": {"b": "3M"}},
        {"encoder_options": {"aq-mode": "3"}},
        {"encoder_options": {"x264-params": "keyint=9:crf=10"}},
        {"encoder_options": {"maxrate": "1M", "bufsize": "1M"}},
    ],
)
def test_the_user_s_rate_control_is_left_as_it_is(tmp_path, options):
    source = open_source(clip(tmp_path / "in.mp4", 24, count=2))
    plans = [plan_output(source, tmp_path / "out.mkv", OutputOptions(**options), denoised=each) for each in (0, 1)]
    assert plans[0] == plans[1]


def test_other_options_of_the_user_s_override_the_tuning(tmp_path):
    given = {"preset": "slow", "b_strategy": "2"}
    options = planned(clip(tmp_path / "in.mp4", 1, count=2), encoder_options=given).encoding.options
    assert options.items() >= given.items() and "qp" in options and "trellis" not in options


@pytest.mark.parametrize(
    ("codec", "pix_fmt", "size", "options"),
    [
        *(("prores_ks", "yuv422p10le", (64, 48), {"profile": name}) for name in ("proxy", "lt", "standard", "hq")),
        ("prores_ks", "yuv444p10le", (64, 48), {"profile": "4444xq"}),
        *(("dnxhd", "yuv422p", (256, 128), {"profile": f"dnxhr_{name}"}) for name in ("lb", "sq", "hq")),
        ("dnxhd", "yuv422p", (1280, 720), {"b": "60M"}),
    ],
)
def test_an_editing_codec_keeps_its_profile(tmp_path, codec, pix_fmt, size, options):
    source = write_clip(tmp_path / "in.mov", codec, pix_fmt, count=1, size=size, options=options)
    run_job(source, output := tmp_path / "out.mov", denoised=True)
    assert open_source(output).info.profile == open_source(source).info.profile
    assert growth(source, output) <= 1.1


@pytest.mark.parametrize("codec", ["h264", "vp8"])
def test_the_crf_that_a_notice_names_gives_about_the_source_s_size(tmp_path, codec):
    source, output = clip(tmp_path / "in.mp4", 26, count=68), tmp_path / "out.mkv"
    forecast = plan_output(open_source(source), output, OutputOptions(codec), denoised=True, segments=1).notices[-1]
    plan = run_job(source, output, segments=1, denoised=True, codec=codec)
    sizes = source.stat().st_size, output.stat().st_size
    for notice in (forecast, growth_notice(plan, *sizes)):
        assert "larger than its source" in notice
        crf = int(re.search(r"--crf (\d+)", notice)[1])
        run_job(source, output, segments=1, denoised=True, codec=codec, crf=crf, overwrite=True)
        assert 0.6 < growth(source, output) <= 1.03


def test_a_run_says_before_and_after_that_its_output_is_larger(tmp_path, caplog):
    denoise_file(clip(tmp_path / "in.mp4", 30), tmp_path / "out.mp4", config={"stages": ["box"]}, strength=0)
    before, after = (line for line in caplog.messages if "--crf" in line)
    assert "will probably be larger" in before and "is larger" in after


def test_no_crf_is_named_where_there_is_none_or_the_file_is_smaller(tmp_path):
    source = clip(tmp_path / "in.mp4", 4, count=3)
    assert not plan_output(open_source(source), tmp_path / "out.mp4", denoised=True, segments=1).notices
    assert growth_notice(planned(source), 1000, 999) == ""
    assert growth_notice(planned(source, lossless=True), 1000, 3000) == ""
    assert growth_notice(planned(source, "out.mpg"), 1000, 3000) == "the output is larger than its source (3.0 times)"
