import json

import numpy as np
import pytest
import tifffile
from PIL import Image

from tests.video.clips import everything, run_job, times, write_clip
from vdenoise.errors import ConfigError, InputError
from vdenoise.pipeline.jobs.batch import open_batch
from vdenoise.video import open_source


def values(shape, dtype="u2"):
    numbers = np.random.default_rng(0).random(shape)
    if np.dtype(dtype).kind == "f":
        return (numbers * 3000 - 100).astype(dtype)
    limits = np.iinfo(dtype)
    return (limits.min + numbers * (float(limits.max) - limits.min)).astype(dtype)


def written(path, data, **arguments):
    tifffile.imwrite(path, data, **{"photometric": "minisblack"} | arguments)
    return path


def series_of(source):
    """The first sample of each frame, by series."""
    firsts = [int(picture.samples[0][0, 0]) for picture in source.read(0, source.frames)]
    return [part.tolist() for part in np.split(firsts, source.series_starts)]


@pytest.mark.parametrize(
    ("dtype", "shape", "arguments"),
    [
        *((dtype, (5, 9, 11), {}) for dtype in ("u1", "i1", "u2", "i2", "u4", "i4", "f2", "f4", "f8")),
        *(("u2", (5, 9, 11), {"compression": name}) for name in ("lzw", "zlib", "packbits", "zstd")),
        ("f4", (5, 9, 11), {"compression": "lzw", "predictor": True}),
        ("i2", (5, 9, 11), {"byteorder": ">", "bigtiff": True}),
        ("u2", (5, 20, 40), {"tile": (16, 16)}),
        ("u2", (5, 9, 11), {"photometric": "miniswhite", "metadata": None}),
        ("u2", (5, 9, 11), {"truncate": True}),
        ("u2", (5, 9, 11), {"truncate": True, "imagej": True, "byteorder": ">", "metadata": {"axes": "TYX"}}),
        ("u1", (5, 9, 11, 3), {"photometric": "rgb"}),
        ("f4", (5, 9, 11, 4), {"photometric": "rgb"}),
        ("u2", (5, 3, 9, 11), {"photometric": "rgb", "planarconfig": "separate"}),
        ("u2", (5, 9, 11, 2), {"planarconfig": "contig"}),
        ("u2", (4, 2, 5, 9, 11), {}),
        ("f4", (9, 11), {}),
        ("i2", (9, 11), {}),
    ],
)
def test_a_stack_comes_back_bit_for_bit_and_laid_out_alike(tmp_path, dtype, shape, arguments):
    data = values(shape, dtype)
    assert run_job(written(tmp_path / "in.tif", data, **arguments), tmp_path / "out.tif").notices == ()
    with tifffile.TiffFile(tmp_path / "in.tif") as old, tifffile.TiffFile(tmp_path / "out.tif") as new:
        np.testing.assert_array_equal(new.asarray(), data, strict=True)
        assert (new.byteorder, new.is_bigtiff, len(new.pages)) == (old.byteorder, old.is_bigtiff, len(old.pages))
        for name in ("compression", "photometric", "description", "extrasamples"):
            assert getattr(new.pages.first, name) == getattr(old.pages.first, name)


@pytest.mark.parametrize("dtype", ["i1", "i2", "i4", "f4"])
def test_changed_values_keep_their_sign(tmp_path, dtype):
    data = np.arange(-60, 60).reshape(2, 6, 10).astype(dtype)
    run_job(written(tmp_path / "in.tif", data), tmp_path / "out.tif", change=lambda planes: [planes[0][::-1]])
    np.testing.assert_allclose(tifffile.imread(tmp_path / "out.tif"), data[:, ::-1], rtol=1e-6)


@pytest.mark.parametrize("kind", [{"imagej": True}, {"ome": True}, {}])
def test_a_hyperstack_is_read_as_one_series_for_each_channel_and_slice(tmp_path, kind):
    data = np.arange(24, dtype="u2").reshape(4, 3, 2, 1, 1) + np.zeros((6, 7), "u2")
    path = written(tmp_path / "in.tif", data, metadata={"axes": "TZCYX"}, **kind)
    source = open_source(path)
    assert series_of(source) == [[first, first + 6, first + 12, first + 18] for first in range(6)]
    assert "4 time points x 3 slices x 2 channels" in source.notices[0]
    run_job(path, tmp_path / "out.tif", segments=5)
    with tifffile.TiffFile(tmp_path / "out.tif") as result:
        assert result.series[0].axes == "TZCYX"
        np.testing.assert_array_equal(result.asarray(), data)
    run_job(path, tmp_path / "pages" / "%02d.tif")
    assert [tifffile.imread(file).mean() for file in sorted((tmp_path / "pages").iterdir())] == list(range(24))
    with pytest.raises(ConfigError, match="several channels or slices"):
        source.frame_range(start=2)


@pytest.mark.parametrize(
    ("axes", "shape", "expected"),
    [
        ("CT", (2, 3), [[0, 1, 2], [3, 4, 5]]),
        ("ZC", (2, 2), [[0], [1], [2], [3]]),
        ("C", (2,), [[0], [1]]),
        ("Z", (3,), [[0, 1, 2]]),
    ],
)
def test_only_time_or_a_plain_stack_is_followed(tmp_path, axes, shape, expected):
    data = np.arange(np.prod(shape), dtype="u1").reshape(*shape, 1, 1) + np.zeros((6, 7), "u1")
    path = written(tmp_path / "in.tif", data, ome=True, metadata={"axes": axes + "YX"})
    assert series_of(open_source(path)) == expected


def test_positions_are_series_and_pages_written_one_by_one_are_one(tmp_path):
    with tifffile.TiffWriter(tmp_path / "positions.tif", ome=True) as writer:
        for position in range(2):
            writer.write(np.full((2, 6, 7), position, "u2"), metadata={"axes": "TYX"})
    assert series_of(open_source(tmp_path / "positions.tif")) == [[0, 0], [1, 1]]
    with tifffile.TiffWriter(tmp_path / "pages.tif") as writer:
        for page in range(3):
            writer.write(np.full((6, 7), page, "u2"), metadata={"exposure": page})
    assert series_of(open_source(tmp_path / "pages.tif")) == [[0, 1, 2]]
    run_job(tmp_path / "pages.tif", tmp_path / "out.tif")
    with tifffile.TiffFile(tmp_path / "out.tif") as result:
        assert [json.loads(page.description)["exposure"] for page in result.pages] == [0, 1, 2]


@pytest.mark.parametrize("part", [slice(0, 6), slice(2, 5)])
def test_imagej_metadata_is_kept(tmp_path, part):
    data, table, labels = values((6, 9, 11), "u1"), values((3, 256)), list("abcdef")
    metadata = {"axes": "TYX", "unit": "um", "finterval": 0.5, "Info": "5 µm", "Labels": labels}
    arguments = {"imagej": True, "metadata": metadata, "resolution": (2.5, 4), "colormap": table, "photometric": None}
    run_job(written(tmp_path / "in.tif", data, **arguments), tmp_path / "out.tif", start=part.start, end=part.stop)
    with tifffile.TiffFile(tmp_path / "in.tif") as old, tifffile.TiffFile(tmp_path / "out.tif") as new:
        count = part.stop - part.start
        assert new.imagej_metadata == old.imagej_metadata | {"images": count, "frames": count, "Labels": labels[part]}
        assert new.pages.first.resolution == (2.5, 4)
        np.testing.assert_array_equal(new.pages.first.colormap, table)
    np.testing.assert_array_equal(tifffile.memmap(tmp_path / "out.tif"), data[part])  # ImageJ needs them to adjoin.


@pytest.mark.parametrize("part", [slice(0, 6), slice(2, 5)])
def test_ome_metadata_is_kept_and_names_the_new_file(tmp_path, part):
    data, moments = values((6, 9, 11)), [0.0, 0.5, 1.0, 1.5, 2.0, 2.5]
    metadata = {"axes": "TYX", "PhysicalSizeX": 0.2, "PhysicalSizeXUnit": "µm", "Plane": {"DeltaT": moments}}
    path = written(tmp_path / "in.ome.tif", data, metadata=metadata)
    link = 'PlaneCount="6"><UUID FileName="in.ome.tif">{}</UUID></TiffData>'
    text = tifffile.tiffcomment(path)
    own = tifffile.xml2dict(text)["OME"]["UUID"]
    tifffile.tiffcomment(path, text.replace('PlaneCount="6"/>', link.format(own)).encode())
    run_job(path, tmp_path / "out.ome.tif", start=part.start, end=part.stop)
    with tifffile.TiffFile(tmp_path / "out.ome.tif") as result:
        np.testing.assert_array_equal(result.asarray(), data[part])
        assert result.series[0].kind == "ome" and "in.ome.tif" not in result.ome_metadata
        pixels = tifffile.xml2dict(result.ome_metadata)["OME"]["Image"]["Pixels"]
    assert (pixels["PhysicalSizeX"], pixels["PhysicalSizeXUnit"]) == (0.2, "µm")
    assert [(plane["TheT"], plane["DeltaT"]) for plane in pixels["Plane"]] == list(enumerate(moments[part]))


def test_another_type_keeps_the_axes(tmp_path):
    data = values((3, 2, 9, 11))
    written(tmp_path / "in.tif", data, ome=True, metadata={"axes": "TCYX"})
    assert run_job(tmp_path / "in.tif", tmp_path / "out.tif", pix_fmt="grayf32le").notices == ()
    np.testing.assert_allclose(tifffile.imread(tmp_path / "out.tif"), data / 65535, rtol=1e-6)
    assert 'Type="float"' in tifffile.tiffcomment(tmp_path / "out.tif")


def test_stacks_videos_and_sequences_become_each_other(tmp_path):
    data = values((4, 16, 16))
    run_job(written(tmp_path / "in.tif", data), tmp_path / "video.mkv", lossless=True)
    run_job(tmp_path / "video.mkv", tmp_path / "png" / "%d.png")
    run_job(tmp_path / "png", tmp_path / "out.tif")
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "out.tif"), data)
    plan = run_job(write_clip(tmp_path / "clip.mp4", count=3, audio="aac"), tmp_path / "clip.tif")
    assert tifffile.imread(tmp_path / "clip.tif").shape == (3, 48, 64, 3)
    assert "becomes rgb24" in plan.notices[0] and "audio" in plan.notices[1]


def test_a_sequence_of_float_pages_keeps_each_file_s_metadata(tmp_path):
    data = values((3, 9, 11), "f4")
    (tmp_path / "in").mkdir()
    for number, page in enumerate(data):
        written(tmp_path / "in" / f"t{number}.tif", page, imagej=True, metadata={"unit": "um", "Info": f"at {number}"})
    run_job(tmp_path / "in", tmp_path / "out")
    for number, page in enumerate(data):
        with tifffile.TiffFile(tmp_path / "out" / f"t{number}.tif") as result:
            np.testing.assert_array_equal(result.asarray(), page, strict=True)
            assert result.imagej_metadata["Info"] == f"at {number}"
    run_job(tmp_path / "in", tmp_path / "out.tif")
    with tifffile.TiffFile(tmp_path / "out.tif") as result:
        np.testing.assert_array_equal(result.asarray(), data, strict=True)
        assert (result.imagej_metadata["unit"], result.series[0].axes) == ("um", "TYX")


@pytest.mark.parametrize("kind", ["adjoining", "imagej", "compressed"])
def test_a_stack_that_is_cut_short_is_refused_or_salvaged(tmp_path, kind, caplog):
    data = values((8, 32, 32))
    arguments = {"imagej": {"imagej": True, "metadata": {"axes": "TYX"}}, "compressed": {"compression": "zlib"}}
    path = written(tmp_path / "in.tif", data, **arguments.get(kind, {}))
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.raises(InputError, match="cut short"):
        open_source(path)
    assert "salvaged 5 pages" in open_source(path, salvage=True).notices[0]
    assert not caplog.records
    run_job(path, tmp_path / "out.tif", salvage=True)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "out.tif"), data[:5])


def test_a_page_of_another_size_is_refused_and_a_thumbnail_left_out(tmp_path):
    for name, kind in (("mixed.tif", 0), ("thumbnail.tif", 1)):
        with tifffile.TiffWriter(tmp_path / name) as writer:
            for size, subfiletype in ((16, 0), (8, kind), (16, 0)):
                writer.write(values((size, size)), subfiletype=subfiletype, metadata=None)
    with pytest.raises(InputError, match="page 2 is 8x8 uint16 but the first is 16x16"):
        open_source(tmp_path / "mixed.tif")
    source = open_source(tmp_path / "thumbnail.tif")
    assert source.frames == 2 and "thumbnails" in source.notices[0]


def animation(path, durations=(40, 40, 120)):
    data = values((3, 16, 16, 3), "u1")
    first, *others = map(Image.fromarray, data)
    first.save(path, save_all=True, append_images=others, duration=list(durations), lossless=True)
    return data


@pytest.mark.parametrize("name", ["a.png", "100%.png", "a.webp", "a.tif"])
def test_every_frame_of_an_animated_image_is_read(tmp_path, name):
    data = animation(tmp_path / name)
    np.testing.assert_array_equal([picture.rgb() for picture in everything(tmp_path / name)], data)


@pytest.mark.skipif(".avif" not in Image.registered_extensions(), reason="this Pillow cannot write AVIF")
def test_an_animated_avif_is_more_than_its_cover(tmp_path):
    first, *others = map(Image.fromarray, values((3, 16, 16, 3), "u1"))
    first.save(tmp_path / "in.avif", save_all=True, append_images=others, duration=40)
    assert len(everything(tmp_path / "in.avif")) == 3


def test_an_animated_webp_keeps_its_timing(tmp_path):
    animation(tmp_path / "in.webp", (40, 120, 40))
    run_job(tmp_path / "in.webp", tmp_path / "out.mkv", lossless=True)
    assert times(tmp_path / "out.mkv") == pytest.approx([0, 0.04, 0.16])


@pytest.mark.parametrize("suffix", ["png", "webp", "tif"])
def test_a_file_of_several_frames_is_no_frame_of_a_sequence(tmp_path, suffix):
    Image.fromarray(values((16, 16, 3), "u1")).save(tmp_path / f"1.{suffix}", lossless=True)
    animation(tmp_path / f"2.{suffix}")
    with pytest.raises(InputError, match=rf"2\.{suffix} holds several frames"):
        everything(tmp_path)


def test_a_folder_of_stacks_is_a_batch(tmp_path):
    stacks = [str(written(tmp_path / f"cell{number}.tif", values((2, 6, 7)))) for number in (1, 2)]
    with open_batch([str(tmp_path)], str(tmp_path / "out"), None, guided=False) as batch:
        assert [source for source, _ in batch.pairs] == stacks
