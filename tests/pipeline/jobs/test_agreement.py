"""Ways in which the sections of one clip, or the callers of the engine, could disagree."""

from pathlib import Path

import dask.array as da
import numpy as np
import pytest

from tests.cli.commands import vdenoise  # noqa: F401
from tests.noise.defects.sensors import PLACES, noisy, points, rms, shot
from tests.pipeline.jobs.test_notices import write
from tests.preview.previews import contents, pixels
from tests.synthetic.damage import damaged
from tests.systems import words_of
from tests.video.clips import everything
from vdenoise import denoise, denoise_file, denoise_frames
from vdenoise.video import write_video

# With nearly all the grain put back, the result is the chain's input.
CORRECTION_ONLY = {"config": {"stages": ["box"]}, "grain": 0.999}


def pan_then_rest(moving, resting):
    pan = shot(moving, (0.1, 0.4))
    return np.concatenate([pan, pan[-1:].repeat(resting, axis=0)])


def as_file(clip, folder):
    output = denoise_file(write(folder / "in.y4m", clip), folder / "out.y4m", **CORRECTION_ONLY).output
    return np.array([picture.planes()[0] for picture in everything(output)])


@pytest.mark.parametrize(
    ("length", "run"),
    [
        (300, as_file),
        (120, lambda clip, _: 255 * denoise(clip / 255, **CORRECTION_ONLY)),
        (120, lambda clip, _: 255 * denoise(da.from_array(clip / 255), **CORRECTION_ONLY).compute()),
        (24, lambda clip, _: 255 * np.array(list(denoise_frames(clip / 255, **CORRECTION_ONLY)))),
    ],
    ids=["file", "array", "lazy", "stream"],
)
def test_a_hot_pixel_does_not_come_back_in_a_section_where_the_camera_rests(length, run, tmp_path):
    clean = pan_then_rest(length - 4, length + 4)
    error = run((noisy(clean) + points(0.6, 60)).clip(0, 255), tmp_path) - clean
    assert rms(error[:length].mean(axis=0)[PLACES]) < 8 and rms(error[length:].mean(axis=0)[PLACES]) < 8


def test_another_cameras_scene_keeps_the_pixels_that_are_hot_in_the_first():
    other = noisy(255 - shot(1)[:, ::-1].repeat(120, axis=0), seed=8)
    clip = np.concatenate([noisy(shot(120, (0.1, 0.4))) + points(0.6, 60), other])
    assert np.abs(255 * denoise(clip / 255, **CORRECTION_ONLY)[120:] - other).max() < 0.2


def test_a_stream_keeps_its_scaling_when_the_picture_turns_dim():
    """Stretched to the full range by itself, the dim part would be treated unlike the same frames of an array."""
    clip = np.concatenate([shot(24), (shot(48) - 125) / 8 + 20])
    frames, options = noisy(clip, 1.5).round().clip(0, 255).astype(np.uint8), {"preset": "fast", "keep_defects": True}
    whole, streamed = denoise(frames, **options), np.array(list(denoise_frames(frames, **options)))
    assert rms(streamed[50:68] - whole[50:68].astype(float)) < 0.1


def test_a_stream_is_scaled_anew_when_its_values_outgrow_the_first_frames():
    clean = np.concatenate([shot(88) / 100 + 5, shot(88) * 100])
    frames = noisy(clean / clean.mean(axis=(1, 2), keepdims=True), 0.03) * clean.mean(axis=(1, 2), keepdims=True)
    streamed = np.array(list(denoise_frames(frames, preset="fast")))
    for part in (np.s_[:44], np.s_[132:]):
        assert rms(streamed[part] - clean[part]) < 0.4 * rms(frames[part] - clean[part])


def dirty_clip():
    sound = noisy(shot(8, (0.4, 1.3), shape=(96, 128)), 3)[..., None]
    return (damaged(sound, seed=1).frames[..., 0] + 2 * np.random.default_rng(3).standard_normal(128)).clip(0, 255)


@pytest.mark.parametrize(
    "options",
    [
        ["--preset", "dust", "--preset", "film"],
        ["--preset", "fast", "--strength", "0", "--strength", "1"],
        ["--preset", "deblock", "--preset", "fast"],
    ],
    ids=" ".join,
)
def test_a_preview_gives_each_setting_the_pixels_of_its_own_run(vdenoise, options, tmp_path, monkeypatch):  # noqa: F811
    monkeypatch.chdir(tmp_path)
    write_video("in.y4m", (200 * dirty_clip()).round().astype(np.uint16))  # Only `deblock` sees these unscaled.
    assert vdenoise("preview", "in.y4m", "p.html", *options, "--at", "3", "--frames", "2")[0] == 0
    assert "these very pixels" in contents()["remarks"]
    for variant in contents()["takes"]:
        assert vdenoise(*words_of(variant["command"])[1:], "--overwrite")[0] == 0
        run = [picture.planes()[0] for picture in everything(Path("in.denoised.y4m"))[3:5]]
        np.testing.assert_array_equal(pixels(variant["after"])[..., 0], np.rint(run))


def test_strength_does_not_change_what_counts_as_dirt(tmp_path):
    source, chain = write(tmp_path / "in.y4m", dirty_clip()), {"stages": ["deflicker", "descratch", "despot", "box"]}
    options = {"config": chain, "overwrite": True}
    lines = {denoise_file(source, tmp_path / "out.y4m", strength=one, **options).repairs for one in (0.2, 1, 5)}
    assert len(lines) == 1 and "no spots" not in lines.pop()
