from dataclasses import replace

import cv2
import numpy as np
import pytest

from tests.noise.defects.sensors import rms
from tests.noise.scenes import scene, white
from tests.synthetic.planes import filtered
from vdenoise import denoise
from vdenoise.noise.model import PlaneNoise
from vdenoise.pipeline.clip.cutting import context_frames
from vdenoise.pipeline.config.chain import load_chain
from vdenoise.stages.derainbow import Derainbow

TIME, ROW, COLUMN = np.mgrid[:10, :64, :96]
PATCH = (ROW >= 16) & (ROW < 48) & (COLUMN >= 24) & (COLUMN < 80)
INSIDE = np.s_[:, 10:22, 14:38]
ON = TIME % 2


def hues(turn, beat=60, amplitude=30):
    return amplitude * np.exp(1j * (2 * np.pi * COLUMN / beat + turn * TIME))


def drawn(light, colour):
    """Y, U and V at full size: a pan, and on it a patch with this luma and complex chroma."""
    planes = np.where(PATCH, light, scene(10, (64, 96))), 128 + PATCH * colour.real, 128 + PATCH * colour.imag
    return [np.float32(plane + 2 * white(plane.shape, seed)) for seed, plane in enumerate(planes)]


def through_the_stage(light, colour):
    """The 4:2:0 planes before and after, with the input as the estimate."""
    luma, u, v = drawn(light, colour)
    before = [luma, u[:, ::2, ::2].copy(), v[:, ::2, ::2].copy()]
    frames = list(zip(*before, strict=True))
    after = filtered([Derainbow()], frames, [(PlaneNoise.white(2),) * 3] * 10, guide=frames)
    return before, [np.array(plane) for plane in zip(*after, strict=True)]


@pytest.mark.parametrize(
    ("light", "colour"),
    [
        pytest.param(115, hues(np.pi), id="NTSC"),
        pytest.param(115, hues(np.pi / 2), id="PAL"),
        pytest.param(115, hues(np.pi + 0.2, beat=16), id="drifting"),
        pytest.param(115 + 30 * np.cos(COLUMN * np.pi / 2), hues(np.pi, beat=np.inf), id="one hue on stripes"),
        pytest.param(115 + 20 * np.cos(COLUMN * np.pi / 2 + np.pi * TIME), hues(np.pi), id="crawling dots"),
    ],
)
def test_rainbows_go(light, colour):
    before, after = through_the_stage(light, colour)
    assert np.array_equal(after[0], before[0])
    assert rms(np.hypot(after[1] - 128, after[2] - 128)[INSIDE]) < 4


@pytest.mark.parametrize(
    ("light", "colour"),
    [
        pytest.param(100 + 20 * ON, ON * (90 - 15j), id="a blue lamp"),
        pytest.param(100 + 20 * ON, hues(np.pi), id="lamps of all colours"),
        pytest.param(115, (2 * ON - 1) * (40 - 30j), id="a strobe of one brightness"),
        pytest.param(115, np.sign(np.sin((COLUMN + 4 * TIME + 0.5) * np.pi / 8)) * (40 - 30j), id="moving bars"),
        pytest.param(115, hues(2 * np.pi / 3), id="moving hues"),
        pytest.param(115, hues(0) * (TIME == 2), id="a flash"),
    ],
)
def test_real_colours_stay(light, colour):
    before, after = through_the_stage(light, colour)
    assert all(map(np.array_equal, before, after))


@pytest.mark.parametrize("preset", ["fast", "film"])
def test_presets_remove_them_from_rgb_unless_chroma_is_to_stay(preset):
    luma, u, v = drawn(115, hues(np.pi))
    clip = np.array([cv2.cvtColor(frame, cv2.COLOR_YUV2RGB) for frame in np.stack([luma, u, v], -1).astype("u1")])

    def flipping(frames):
        return rms(frames[:, 20:44, 28:76].std(axis=0))

    assert flipping(denoise(clip, preset=preset)) < 0.15 * flipping(clip)
    if preset == "fast":
        off = denoise(clip, preset=preset, chroma_strength=0, overrides=["derainbow.amount=0"])
        assert np.array_equal(denoise(clip, preset=preset, chroma_strength=0), off)


@pytest.mark.parametrize("preset", ["fast", "balanced", "best", "film"])
def test_it_changes_no_segment(preset):
    chain = load_chain(preset)
    without = replace(chain, stages=tuple(stage for stage in chain.stages if not isinstance(stage, Derainbow)))
    assert len(without.stages) < len(chain.stages)
    assert (context_frames(chain), chain.cost) == (context_frames(without), without.cost)
