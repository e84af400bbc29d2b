"""What an image file holds beside its picture must come through, or be named."""

import json
import re

import numpy as np
import OpenEXR
import pytest
import tifffile
from PIL import Image, PngImagePlugin

from tests.video.cameras import dpx_image, exr_image, ome_xml
from tests.video.clips import decoded, everything, run_job, write_clip
from tests.video.mux.test_boxes import lost, master, tags_of

RANDOM = np.random.default_rng(0)


def halved(planes):
    return [plane / 2 for plane in planes]


@pytest.mark.parametrize("depth", [10, 16])
@pytest.mark.parametrize("order", "<>")
def test_a_scan_keeps_its_header_and_byte_order(tmp_path, order, depth):
    (tmp_path / "in").mkdir()
    for n in range(3):
        image = dpx_image(RANDOM.integers(0, 1 << depth, (6, 9, 3))[:, :8], order, depth, 0x01000000 + n)
        (tmp_path / f"in/{n}.dpx").write_bytes(image)
    assert not run_job(tmp_path / "in", tmp_path / "out").notices
    for n in range(3):
        old, new = ((tmp_path / name / f"{n}.dpx").read_bytes() for name in ("in", "out"))
        assert new[:804] + new[806:] == old[:804] + old[806:]  # Packing means nothing at 16 bits.
    plan = run_job(tmp_path / "in", tmp_path / "out.mov", start=1)
    assert tags_of(tmp_path / "out.mov")["timecode"] == "01:00:00:01"
    assert "log transfer" in lost(plan) and "key code" in lost(plan) and "--frame-rate 24" in plan.notices[-1]


@pytest.mark.parametrize("suffix", ["dpx", "exr"])
def test_each_frame_of_a_video_gets_its_timecode(tmp_path, suffix):
    run_job(master(tmp_path / "in.mov", "libx264"), tmp_path / f"out/%d.{suffix}", start=9)
    assert decoded(tmp_path / f"out/12.{suffix}")[0].width == 64
    run_job(tmp_path / f"out/12.{suffix}", tmp_path / "back.mkv", segments=1)
    assert tags_of(tmp_path / "back.mkv")["timecode"] == "10:00:00:11"


def layer(prefix, letters, dtype="f2"):
    return {prefix + letter: RANDOM.random((8, 12)).astype(dtype) for letter in letters}


WINDOWS = {"dataWindow": np.array([[-2, 1], [9, 8]], "i4"), "displayWindow": np.array([[0, 0], [11, 7]], "i4")}
RENDERS = {
    "depth": ({"": layer("", "RGB") | layer("depth.", "Z", "f4")}, "", {}),
    "blender": ({"": layer("A.Albedo.", "RGB") | layer("A.Combined.", "RGBA")}, "A.Combined.", {}),
    "parts": ({"normal": layer("N.", "XYZ"), "rgba": layer("", "RGB", "f4")}, "", {}),
    "small letters": ({"": layer("", "rgb")}, "", {}),
    "nuke": ({"": layer("beauty.", ["red", "green", "blue"])}, "beauty.", {}),
    "moved": ({"": layer("", "RGB")}, "", dict.fromkeys(WINDOWS, tuple(np.array([[5, 3], [16, 10]], "i4")))),
    "lossy": ({"": layer("", "RGB") | layer("", "Z")}, "", {"compression": OpenEXR.DWAA_COMPRESSION}),
}


def channels_of(path):
    parts = OpenEXR.File(str(path), separate_channels=True).parts
    return {name: channel.pixels for part in parts for name, channel in part.channels.items()}, parts[0].header


@pytest.mark.parametrize("kind", RENDERS)
def test_a_render_keeps_its_other_layers_and_attributes(tmp_path, kind):
    parts, prefix, header = RENDERS[kind]
    (tmp_path / "in.exr").write_bytes(exr_image(parts, camera="left", **header))
    assert not run_job(tmp_path / "in.exr", tmp_path / "out.exr", segments=1, change=halved).notices
    (old, _), (new, attributes) = channels_of(tmp_path / "in.exr"), channels_of(tmp_path / "out.exr")
    assert new.keys() == old.keys() and attributes["camera"] == "left"
    for name, samples in old.items():
        is_colour = name.lower() in [prefix.lower() + each for each in (*"rgb", "red", "green", "blue")]
        assert new[name].dtype == samples.dtype
        assert np.allclose(new[name], samples / 2, atol=1e-3) if is_colour else np.array_equal(new[name], samples)
    assert ("the layer (" in lost(run_job(tmp_path / "in.exr", tmp_path / "out.png", segments=1))) == (len(old) > 3)


def test_a_render_keeps_what_lies_outside_its_display_window(tmp_path):
    windows = {key: tuple(corners) for key, corners in WINDOWS.items()}
    (tmp_path / "in.exr").write_bytes(exr_image({"": layer("", "RGB", "f4")}, **windows))
    run_job(tmp_path / "in.exr", tmp_path / "out.exr", segments=1, change=halved)
    expected = channels_of(tmp_path / "in.exr")[0]["G"].copy()
    expected[:7, 2:] /= 2
    assert np.allclose(channels_of(tmp_path / "out.exr")[0]["G"], expected, atol=1e-6)


def photograph(path):
    exif, text = Image.Exif(), PngImagePlugin.PngInfo()
    exif.update({0x8769: {0x9003: "2019:05:06 07:08:09"}, 0x8825: {1: "N", 2: (12, 30, 0), 3: "W", 4: (7, 0, 0)}})
    text.add_itxt("XML:com.adobe.xmp", "<x:xmpmeta/>")
    text.add_text("comment", "dusk")
    image = Image.fromarray(RANDOM.integers(0, 255, (16, 16, 3), "u1"))
    image.save(path, exif=exif, xmp=b"<x:xmpmeta/>", pnginfo=text, comment=b"dusk", dpi=(300, 300))
    return path


@pytest.mark.parametrize("new", ["png", "jpg", "webp"])
@pytest.mark.parametrize("old", ["png", "jpg", "webp"])
def test_a_photograph_keeps_its_xmp_and_text(tmp_path, old, new):
    plan = run_job(photograph(tmp_path / f"in.{old}"), tmp_path / f"out.{new}", segments=1)
    with Image.open(tmp_path / f"out.{new}") as image:
        assert image.info["xmp"] == b"<x:xmpmeta/>" and image.getexif().get_ifd(0x8769)[0x9003][:4] == "2019"
        assert np.asarray(image).shape == (16, 16, 3)
        if old == new != "webp":
            assert "dusk" in str(image.info["comment"]) and round(image.info["dpi"][0]) == 300
    assert ("text" in lost(plan)) == (old not in (new, "webp"))


@pytest.mark.parametrize(("lossless", "mode", "alpha"), [(False, "RGBA", 128), (False, "RGB", 255), (True, "RGB", 255)])
def test_a_webp_with_tags_keeps_its_size_and_alpha(tmp_path, lossless, mode, alpha):
    exif = Image.Exif()
    exif[0x10F] = "maker"
    Image.new("RGBA", (20, 12), (9, 99, 199, 128)).convert(mode).save(tmp_path / "in.png", exif=exif)
    run_job(tmp_path / "in.png", tmp_path / "out.webp", segments=1, encoder_options={"lossless": int(lossless)})
    with Image.open(tmp_path / "out.webp") as image:
        assert (image.size, image.getexif()[0x10F]) == ((20, 12), "maker")
        assert image.convert("RGBA").getpixel((3, 3))[3] == alpha


def test_a_motion_photo_no_longer_points_at_its_video(tmp_path):
    Image.new("RGB", (16, 16)).save(tmp_path / "in.jpg", xmp=b'<x GCamera:MicroVideoOffset="9"/>')
    assert "video or pictures appended" in lost(run_job(tmp_path / "in.jpg", tmp_path / "out.jpg", segments=1))
    assert b"MicroVideo" not in (tmp_path / "out.jpg").read_bytes()


def test_a_timecode_that_no_image_can_hold_is_named(tmp_path):
    source = write_clip(tmp_path / "in.mov", rate=50, prepare=lambda _, x: x.metadata.update(timecode="01:00:00:25"))
    assert "the timecode" in lost(run_job(source, tmp_path / "out/%d.exr"))


def test_a_video_of_photographs_gets_their_date_and_place(tmp_path):
    run_job(photograph(tmp_path / "in.jpg"), tmp_path / "out.mp4", segments=1)
    tags = tags_of(tmp_path / "out.mp4")
    assert (tags["creation_time"][:19], tags["location"]) == ("2019-05-06T07:08:09", "+12.50000-007.00000/")


def test_a_plain_tiff_keeps_its_tags(tmp_path):
    samples = RANDOM.integers(0, 65535, (16, 24, 3), "u2")
    tifffile.imwrite(tmp_path / "in.tif", samples, resolution=(4000, 4000), extratags=[(315, 2, 0, "the lab")])
    assert not run_job(tmp_path / "in.tif", tmp_path / "out.tif", segments=1).notices
    with tifffile.TiffFile(tmp_path / "out.tif") as tiff:
        assert (tiff.pages[0].tags[315].value, tiff.pages[0].resolution) == ("the lab", (4000, 4000))
        assert np.array_equal(tiff.asarray(), samples)
    assert "TIFF file's metadata" in lost(run_job(tmp_path / "in.tif", tmp_path / "out.png", segments=1))


def test_micro_manager_s_tags_stay_with_each_page(tmp_path):
    with tifffile.TiffWriter(tmp_path / "in.tif") as writer:
        for n in range(4):
            tags = [(51123, 2, 0, json.dumps({"ElapsedTime-ms": 50 * n}), True)]
            description = None if n else "ImageJ=1.51s\nframes=4\n"
            writer.write(np.full((16, 24), n, "u2"), description=description, metadata=None, extratags=tags)
    assert not run_job(tmp_path / "in.tif", tmp_path / "out.tif").notices
    with tifffile.TiffFile(tmp_path / "out.tif") as tiff:
        assert [page.tags[51123].value["ElapsedTime-ms"] for page in tiff.pages] == [0, 50, 100, 150]
    assert [picture.samples[0][0, 0] for picture in everything(tmp_path / "out.tif")] == [0, 1, 2, 3]


def ome_recording(folder, axis):
    names, data = ["a.ome.tif", "b.ome.tif"], RANDOM.integers(0, 4000, (2, 6, 16, 24), "u2")
    parts = np.split(data, 2, "CT".index(axis))
    for own, part in enumerate(parts):
        description = ome_xml(own, names, axis)
        tifffile.imwrite(
            folder / names[own], part.reshape(6, 16, 24), description=description, metadata=None, ome=False
        )
    return parts


@pytest.mark.parametrize(("axis", "channels", "times"), [("C", ["RFP"], [10, 15]), ("T", ["GFP", "RFP"], [3, 15])])
def test_one_file_of_an_ome_recording_comes_out_standing_alone(tmp_path, axis, channels, times):
    parts = ome_recording(tmp_path, axis)
    plan = run_job(tmp_path / "b.ome.tif", tmp_path / "out.ome.tif")
    assert "stands alone, without the channels or frames in a.ome.tif" in str(plan.notices)
    with tifffile.TiffFile(tmp_path / "out.ome.tif") as tiff:
        assert np.array_equal(tiff.asarray(), parts[1].squeeze()) and "FileName" not in tiff.ome_metadata
        pixels = tifffile.xml2dict(tiff.ome_metadata)["OME"]["Image"]["Pixels"]
    assert [each["Name"] for each in np.ravel(pixels["Channel"])] == channels
    assert [pixels["Plane"][n]["DeltaT"] for n in (0, -1)] == times and pixels["Plane"][0]["TheT"] == 0


def test_an_ome_recording_with_a_file_for_each_frame_is_joined_into_one(tmp_path):
    links = "".join(
        f'<TiffData FirstT="{n}" IFD="0"><UUID FileName="t{n}.ome.tif">{n}</UUID></TiffData>' for n in range(4)
    )
    xml = re.sub("<Channel.*</Pixels>", f"{links}</Pixels>", ome_xml(0, "ab")).replace(
        'C="2" SizeT="6"', 'C="1" SizeT="4"'
    )
    for n in range(4):
        tifffile.imwrite(
            tmp_path / f"t{n}.ome.tif", np.full((16, 24), n, "u2"), description=xml, metadata=None, ome=False
        )
    assert not run_job(tmp_path / "t%d.ome.tif", tmp_path / "out.ome.tif").notices
    with tifffile.TiffFile(tmp_path / "out.ome.tif") as tiff:
        assert (tiff.series[0].axes, tiff.asarray()[:, 0, 0].tolist()) == ("TYX", [0, 1, 2, 3])
