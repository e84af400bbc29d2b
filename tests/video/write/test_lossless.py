from itertools import product

import av
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.video.clips import contents, decoded, everything, psnr, run_job, write_clip
from vdenoise.errors import OutputError
from vdenoise.video import open_source
from vdenoise.video.format.colour import FULL, LIMITED
from vdenoise.video.format.layout import layout_of

PLANAR = [
    *(f"yuv{chroma}p" for chroma in (420, 422, 444, 411, 410, 440)),
    *("yuv420p9le", "yuv420p10le", "yuv422p10le", "yuv422p10be", "yuv444p12le", "yuv420p14le", "yuv444p16le"),
    *("gray", "gray10le", "gray12le", "gray16le", "gray16be", "gbrp", "gbrp10le", "gbrp12le", "gbrp16le"),
    *("yuva420p", "yuva444p10le", "yuva422p16le", "gbrap", "gbrap12le"),
]
PACKED = ["nv12", "nv21", "yuyv422", "uyvy422", "rgb24", "bgr24", "bgr0", "rgba", "argb", "rgb48be", "rgba64le", "ya8"]


def random_frame(index, pix_fmt, size):
    """Every value that the format can hold is as likely as any other."""
    frame, layout, generator = av.VideoFrame(*size, pix_fmt), layout_of(pix_fmt), np.random.default_rng(index)
    shapes = layout.channel_shapes(*size)
    if layout.is_float:
        layout.pack([generator.normal(0.5, 1, shape).astype(layout.dtype) for shape in shapes], frame)
    else:
        layout.pack([generator.integers(0, 2**layout.depth, shape).astype(layout.dtype) for shape in shapes], frame)
    return frame


def assert_same_samples(first, second):
    before, after = everything(first), everything(second)
    assert len(before) == len(after)
    for old, new in zip(before, after, strict=True):
        assert old.coding.full_range == new.coding.full_range
        assert all(np.array_equal(a, b) for a, b in zip(old.samples, new.samples, strict=True))


def raw_clip(folder, pix_fmt, size, count=3):
    return write_clip(folder / "in.nut", "rawvideo", pix_fmt, count=count, size=size, frame_of=random_frame)


@pytest.mark.parametrize("pix_fmt", PLANAR + PACKED)
def test_every_pixel_format_comes_back_bit_for_bit(tmp_path, pix_fmt):
    source = raw_clip(tmp_path, pix_fmt, (34, 17) if "422" in pix_fmt else (33, 17))
    assert open_source(source).layout.name == pix_fmt
    run_job(source, tmp_path / "out.mkv", lossless=True, change=lambda planes: planes)
    assert_same_samples(source, tmp_path / "out.mkv")
    run_job(source, tmp_path / "out.nut", lossless=True)
    pairs = zip(decoded(source), decoded(tmp_path / "out.nut"), strict=True)
    assert all(old.format.name == new.format.name and contents(old) == contents(new) for old, new in pairs)


@pytest.mark.parametrize("suffix", [".mp4", ".mov"])
@pytest.mark.parametrize(
    "pix_fmt", ["yuv420p", "yuv422p10le", "yuv444p12le", "yuv411p", "yuv444p16le", "gray", "rgb24", "rgba", "rgb48be"]
)
@pytest.mark.parametrize("size", [(64, 48), (33, 17)])
def test_mp4_and_mov_are_lossless_too(tmp_path, suffix, pix_fmt, size):
    source = raw_clip(tmp_path, pix_fmt, size)
    run_job(source, tmp_path / f"out{suffix}", lossless=True, segments=2)
    assert_same_samples(source, tmp_path / f"out{suffix}")


@pytest.mark.parametrize("pix_fmt", ["yuv420p", "yuv444p", "yuva420p", "yuv420p10le", "gbrp"])
def test_webm_is_lossless_where_a_codec_can_be(tmp_path, pix_fmt):
    source = raw_clip(tmp_path, pix_fmt, (64, 64))
    run_job(source, tmp_path / "out.webm", lossless=True, segments=2)
    assert_same_samples(source, tmp_path / "out.webm")


def test_lossless_is_refused_where_no_codec_can_be(tmp_path):
    with pytest.raises(OutputError, match="yuv444p16le losslessly"):
        run_job(raw_clip(tmp_path, "yuv444p16le", (16, 16)), tmp_path / "out.webm", lossless=True)


@pytest.mark.parametrize("precision", ["half", "float"])
@pytest.mark.parametrize(
    ("pix_fmt", "suffix"),
    [
        *product(["gbrpf32le", "gbrapf32le", "grayf32le"], [".exr", ".mov"]),
        ("gbrpf32le", ".mkv"),
        ("gbrapf32le", ".nut"),
    ],
)
def test_floats_come_back_bit_for_bit(tmp_path, pix_fmt, precision, suffix):
    source = tmp_path / "in%d.exr"
    write_clip(source, "exr", pix_fmt, count=2, size=(33, 17), options={"format": precision}, frame_of=random_frame)
    output = tmp_path / ("out%d.exr" if suffix == ".exr" else f"out{suffix}")
    run_job(source, output, lossless=True)
    assert_same_samples(source, output)
    assert open_source(output).layout.depth == (16 if precision == "half" else 32)


def palette_frame(index, _, size):
    generator = np.random.default_rng(index)
    palette = np.random.default_rng(0).integers(0, 256, (256, 4), np.uint8)
    palette[:, 0] = 255
    return av.VideoFrame.from_ndarray((generator.integers(0, 200, size[::-1], np.uint8), palette), format="pal8")


@pytest.mark.parametrize(("name", "codec"), [("in.mov", "png"), ("in.avi", "rawvideo"), ("in.gif", "gif")])
def test_a_palette_keeps_its_colours(tmp_path, name, codec):
    source = write_clip(tmp_path / name, codec, "pal8", count=5, frame_of=palette_frame)
    run_job(source, tmp_path / "out.mkv", lossless=True)
    pairs = zip(decoded(source), decoded(tmp_path / "out.mkv"), strict=True)
    assert all(contents(old, "rgb24") == contents(new, "rgb24") for old, new in pairs)


def test_a_gif_stays_a_gif_with_its_colours_and_timing(tmp_path):
    source = write_clip(tmp_path / "in.gif", "gif", "pal8", count=5, rate=10, frame_of=palette_frame)
    run_job(source, tmp_path / "out.gif")
    assert psnr(source, tmp_path / "out.gif") > 68
    assert [frame.time for frame in decoded(tmp_path / "out.gif")] == [frame.time for frame in decoded(source)]


SIDES = st.sampled_from([1, 2, 3, 8, 17, 64, 65]) | st.integers(1, 80)


@given(
    size=st.tuples(SIDES, SIDES),
    pix_fmt=st.sampled_from(PLANAR),
    colour_range=st.sampled_from([0, LIMITED, FULL]),
    count=st.integers(1, 8),
    segments=st.integers(1, 5),
    exact=st.sampled_from(["exact.mkv", "exact.mp4"]),
    ordinary=st.sampled_from(["ordinary.mkv", "ordinary.mp4", "ordinary.mov"]),
)
def test_any_size_depth_and_range_survives_a_round_trip(
    tmp_path_factory, size, pix_fmt, colour_range, count, segments, exact, ordinary
):
    folder = tmp_path_factory.mktemp("trip")
    source = raw_clip(folder, pix_fmt, size, count)
    if colour_range and pix_fmt in {each.name for each in av.Codec("ffv1", "w").video_formats}:  # NUT has no range.
        ranged = {"tags": {"color_range": colour_range}, "options": {"level": "1"}}
        source = write_clip(folder / "in.mkv", "ffv1", pix_fmt, count=count, size=size, frame_of=random_frame, **ranged)
    run_job(source, folder / exact, lossless=True, segments=segments, change=lambda planes: planes)
    assert_same_samples(source, folder / exact)
    run_job(source, folder / ordinary)
    assert [(frame.width, frame.height) for frame in decoded(folder / ordinary)] == [size] * count
