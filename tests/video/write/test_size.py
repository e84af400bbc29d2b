"""The default quality follows the source's size."""

from dataclasses import replace
from functools import cache
from itertools import pairwise

import av
import numpy as np
import pytest

from tests.video.clips import everything, moving_frame, psnr, run_job, times, write_clip
from vdenoise.errors import OutputError
from vdenoise.video import OutputOptions, open_source, plan_output, segment_encoder
from vdenoise.video.write.dials import Dial
from vdenoise.video.write.fitting import best_step, next_step
from vdenoise.video.write.sizing import SizeLimit

CRF = Dial(("crf",), tuple(np.arange(7, 45.5, 0.5)), 6, 1.0)


@cache
def noisy_frame(index, pix_fmt, size):
    rgb = moving_frame(index, "rgb24", size).to_ndarray()
    noise = np.random.default_rng(index).normal(0, 9, (*rgb.shape[:2], 1))
    return av.VideoFrame.from_ndarray(np.clip(rgb + noise, 0, 255).astype(np.uint8), "rgb24").reformat(format=pix_fmt)


def noisy_clip(path, codec="libx264", options=None, **keywords):
    keywords = {"count": 24, "size": (128, 96), "frame_of": noisy_frame} | keywords
    return write_clip(path, codec, options=options or {"crf": "24"}, **keywords)


def growth(source, output):
    return output.stat().st_size / source.stat().st_size


@pytest.mark.parametrize(
    ("name", "codec", "options", "suffix"),
    [
        ("in.mp4", "libx264", {"crf": "24"}, ".mp4"),
        ("in.mp4", "libx264", {"crf": "20"}, ".webm"),
        ("in.mp4", "libx264", {"crf": "16"}, ".ts"),
        ("in.mov", "libx265", {"crf": "22", "preset": "ultrafast"}, ".mov"),
        ("in.mkv", "libsvtav1", {"crf": "25"}, ".mkv"),
        ("in.webm", "libvpx-vp9", {"crf": "30", "b": "0", "cpu-used": "6"}, ".webm"),
        ("in.webm", "libvpx", {"b": "200k"}, ".webm"),
        ("in.mpg", "mpeg2video", {"qmin": "5", "qmax": "5"}, ".mpg"),
        ("in.avi", "mpeg4", {"qmin": "5", "qmax": "5"}, ".avi"),
        ("in.avi", "mpeg4", {"qmin": "5", "qmax": "5"}, ".mp4"),
    ],
)
def test_the_output_is_about_the_source_s_size_and_as_good_as_that_allows(tmp_path, name, codec, options, suffix):
    source, output = noisy_clip(tmp_path / name, codec, options), tmp_path / f"out{suffix}"
    run_job(source, output, segments=2, denoised=True)
    assert 0.65 < growth(source, output) <= 1.1
    assert psnr(source, output) > 31
    assert np.diff(times(output)) == pytest.approx([0.04] * 23)


def test_converted_sound_is_paid_for(tmp_path):
    source = noisy_clip(tmp_path / "in.mp4", audio="aac")
    run_job(source, tmp_path / "out.webm", segments=1, denoised=True)
    assert growth(source, tmp_path / "out.webm") <= 1.1


def test_a_transport_stream_pays_for_its_packaging(tmp_path):
    source = noisy_clip(tmp_path / "in.ts", options={"crf": "18"}, audio="aac")
    run_job(source, tmp_path / "out.ts", segments=1, denoised=True)
    assert 0.8 < growth(source, tmp_path / "out.ts") <= 1.1


def test_a_generous_source_gets_the_finest_quality_and_a_smaller_file(tmp_path):
    source, output = noisy_clip(tmp_path / "in.mp4", options={"crf": "1"}), tmp_path / "out.mp4"
    run_job(source, output, segments=1, denoised=True)
    assert growth(source, output) < 0.9 and b"crf=7.0" in output.read_bytes()


@pytest.mark.parametrize(
    "options",
    [
        {"crf": 12},
        {"lossless": True},
        {"codec": "mpeg2video"},
        {"encoder_options": {"b": "3M"}},
        {"encoder_options": {"x264-params": "crf=10"}},
    ],
)
def test_what_the_user_sets_is_not_limited(tmp_path, options):
    source = open_source(noisy_clip(tmp_path / "in.mp4", count=2))
    plans = [plan_output(source, tmp_path / "out.mkv", OutputOptions(**options), denoised=each) for each in (0, 1)]
    assert plans[0] == plans[1]


def test_a_preset_of_the_user_s_stays_within_the_limit(tmp_path):
    source = open_source(noisy_clip(tmp_path / "in.mp4", options={"crf": "40"}))
    options = OutputOptions(encoder_options={"preset": "slow"})
    plan = plan_output(source, tmp_path / "out.mp4", options, denoised=True)
    assert plan.limit and plan.encoding.options["preset"] == "slow"
    assert plan.identity != replace(plan, limit=None).identity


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
    assert open_source(output).traits.profile == open_source(source).traits.profile
    assert growth(source, output) <= 1.1


def test_the_limits_of_all_segments_add_up_whatever_the_cut():
    sizes = np.random.default_rng(0).integers(500, 1500, 1000)
    sizes[::250], sizes[500:] = 20_000, 3 * sizes[500:]
    limit = SizeLimit.of(CRF, sizes, range(0, 1000, 250), 1.0)
    parts = [limit.bytes_for(range(*ends)) for ends in pairwise([0, 100, 200, 333, 500, 1000])]
    assert sum(parts) == pytest.approx(sizes.sum(), rel=0.001)
    assert parts[0] == pytest.approx(parts[1], rel=0.1)  # Only the first has one of the source's keyframes.
    assert parts[-1] > 2.5 * sum(parts[:-1])


def test_a_still_picture_may_spend_a_keyframe_on_each_segment():
    assert SizeLimit.of(CRF, [80_000] + [20] * 999, [0], 1.0).bytes_for(range(500, 600)) == 60_000


@pytest.mark.parametrize("per_halving", [3, 6, 12])
@pytest.mark.parametrize("first", [0, 30, 76])
@pytest.mark.parametrize("most", [200_000, 400_000, 2_000_000])
def test_the_search_ends_soon_and_just_under_the_limit(per_halving, first, most):
    sizes, step = {}, first
    while step is not None:
        sizes[step] = round(1e6 / 2 ** (step / 2 / per_halving))
        step = next_step(CRF, sizes, most)
    best = best_step(sizes, most)
    assert len(sizes) <= 5 and sizes[best] <= most and (best == 0 or sizes[best] > 0.72 * most)


def test_a_fitted_segment_is_always_the_same_bytes_and_a_failed_one_leaves_nothing(tmp_path):
    path = noisy_clip(tmp_path / "in.mp4")
    plan = plan_output(open_source(path), tmp_path / "out.mp4", denoised=True)
    for name in "ab":
        with segment_encoder(plan, tmp_path / name) as encoder:
            for picture in everything(path)[5:]:
                encoder.write(picture)
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()
    with pytest.raises(OutputError, match="stop"), segment_encoder(plan, tmp_path / "c") as encoder:
        encoder.write(picture)
        raise OutputError("stop")
    assert sorted(each.name for each in tmp_path.iterdir()) == ["a", "b", "in.mp4"]
