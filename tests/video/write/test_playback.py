"""An .mp4 or a .webm plays in browsers and on phones, or a notice gives the flags that make it so."""

from fractions import Fraction

import av
import pytest

from tests.video.cards import assert_in_step, flashes, write_card
from tests.video.clips import run_job, write_clip
from vdenoise.errors import ConfigError
from vdenoise.video import open_source


def advised(plan):
    """The options of the notices' advice."""
    words = " ".join(notice.partition("plays there, add ")[2] for notice in plan.notices).split()
    return {flag[2:].replace("-", "_"): value for flag, value in zip(words[::2], words[1::2], strict=True)}


def kind(path):
    info = open_source(path).info
    return info.codec, info.layout.name


def sound_codec(path):
    with av.open(path) as container:
        return container.streams.audio[0].codec_context.codec.canonical_name


@pytest.mark.parametrize(
    ("name", "codec", "pix_fmt", "keywords", "suffix", "playing"),
    [
        ("in.avi", "mjpeg", "yuvj422p", {"tags": {"color_range": 2}}, ".mp4", ("h264", "yuv420p")),
        ("in.mp4", "libx264", "yuv420p10le", {}, ".mp4", ("h264", "yuv420p")),
        ("in.mov", "prores_ks", "yuv422p10le", {}, ".m4v", ("h264", "yuv420p")),
        ("in.mkv", "ffv1", "bgr0", {}, ".mp4", ("h264", "yuv420p")),
        ("in.mkv", "ffv1", "yuv444p", {}, ".webm", ("vp9", "yuv420p")),
        ("in.mkv", "ffv1", "yuv420p", {"size": (65, 49)}, ".mp4", ("vp9", "yuv420p")),
        ("in.mov", "libx265", "yuv420p", {}, ".mp4", ("h264", "yuv420p")),
        ("in.mov", "libx265", "yuv420p10le", {"tags": {"color_trc": 18}}, ".mp4", ("av1", "yuv420p10le")),
    ],
)
def test_a_notice_gives_flags_that_work(tmp_path, name, codec, pix_fmt, keywords, suffix, playing):
    source = write_clip(tmp_path / name, codec, pix_fmt, count=4, **{"size": (64, 64)} | keywords)
    flags = advised(run_job(source, tmp_path / f"kept{suffix}", segments=1))
    assert flags and not advised(run_job(source, tmp_path / f"plays{suffix}", segments=1, **flags))
    assert kind(tmp_path / f"plays{suffix}") == playing
    assert not advised(run_job(source, tmp_path / "other.mkv", segments=1))


@pytest.mark.parametrize(
    ("name", "codec", "pix_fmt", "written"),
    [
        ("in.avi", "mpeg4", "yuv420p", ("h264", "yuv420p")),
        ("in.mpg", "mpeg2video", "yuv420p", ("h264", "yuv420p")),
        ("in.mkv", "ffv1", "gray", ("h264", "yuv420p")),
        ("in.mkv", "ffv1", "yuv420p10le", ("hevc", "yuv420p10le")),
    ],
)
def test_what_plays_is_chosen_where_it_loses_nothing(tmp_path, name, codec, pix_fmt, written):
    run_job(write_clip(tmp_path / name, codec, pix_fmt, count=2), tmp_path / "out.mp4", segments=1)
    assert kind(tmp_path / "out.mp4") == written


@pytest.mark.parametrize("sound", ["pcm_s24le", "pcm_s16be", "pcm_f32le", "pcm_mulaw"])
def test_a_camera_s_sound_becomes_aac_in_mp4_and_stays_in_mov(tmp_path, sound):
    source = write_card(tmp_path / "in.mov", sound=sound)
    for name, options, codec in [("a.mp4", {}, "aac"), ("b.mp4", {"lossless": True}, "alac"), ("c.mov", {}, sound)]:
        run_job(source, tmp_path / name, segments=1, **options)
        assert sound_codec(tmp_path / name) == codec
    assert_in_step(tmp_path / "a.mp4", len(flashes(source)))


def test_compressed_sound_that_browsers_lack_is_kept_with_a_notice(tmp_path):
    source = write_clip(tmp_path / "in.mkv", count=4, audio="ac3")
    flags = advised(run_job(source, tmp_path / "kept.mp4"))
    assert not run_job(source, tmp_path / "plays.mp4", **flags).notices
    assert not run_job(source, tmp_path / "asked.mp4", audio_codec="Copy").notices
    assert [sound_codec(tmp_path / f"{name}.mp4") for name in ("kept", "plays", "asked")] == ["ac3", "aac", "ac3"]
    with pytest.raises(ConfigError, match="choose from opus"):
        run_job(source, tmp_path / "out.webm", **flags)


@pytest.mark.parametrize(("size", "shown"), [((160, 120), (213, 120)), ((40, 30), (160, 90)), ((48, 36), (64, 36))])
def test_a_webm_has_its_display_size_in_pixels(tmp_path, size, shown):
    source = write_clip(tmp_path / "in.mp4", count=2, size=size, tags={"sample_aspect_ratio": Fraction(4, 3)})
    plan = run_job(source, tmp_path / "out.webm", segments=1)
    header = (tmp_path / "out.webm").read_bytes()[:700]
    assert b"\x54\xb0\x81%c\x54\xba\x81%c" % shown in header and b"\x54\xb2\x81" not in header
    assert not any("aspect" in notice for notice in plan.notices)
