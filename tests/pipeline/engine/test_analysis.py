import weakref

import numpy as np
import pytest

from tests.noise.scenes import gray_frames, scene, white
from tests.synthetic.planes import analysed, profile_of
from vdenoise.pipeline.clip.sampling import sample_stretches
from vdenoise.pipeline.clip.section import AnalysisSpec
from vdenoise.pipeline.engine.analysis import Analysis, analyse
from vdenoise.pipeline.runtime.threads import Threads

CLEAN = np.concatenate([scene(6), scene(6, seed=1)])
NOISY = CLEAN + np.repeat(np.float32([5, 20]), 6)[:, None, None] * white(CLEAN.shape)


def test_repeats_scenes_and_each_scenes_own_noise():
    found = analysed(gray_frames(np.repeat(NOISY, 2, axis=0)))
    assert found.distinct == list(range(0, 24, 2))
    assert list(map(found.position, found.frames)) == [index // 2 for index in range(24)]
    assert found.scenes == [range(6), range(6, 12)]
    assert [noise[0].sigma for noise in found.noise] == pytest.approx([5] * 6 + [20] * 6, rel=0.04)


def test_a_part_may_begin_on_a_repeat_and_inside_a_scene():
    whole = Analysis(range(10, 17), [10, 11, 13, 14, 16], [range(3), range(3, 4), range(4, 5)], list("abcde"))
    assert whole.part(range(12, 16)) == Analysis(range(12, 16), [12, 13, 14], [range(2), range(2, 3)], list("bcd"))
    assert whole.part(whole.frames) == whole


def test_threads_change_nothing():
    frames = [(plane, plane[::2, ::2].copy(), plane[1::2, ::2] * plane[1::2, ::2] / 200) for plane in NOISY]
    for one, other in zip(analysed(frames).noise, analysed(frames, threads=3).noise, strict=True):
        for first, second in zip(one, other, strict=True):
            assert np.array_equal(first.levels, second.levels)
            assert np.array_equal(first.spectrum, second.spectrum)


def test_only_a_few_frames_are_held():
    seen, most = [], 0

    def frames():
        nonlocal most
        for index in range(150):
            plane = 100 + 5 * white((48, 64), index)
            seen.append(weakref.ref(plane))
            most = max(most, sum(reference() is not None for reference in seen))
            yield (plane,)

    with Threads(2) as threads:
        assert len(analyse(frames(), AnalysisSpec(range(150)), threads).noise) == 150
    assert most <= 20


@pytest.mark.parametrize("count", [1, 84, 85, 100_000])
def test_stretches_lie_in_the_clip_in_order(count):
    frames = [frame for stretch in sample_stretches(range(count)) for frame in stretch]
    assert frames == sorted(set(frames))
    assert len(frames) == min(count, 84)
    assert 0 <= frames[0] <= count / 6
    assert count * 5 / 6 - 1 <= frames[-1] < count


def test_a_profile_is_the_typical_noise_of_the_stretches_that_have_any(monkeypatch):
    clean = scene(5)
    noisy = [clean + sigma * white(clean.shape) for sigma in (6, 8, 30)]
    black = np.arange(20)[:, None, None] * np.ones(clean.shape[1:])
    stretches = [range(5), range(5, 10), range(10, 15), range(15, 35)]
    monkeypatch.setattr("vdenoise.pipeline.engine.profiling.sample_stretches", lambda _: stretches)
    profile = profile_of(gray_frames(np.float32(np.concatenate([*noisy, black]))), "gray")
    assert profile.noise[0].sigma == pytest.approx(8, rel=0.04)
    assert profile.noise[0].correlation == 0
