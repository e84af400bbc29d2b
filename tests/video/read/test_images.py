import struct
import zlib
from fractions import Fraction

import pytest

from tests.video.clips import contents, decoded, everything, psnr, run_job, stored, times, write_clip
from vdenoise.errors import InputError, OutputError
from vdenoise.video import default_name, is_media, open_source


def write_sequence(folder, numbers, suffix="png", pix_fmt="rgb24", name="shot2.{:04}"):
    folder.mkdir()
    codec = {"tif": "tiff", "tga": "targa"}.get(suffix, suffix)
    write_clip(folder.parent / f"made%d.{suffix}", codec, pix_fmt, count=len(numbers), size=(33, 17))
    for index, number in enumerate(numbers, 1):
        (folder.parent / f"made{index}.{suffix}").rename(folder / f"{name.format(number)}.{suffix}")
    return folder


def names(folder):
    return sorted(path.name for path in folder.iterdir())


@pytest.mark.parametrize(
    ("suffix", "pix_fmt"),
    [
        *(("png", name) for name in ("rgb24", "rgba64be", "gray", "ya8")),
        *(("tif", name) for name in ("rgb48le", "gray16le")),
        *(("dpx", name) for name in ("gbrp10le", "gbrp12le", "rgb48be")),
        ("exr", "gbrapf32le"),
        ("bmp", "bgr24"),
        ("tga", "bgra"),
    ],
)
def test_a_folder_gives_a_folder_with_the_same_names_and_formats(tmp_path, suffix, pix_fmt):
    source = write_sequence(tmp_path / "in", range(1001, 1005), suffix, pix_fmt)
    (source / "notes.txt").write_text("not a frame")
    (source / f"._shot2.1001.{suffix}").write_text("a resource fork")
    assert run_job(source, tmp_path / "out").notices == ()
    assert names(tmp_path / "out") == [f"shot2.{number}.{suffix}" for number in range(1001, 1005)]
    for result in (tmp_path / "out").iterdir():
        [old], [new] = decoded(source / result.name), decoded(result)
        assert (new.format.name, contents(new)) == (old.format.name, contents(old))


@pytest.mark.parametrize("pattern", ["", "a%%b%d.png", "a%b*.png"])
def test_numbers_are_ordered_as_numbers(tmp_path, pattern):
    source = write_sequence(tmp_path / "100%d", [8, 9, 10, 11], name="a%b{}")
    assert stored(everything(source / pattern)) == [stored(everything(source / f"a%b{n}.png"))[0] for n in range(8, 12)]


def test_a_sequence_becomes_a_video_and_a_video_a_sequence(tmp_path):
    source = write_sequence(tmp_path / "in", range(5))
    assert open_source(source / "shot2.####.png", frame_rate="23.976").rate == Fraction(24000, 1001)
    run_job(source / "shot2.%04d.png", tmp_path / "out.mp4")
    assert times(tmp_path / "out.mp4") == pytest.approx([0, 0.04, 0.08, 0.12, 0.16])
    assert psnr(source, tmp_path / "out.mp4") > 30
    run_job(tmp_path / "out.mp4", tmp_path / "frames" / "f%03d.png", start=2)
    assert names(tmp_path / "frames") == ["f003.png", "f004.png", "f005.png"]


def test_a_gap_or_a_broken_image_is_reported_and_can_be_skipped(tmp_path):
    source = write_sequence(tmp_path / "in", [1, 2, 3, 5, 6])
    with pytest.raises(InputError, match=r"gap: .*shot2.0004.png is missing"):
        open_source(source)
    (source / "shot2.0002.png").write_bytes((source / "shot2.0002.png").read_bytes()[:200])
    (source / "shot2.0004.png").hardlink_to(source / "shot2.0003.png")
    with pytest.raises(InputError, match=r"shot2\.0002\.png is damaged"):
        run_job(source, tmp_path / "out")
    (source / "shot2.0004.png").unlink()
    run_job(source, tmp_path / "out", salvage=True)
    assert names(tmp_path / "out") == [f"shot2.000{number}.png" for number in (1, 3, 5, 6)]
    assert open_source(source, salvage=True).notices == ("salvaged 4 frames; 2 more are missing or damaged",)


def test_a_folder_must_hold_one_sequence(tmp_path):
    with pytest.raises(InputError, match="no numbered images"):
        open_source(tmp_path)
    source = write_sequence(tmp_path / "in", [1, 2])
    (source / "other1.png").write_bytes(b"")
    with pytest.raises(InputError, match="more than one image sequence"):
        open_source(source)


def test_images_are_not_overwritten(tmp_path):
    source = write_sequence(tmp_path / "in", [1, 2])
    with pytest.raises(OutputError, match="is also an input"):
        run_job(source, source, overwrite=True)
    run_job(source, source / "clean%d.png")
    with pytest.raises(OutputError, match=r"clean1\.png exists"):
        run_job(source / "shot2.*.png", source / "clean%d.png")
    assert names(source) == ["clean1.png", "clean2.png", "shot2.0001.png", "shot2.0002.png"]


@pytest.mark.parametrize("suffix", [".jpg", ".png", ".webp"])
def test_a_photo_keeps_its_orientation(tmp_path, suffix):
    plain = write_clip(tmp_path / "plain.jpg", "mjpeg", "yuvj420p", count=1, tags={"color_range": 2}).read_bytes()
    exif = b"Exif\0\0II*\0" + struct.pack("<IHHHIII", 8, 1, 0x112, 3, 1, 6, 0)
    (tmp_path / "in.jpg").write_bytes(plain[:2] + b"\xff\xe1" + struct.pack(">H", len(exif) + 2) + exif + plain[2:])
    plan = run_job(tmp_path / "in.jpg", tmp_path / f"out{suffix}")
    if suffix == ".webp":
        assert "rotation" in plan.notices[-1]
    else:
        assert decoded(tmp_path / f"out{suffix}")[0].rotation == decoded(tmp_path / "in.jpg")[0].rotation == -90
        assert exif[6:] in (tmp_path / f"out{suffix}").read_bytes()
    assert psnr(tmp_path / "in.jpg", tmp_path / f"out{suffix}") > 33


@pytest.mark.parametrize("suffix", [".png", ".jpg"])
def test_a_photo_keeps_its_colour_profile(tmp_path, suffix):
    plain = write_clip(tmp_path / "plain.png", "png", "rgb24", count=1).read_bytes()
    chunk = b"iCCP" + b"wide\0\0" + zlib.compress(b"a profile" * 20)
    framed = struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
    (tmp_path / "in.png").write_bytes(plain[:33] + framed + plain[33:])
    run_job(tmp_path / "in.png", tmp_path / f"out{suffix}")
    assert open_source(tmp_path / f"out{suffix}").info.side_data["ICC_PROFILE"] == b"a profile" * 20


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("degrees", [0, 90, 180, 270])
def test_a_frame_of_a_turned_video_is_turned_alike(tmp_path, degrees, mirrored):
    def turn(_, stream):
        stream.set_display_rotation(degrees, hflip=mirrored)

    run_job(write_clip(tmp_path / "in.mp4", count=2, prepare=turn), tmp_path / "out.jpg", end=1)
    before, after = (open_source(tmp_path / name).info.side_data for name in ("in.mp4", "out.jpg"))
    assert after.get("DISPLAYMATRIX") == before.get("DISPLAYMATRIX")


@pytest.mark.parametrize("suffix", [".jpg", ".webp"])
def test_video_colours_are_moved_to_the_one_matrix_that_jpeg_has(tmp_path, suffix):
    source = write_clip(tmp_path / "in.mkv", "ffv1", count=1, tags={"colorspace": 1})
    assert not [notice for notice in run_job(source, tmp_path / f"out{suffix}").notices if "dropped" in notice]
    assert psnr(source, tmp_path / f"out{suffix}") > 34


def test_names_for_a_batch(tmp_path):
    assert [default_name(tmp_path / name) for name in ("a.MOV", "b.wmv", "")] == ["a.MOV", "b.mkv", tmp_path.name]
    assert [is_media(tmp_path / name) for name in ("a.MOV", "b.wmv", "c.txt")] == [True, True, False]
