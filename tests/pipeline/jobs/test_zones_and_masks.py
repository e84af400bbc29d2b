"""Zones and masks change just the frames and pixels that they name, whichever way the frames come."""

import json

import av
import dask.array as da
import numpy as np
import pytest
import tifffile
from PIL import Image

from tests.cli.commands import pipe_in, vdenoise  # noqa: F401
from tests.pipeline.clips import COSTLY_MEAN, HEIGHT, WIDTH, brightening, read, write_y4m
from tests.stages.footage import pan, with_noise
from tests.video.clips import write_clip
from vdenoise import ConfigError, InputError, OutputError, denoise, denoise_file, denoise_frames
from vdenoise.plugin import Repairer
from vdenoise.video import open_source, write_video

MEAN = {"stages": ["mean"]}
RAMP = np.tile(np.repeat(np.uint8([0, 128, 255]), WIDTH // 3), (HEIGHT, 1))


@pytest.fixture
def run(tmp_path):
    def run(frames, name="out.y4m", scan="p", **options):
        source = write_y4m(tmp_path / "in.y4m", frames, scan)
        denoise_file(source, tmp_path / name, overwrite=True, **{"config": MEAN} | options)
        return read(tmp_path / name)

    return run


def saved(path, mask):
    Image.fromarray(mask).save(path)
    return path


def test_a_zone_has_its_own_settings_and_changes_no_other_frame(run):
    frames, look = brightening(40), MEAN | {"sigma": 4, "chroma-strength": 2}
    other = {"stages": [{"mean": {"radius": 1}}], "sigma": 1}
    expected = run(frames, config=look)
    expected[16:24], expected[30:35] = frames[16:24], run(frames, config=look | other)[30:35]
    zones = [{"start": 16, "end": 24, "strength": 0}, {"start": "1.2s", "end": 35, **other}]
    np.testing.assert_array_equal(run(frames, config=look | {"zones": zones}), expected)


def test_a_zone_leaves_the_frames_around_it_to_a_real_chain():
    noisy = with_noise(pan(20, 48, 64), 8) / 255
    look = {"preset": "fast", "zones": [{"start": 7, "end": 11, "sigma": 20}]}
    zoned, plain, strong = (
        denoise(noisy, config=look),
        *(denoise(noisy, preset="fast", sigma=one) for one in (None, 20)),
    )
    np.testing.assert_array_equal(zoned, [*plain[:7], *strong[7:11], *plain[11:]])


def test_zones_and_masks_count_the_frames_of_the_input_in_a_part_and_on_a_pipe(run, tmp_path, monkeypatch, caplog):
    frames = brightening(20)
    write_video(tmp_path / "mask.y4m", [np.roll(RAMP, 2 * index, axis=1) for index in range(20)])
    look = MEAN | {"sigma": 4, "mask": tmp_path / "mask.y4m", "zones": [{"start": 8, "end": 12, "strength": 0}]}
    whole = run(frames, config=look)
    np.testing.assert_array_equal(run(frames, config=look, start=4, end=16)[2:-2], whole[6:14])
    pipe_in(monkeypatch, tmp_path / "in.y4m")
    denoise_file("-", tmp_path / "piped.y4m", config=look | {"zones": [*look["zones"], {"start": 99, "grain": 1}]})
    np.testing.assert_array_equal(read(tmp_path / "piped.y4m"), whole)
    assert "zone 2: the input ended before this zone began" in caplog.text


def test_arrays_lazy_arrays_and_streams_take_a_whole_look_alike():
    frames = brightening(250)[:, :HEIGHT]
    mask = np.stack([np.roll(RAMP, index, axis=1) for index in range(250)])
    zones = [{"start": 100, "end": 140, "strength": 0, "sharpen": 0}, {"start": 200, "mask": None, "sigma": 9}]
    look = {
        "config": MEAN | {"zones": zones, "sigma": 4},
        "mask": mask,
        "sharpen": 1,
        "regrain": 1,
        "fine_strength": 0.5,
    }
    result = denoise(frames, **look)
    np.testing.assert_array_equal(result[100:140], frames[100:140])
    np.testing.assert_array_equal(result[:200][mask[:200] == 0], frames[:200][mask[:200] == 0])
    assert (result != frames)[200:][mask[200:] == 0].mean() > 0.5
    np.testing.assert_array_equal(denoise(da.from_array(frames, (50, -1, -1)), **look).compute(), result)
    np.testing.assert_array_equal(list(denoise_frames(frames, **look)), result)
    with pytest.raises(ConfigError, match="zone 1: start is 1s, but arrays have no frame rate"):
        denoise(frames, config={"zones": [{"start": "1s", "strength": 0}]})


def test_a_stream_goes_on_after_a_whole_section_that_was_left_alone():
    frames = brightening(60)[:, :HEIGHT]
    zoned, plain = (
        np.stack(list(denoise_frames(frames, config=MEAN | own)))
        for own in ({"zones": [{"end": 30, "strength": 0}]}, {})
    )
    np.testing.assert_array_equal(zoned, [*frames[:30], *plain[30:]])


def test_a_zone_that_reaches_further_than_the_look_gets_its_own_context(run, tmp_path, monkeypatch):
    """The look's chain needs none. Its sections end at frame 300 in a file, 120 in an array and 24 in a stream."""
    frames, look = brightening(600), {"stages": [{"mean": {"radius": 0}}], "sigma": 4}
    zones = [{"start": start, "end": start + 8, **MEAN} for start in (20, 116, 296)]
    inside = np.concatenate([np.arange(zone["start"], zone["end"]) for zone in zones])
    expected = frames.copy()
    expected[inside] = run(frames[:310], sigma=4)[inside]
    np.testing.assert_array_equal(run(frames, config=look | {"zones": zones}), expected)
    pipe_in(monkeypatch, tmp_path / "in.y4m")
    denoise_file("-", tmp_path / "piped.y4m", config=look | {"zones": zones}, end=310)
    np.testing.assert_array_equal(read(tmp_path / "piped.y4m"), expected[:310])
    gray, look = frames[:240, :HEIGHT], look | {"zones": zones[:2]}
    for result in (denoise(da.from_array(gray), config=look).compute(), list(denoise_frames(gray, config=look))):
        np.testing.assert_array_equal(result, expected[:240, :HEIGHT])


@pytest.mark.parametrize("scan", "pt")
def test_black_stays_white_is_denoised_and_gray_lies_between(run, tmp_path, scan):
    frames, mask = brightening(6), RAMP.copy()
    mask[9, 41] = 0  # Its chroma sample stays too. In an interlaced frame, that is one of its own field.
    plain, result = run(frames, scan=scan), run(frames, scan=scan, mask=saved(tmp_path / "mask.png", mask))
    luma = np.s_[:, :HEIGHT]
    np.testing.assert_array_equal(result[luma][:, mask == 0], frames[luma][:, mask == 0])
    np.testing.assert_array_equal(result[:, 12:HEIGHT, 34:], plain[:, 12:HEIGHT, 34:])
    assert np.abs(result - (frames / 2 + plain / 2))[:, :HEIGHT, 16:32].max() <= 1.5
    old, new = (clip[:, HEIGHT:].reshape(-1, HEIGHT // 2, WIDTH // 2) for clip in (frames, result))
    kept = (old == new).all(axis=0)
    assert kept[:, :8].all() and np.argwhere(kept[:, 16:]).tolist() == [[4 + (scan == "t"), 4]]


def test_black_stays_exactly_in_a_deeper_output(run, tmp_path):
    frames = brightening(4)
    source, mask = write_y4m(tmp_path / "in.y4m", frames), saved(tmp_path / "mask.png", RAMP)
    denoise_file(source, tmp_path / "out.y4m", config=MEAN, mask=mask, pix_fmt="yuv420p10le", regrain=1)
    luma = [picture.samples[0] for picture in open_source(tmp_path / "out.y4m").read(0, 4)]
    np.testing.assert_array_equal(np.stack(luma)[..., :16], frames[:, :HEIGHT, :16].astype(int) * 4)


class Darken(Repairer):
    def repair(self, frame):
        return [plane - 9 for plane in frame.noisy]


def test_a_mask_vetoes_repairs(run):
    frames = brightening(3)
    change = frames[:, :HEIGHT].astype(int) - run(frames, config=Darken(), mask=RAMP == 255)[:, :HEIGHT]
    assert not change[..., :32].any() and (change[..., 32:] > 0).all()


def test_a_lossy_video_in_limited_range_is_a_mask(run, tmp_path):
    def ramp(index, pix_fmt, size):
        return av.VideoFrame.from_ndarray(np.dstack([RAMP[:, :: -1 if index else 1]] * 3)).reformat(format=pix_fmt)

    frames, mask = brightening(2), write_clip(tmp_path / "mask.mp4", count=2, size=(WIDTH, HEIGHT), frame_of=ramp)
    changed = (run(frames, mask=mask, sigma=4) != frames)[:, :HEIGHT]
    assert not changed[0, :, :16].any() and not changed[1, :, 32:].any() and changed[1, :, :16].mean() > 0.5


@pytest.mark.parametrize("matrix", [(0, 1, -1, 0), (0, -1, 1, 0), (-1, 0, 0, -1)])
def test_a_mask_lies_on_the_picture_as_a_player_shows_it(tmp_path, matrix):
    a, b, c, d = (65536 * one for one in matrix)

    def turn(_, stream):
        stream.set_display_matrix((a, b, 0, c, d, 0, 0, 0, 1 << 30))

    source = write_clip(tmp_path / "in.mov", count=3, prepare=turn)
    with av.open(str(source)) as container:
        quarters = round(next(container.decode(video=0)).rotation / 90)
    mask = np.zeros(np.rot90(np.empty((48, 64)), quarters).shape, np.uint8)
    mask[:16, :24] = 255
    denoise_file(source, tmp_path / "out.y4m", config=MEAN, sigma=20, mask=saved(tmp_path / "mask.png", mask))
    changed = np.rot90((read(source) != read(tmp_path / "out.y4m")).any(axis=0)[:48], quarters)
    assert changed[:16, :24].mean() > 0.5 and not changed[mask == 0].any()


@pytest.mark.parametrize(
    ("mask", "message"),
    [
        (RAMP[:16], "is 48x16, but the input is 48x32"),
        (np.dstack([RAMP] * 4), "has transparent parts"),
        (b"not a picture", "cannot use the mask"),
        ([RAMP] * 3, "has 3 frames, but the input has 4"),
    ],
)
def test_a_bad_mask_gets_one_line_before_the_work(vdenoise, tmp_path, mask, message):  # noqa: F811
    path = tmp_path / ("mask.y4m" if isinstance(mask, list) else "mask.png")
    {list: write_video, bytes: type(path).write_bytes}.get(type(mask), saved)(path, mask)
    source = write_y4m(tmp_path / "in.y4m", brightening(4))
    status, _, said = vdenoise("run", str(source), str(tmp_path / "out.mkv"), "--mask", str(path))
    assert status == 1 and message in said and len(said.splitlines()) == 1
    assert sorted(tmp_path.iterdir()) == [source, path]


def test_a_mask_is_never_overwritten_and_an_array_must_be_one(tmp_path):
    image, mask = (saved(tmp_path / name, RAMP) for name in ("in.png", "mask.png"))
    with pytest.raises(OutputError, match="is also an input"):
        denoise_file(image, mask, config={"zones": [{"end": 1, "mask": mask}]}, overwrite=True)
    with pytest.raises(InputError, match="between 0, for black, and 1"):
        denoise(RAMP[None], mask=RAMP.astype(float))
    with pytest.raises(ConfigError, match="mask must be"):
        denoise(RAMP[None], mask=True)


def test_masks_of_other_kinds_are_read_rightly_or_named(tmp_path, caplog):
    frames = brightening(3)[:, :HEIGHT]
    gray, colour = (denoise(frames, config=MEAN, mask=mask) for mask in (RAMP, np.dstack([RAMP] * 3)))
    np.testing.assert_array_equal(gray, colour)
    denoise(frames, config=MEAN, mask=np.ones_like(frames))
    assert "is all black" in caplog.text
    for dtype, message in (("f4", "white is 1"), ("i2", "signed integers")):
        tifffile.imwrite(tmp_path / "mask.tif", RAMP.astype(dtype))
        with pytest.raises(InputError, match=message):
            denoise(frames, mask=tmp_path / "mask.tif")


@pytest.mark.parametrize("change", [None, "mask", "zone", "sharpen"])
def test_saved_work_is_reused_only_under_the_same_look(tmp_path, monkeypatch, change):
    source, mask = write_y4m(tmp_path / "in.y4m", brightening(48)), saved(tmp_path / "mask.png", RAMP)
    look = {"stages": [COSTLY_MEAN], "sigma": 4, "mask": mask, "zones": [{"end": 9, "strength": 2}]}
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr("vdenoise.pipeline.jobs.files.Stitcher", lambda *_: 1 / 0)
        denoise_file(source, tmp_path / "out.y4m", config=look)
    saved(mask, RAMP[:, ::-1] if change == "mask" else RAMP)
    look |= {"zone": {"zones": [{"end": 10, "strength": 2}]}, "sharpen": {"sharpen": 1}}.get(change, {})
    assert denoise_file(source, tmp_path / "out.y4m", config=look).resumed == (0 if change else 48)


@pytest.mark.parametrize("piped", [False, True])
def test_scenes_are_listed_with_ranges_that_a_zone_takes(vdenoise, tmp_path, monkeypatch, piped):  # noqa: F811
    """The second cut is where one analysis ends, and the last scene spans two."""
    lengths, sigmas = (15, 105, 130), (3, 10, 6)
    scenes = [
        with_noise(pan(count, 64, 96, 0.2, 0, seed=count), one) for count, one in zip(lengths, sigmas, strict=True)
    ]
    write_video(path := tmp_path / "in.y4m", np.concatenate(scenes))
    pipe_in(monkeypatch, path)
    listed = json.loads(vdenoise("noise", "-" if piped else str(path), "--scenes", "--json")[1])
    assert (listed["format"], listed["version"]) == ("vdenoise-scenes", 1)
    assert [(one["start"], one["end"]) for one in listed["scenes"]] == [(0, 15), (15, 120), (120, 250)]
    assert [one["sigma"] for one in listed["scenes"]] == [[pytest.approx(sigma, rel=0.2)] for sigma in sigmas]
    lines = vdenoise("noise", str(path), "--scenes", "--start", "10", "--end", "30")[1].splitlines()
    assert [line.split()[:6] for line in lines[1:]] == [
        ["1", "10", "15", "0:00.40", "to", "0:00.60"],
        ["2", "15", "30", "0:00.60", "to", "0:01.20"],
    ]
