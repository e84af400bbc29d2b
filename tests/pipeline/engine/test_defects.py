import json

import numpy as np
import pytest

from tests.noise.defects.sensors import PLACES, SHAPE, noisy, points, rms, shot
from tests.noise.scenes import white
from tests.synthetic.planes import profile_of, rendered
from vdenoise.noise.model import PlaneNoise
from vdenoise.noise.profile import Profile
from vdenoise.pipeline.clip.raster import Raster
from vdenoise.pipeline.config.chain import load_chain
from vdenoise.pipeline.config.settings import Settings
from vdenoise.video.format.region import Region

CHAIN = load_chain(None, {"stages": ["box"]})
GRAY = Raster((SHAPE,), "gray")
PAN = shot(10, (0.4, 1.3))
SOUND = noisy(PAN)
FAULTY = SOUND + points(0.6) + 2 * white(SHAPE[1], 3) + 2 * white((10, SHAPE[0], 1), 4)


def run(*planes, raster=GRAY, region=None, threads=1, grain=0.999, **settings):
    """With nearly all the grain put back, the result is the chain's input."""
    frames = [tuple(map(np.ascontiguousarray, frame)) for frame in zip(*planes, strict=True)]
    results = rendered(frames, Settings(chain=CHAIN, grain=grain, **settings), raster, threads, region)
    return [None if plane[0] is None else np.array(plane) for plane in zip(*results, strict=True)]


@pytest.mark.parametrize("interlaced", [False, True])
def test_defects_go_and_grain_does_not_bring_them_back(interlaced):
    (result,) = run(FAULTY, raster=Raster((SHAPE,), "gray", interlaced))
    assert rms((result - SOUND).mean(axis=0)[PLACES]) < 4
    assert rms(result - SOUND) < 0.45 * rms(FAULTY - SOUND)


def test_rgb_and_threads():
    channels = [FAULTY + 2 * white(FAULTY.shape, seed) for seed in (5, 6, 7)]
    alone, together = (run(*channels, raster=Raster((SHAPE,) * 3, "rgb"), threads=count) for count in (1, 3))
    assert rms(np.mean(alone, axis=0) - SOUND) < 0.55 * rms(FAULTY - SOUND)
    assert np.array_equal(alone, together)


@pytest.mark.parametrize(
    "settings", [{"keep_defects": True}, {"sigma": 4}, {"profile": Profile((PlaneNoise.white(4),), "gray", 1)}]
)
def test_nothing_is_looked_for(settings):
    assert np.abs(run(FAULTY, **settings)[0] - FAULTY).max() < 0.2


def test_keeping_defects_is_part_of_the_key_of_saved_work():
    assert Settings(chain=CHAIN, keep_defects=True).key() != Settings(chain=CHAIN).key()


def test_a_sound_clip_gets_the_very_same_result():
    assert np.array_equal(run(SOUND, grain=0), run(SOUND, grain=0, keep_defects=True))


def test_a_plane_at_strength_0_is_left_alone():
    luma, *chroma = run(FAULTY, FAULTY, FAULTY, raster=Raster((SHAPE,) * 3, "yuv"), luma_strength=0)
    assert luma is None
    assert rms(chroma[0] - SOUND) < 0.45 * rms(FAULTY - SOUND)
    rgb = run(FAULTY, FAULTY, FAULTY, raster=Raster((SHAPE,) * 3, "rgb"), luma_strength=0)
    assert np.abs(np.mean(rgb, axis=0) - FAULTY).max() < 1e-3


def test_a_crop_is_corrected_as_in_the_whole_frame():
    planes = FAULTY, *[FAULTY[:, ::2, ::2]] * 2
    raster = Raster((SHAPE, (72, 96), (72, 96)), "yuv")
    parts = [np.s_[:, 32 // step : 128 // step, 48 // step : 176 // step] for step in (1, 2, 2)]
    cropped = run(*planes, raster=raster, region=Region(128, 96, 48, 32))
    for whole, part, piece in zip(run(*planes, raster=raster), parts, cropped, strict=True):
        assert np.abs(whole[part] - piece)[:, 4:-4, 4:-4].max() < 0.01


def test_each_scene_has_its_own_defects():
    other = noisy(255 - PAN[:, ::-1, ::-1], seed=8)
    (result,) = run(np.concatenate([FAULTY, other]))
    assert rms(result[:10] - SOUND) < 0.45 * rms(FAULTY - SOUND)
    assert np.abs(result[10:] - other).max() < 0.2


def test_a_profile_from_a_pan_cleans_a_tripod_shot_of_the_same_size(tmp_path):
    path = tmp_path / "camera.json"
    path.write_text(profile_of(zip(FAULTY), "gray").to_json())
    assert json.loads(path.read_text())["defects"]["hot_pixels"] == 16
    still = shot(10)
    tripod = noisy(still) + points(0.6)
    assert rms((run(tripod)[0] - still).mean(axis=0)[PLACES]) > 80
    assert rms((run(tripod, profile=Profile.load(path))[0] - still).mean(axis=0)[PLACES]) < 5
    smaller = run(tripod[:, :128], raster=Raster(((128, 192),), "gray"), profile=Profile.load(path))
    assert np.abs(smaller[0] - tripod[:, :128]).max() < 0.2


@pytest.mark.parametrize("shape", [(1, 1), (2, 40), (9, 9), (40, 9), (33, 35), (300, 8)])
@pytest.mark.parametrize("frames", [1, 2, 9])
def test_tiny_frames(shape, frames):
    clip = noisy(np.full((frames, *shape), 100, np.float32))
    assert np.abs(run(clip, raster=Raster((shape,), "gray"))[0] - clip).max() < 0.2
