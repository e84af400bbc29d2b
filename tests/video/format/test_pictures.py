import numpy as np
import pytest

from tests.video.clips import moving_frame
from vdenoise.errors import InputError
from vdenoise.video import Picture
from vdenoise.video.format.colour import FULL, LIMITED, Coding, ColourTags
from vdenoise.video.format.layout import layout_of
from vdenoise.video.format.matrices import BT601, BT709


def coding(pix_fmt, *tags, **more):
    return Coding(layout_of(pix_fmt), ColourTags(*tags, **more))


def flat(value, pix_fmt="gray", size=128):
    return Picture(0, coding(pix_fmt), (np.full((size, size), value, layout_of(pix_fmt).dtype),))


@pytest.mark.parametrize("colour_range", [LIMITED, FULL])
@pytest.mark.parametrize("depth", [8, 9, 10, 12, 14, 16])
def test_every_whole_value_survives_the_trip_through_levels(depth, colour_range):
    kind = coding("yuv444p" if depth == 8 else f"yuv444p{depth}le", colour_range)
    values = np.resize(np.arange(2**depth), (512, 257)).astype(kind.layout.dtype)
    picture = Picture(0, kind, (values,) * 3)
    assert all(np.array_equal(plane, values) for plane in picture.replaced(picture.planes()).samples_for(kind))


@pytest.mark.parametrize(
    ("colour_range", "samples", "levels"),
    [(LIMITED, (940, 512, 64), (235, 128, 16)), (FULL, (1023, 512, 512), (255, 128, 128))],
)
def test_ten_bit_samples_are_given_in_eight_bit_levels(colour_range, samples, levels):
    picture = Picture(0, coding("yuv444p10le", colour_range), tuple(np.full((2, 2), s, np.uint16) for s in samples))
    assert [plane[0, 0] for plane in picture.planes()] == pytest.approx(levels, abs=1e-4)
    assert all(plane.dtype == np.float32 and plane.flags.c_contiguous for plane in picture.planes())


@pytest.mark.parametrize("level", [0.3, 100.02, 100.25, 100.5, 100.97, 254.6])
def test_dither_keeps_the_mean_of_a_flat_area_even_locally(level):
    picture = flat(0)
    [plane] = picture.replaced([np.full((128, 128), level, np.float32)]).samples_for(picture.coding)
    assert plane.mean() == pytest.approx(level, abs=0.003)
    assert np.abs(plane.reshape(16, 8, 16, 8).mean((1, 3)) - level).max() < 0.05
    assert set(np.unique(plane)) == {int(level), int(level) + 1}


@pytest.mark.parametrize("level", [100.02, 100.25, 100.5, 100.6, 100.9])
def test_dither_shows_no_pattern(level):
    picture = flat(0)
    [plane] = picture.replaced([np.full((128, 128), level, np.float32)]).samples_for(picture.coding)
    for window in (plane[:64, :64], plane[37:101, 53:117]):
        power = np.abs(np.fft.fft2(window - window.mean())) ** 2
        assert 2 * power.max() < 0.012 * power.sum()  # A wave has two frequencies, one the other's mirror image.


def test_a_deeper_output_is_quantised_straight_from_the_floats():
    [plane] = flat(0).replaced([np.full((128, 128), 100.2, np.float32)]).samples_for(coding("gray16le"))
    assert np.all(plane == round(100.2 * 257))


def test_integers_are_clipped_and_floats_are_not():
    wild = np.float32([[-20, 300]])
    for pix_fmt, expected in (("gray", [0, 255]), ("grayf32le", [-20 / 255, 300 / 255])):
        picture = Picture(0, coding(pix_fmt), (np.zeros((1, 2), layout_of(pix_fmt).dtype),))
        assert picture.replaced([wild]).samples_for(picture.coding)[0][0] == pytest.approx(expected)


def test_planes_left_alone_and_alpha_come_back_bit_for_bit():
    samples = tuple(np.random.default_rng(0).normal(size=(4, 9, 7)).astype(np.float32))
    picture = Picture(0, coding("gbrapf32le"), samples)
    result = picture.replaced([None, picture.planes()[1] + 1, None]).samples_for(picture.coding)
    assert [np.array_equal(a, b) for a, b in zip(result, samples, strict=True)] == [True, False, True, True]


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_values_that_are_not_numbers_are_refused(value):
    with pytest.raises(InputError, match="frame 0 holds NaN"):
        flat(value, "grayf32le").planes()


@pytest.mark.parametrize(("matrix", "red"), [(BT601, (81, 90, 240)), (BT709, (63, 102, 240))])
def test_red_has_its_textbook_values(matrix, red):
    yuv = coding("yuv444p", LIMITED, matrix)
    picture = Picture(0, yuv, tuple(np.full((16, 16), value, np.uint8) for value in red))
    assert picture.rgb()[0, 0] == pytest.approx((255, 0, 0), abs=1.1)
    rgb = Picture(0, coding("rgb24"), tuple(np.full((16, 16), value, np.uint8) for value in (255, 0, 0)))
    assert [plane.mean() for plane in rgb.samples_for(yuv)] == pytest.approx(red, abs=0.51)


@pytest.mark.parametrize(("siting", "first_column"), [("left", 0), ("center", 0.5)])
def test_resampling_keeps_chroma_in_its_place(siting, first_column):
    ramp = np.tile(np.arange(32, dtype=np.uint16) * 16, (8, 1))
    whole, halved = coding("yuv444p10le", LIMITED), coding("yuv420p10le", LIMITED, siting=siting)
    samples = Picture(0, whole, (ramp,) * 3).samples_for(halved)
    assert np.array_equal(samples[1][0, 1:-1], 16 * (2 * np.arange(1, 15) + first_column))
    assert np.array_equal(Picture(0, halved, samples).samples_for(whole)[1][:, 3:-3], ramp[:, 3:-3])


def test_resampling_does_not_mix_the_fields_of_interlaced_video():
    fields = np.tile(np.uint8([[40], [200]]), (5, 4))
    whole, halved = coding("yuv444p"), coding("yuv420p")
    samples = Picture(0, whole, (fields,) * 3).samples_for(halved, interlaced=True)
    assert np.array_equal(samples[1], fields[:5, :2])
    assert np.array_equal(Picture(0, halved, samples).samples_for(whole, interlaced=True)[1], fields)


@pytest.mark.parametrize(
    ("packed", "planar"),
    [
        *((name, "yuv420p") for name in ("nv12", "nv21")),
        *((name, "yuv422p") for name in ("yuyv422", "uyvy422", "yvyu422", "nv16")),
        *((name, "gbrp") for name in ("rgb24", "bgr24", "bgr0", "0rgb")),
        *((name, "gbrap") for name in ("rgba", "argb", "abgr", "bgra")),
        ("p010le", "yuv420p10le"),
        ("rgb48be", "gbrp16le"),
    ],
)
def test_packed_formats_unpack_as_ffmpeg_does(packed, planar):
    frame = moving_frame(0, planar, (18, 6))
    ours, theirs = layout_of(packed).unpack(frame.reformat(format=packed)), layout_of(planar).unpack(frame)
    assert all(np.array_equal(a, b) for a, b in zip(ours, theirs, strict=True))
