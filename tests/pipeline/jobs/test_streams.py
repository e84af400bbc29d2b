import gc
import threading
import weakref
from itertools import count, islice

import numpy as np
import pytest

import vdenoise
from tests.stages.footage import pan, psnr, with_noise
from vdenoise.pipeline.clip.cutting import live_context, live_length
from vdenoise.pipeline.config.chain import load_chain
from vdenoise.pipeline.jobs import streams

# One pass through time, so that a segment's context makes its result exact.
QUICK = {"sigma": 10, "config": {"stages": [{"temporal": {"frames": 2, "scales": 1}}]}}
CHAIN = load_chain(config=QUICK["config"])
LENGTH, CONTEXT = live_length(CHAIN), live_context(CHAIN)


def clip(frames, *channels):
    return np.random.default_rng(0).integers(90, 130, (frames, 12, 14, *channels), np.uint8)


def endless():
    return (np.random.default_rng(index).integers(90, 130, (12, 14), np.uint8) for index in count())


@pytest.mark.parametrize("frames", [1, 2, LENGTH, LENGTH + CONTEXT, LENGTH + CONTEXT + 1, 3 * LENGTH + 1])
def test_any_number_of_frames_gets_the_values_of_an_array(frames):
    noisy = clip(frames)
    result = np.stack(list(vdenoise.denoise_frames(iter(noisy), **QUICK)))
    assert result.dtype == np.uint8
    np.testing.assert_array_equal(result, vdenoise.denoise(noisy, **QUICK))


@pytest.mark.parametrize("cut", [LENGTH - 1, LENGTH + 1])
def test_a_cut_beside_a_border_changes_nothing(cut):
    clean = np.concatenate([pan(cut, 48, 64, dx=0, dy=0), pan(12, 48, 64, dx=0, dy=0, seed=5)])
    noisy = (with_noise(clean, 10).clip(0, 255)).astype(np.uint8)
    np.testing.assert_array_equal(list(vdenoise.denoise_frames(noisy, **QUICK)), vdenoise.denoise(noisy, **QUICK))


def test_no_frames_give_none():
    assert list(vdenoise.denoise_frames([])) == []


def test_colour_a_guide_and_one_buffer_that_is_filled_again_and_again():
    noisy = clip(LENGTH + 9, 3) / np.float32(255)
    guide, buffer = (noisy + 0.43) / 2, np.empty_like(noisy[0])

    def camera(frames):
        for frame in frames:
            buffer[...] = frame
            yield buffer

    result = list(vdenoise.denoise_frames(camera(noisy), guide=camera(guide), grain=0.2, **QUICK))
    np.testing.assert_array_equal(result, vdenoise.denoise(noisy, guide=guide, grain=0.2, **QUICK))


def test_bgr_is_treated_as_rgb_is():
    noisy = clip(4, 3) / 255
    swapped = np.stack(list(vdenoise.denoise_frames(noisy[..., ::-1], **QUICK)))
    np.testing.assert_allclose(swapped[..., ::-1], vdenoise.denoise(noisy, **QUICK), atol=1e-5)


def test_measured_noise_and_a_cut_cost_under_a_tenth_of_a_decibel():
    clean = np.concatenate([pan(33, 48, 64, dx=0.4, dy=0), pan(22, 48, 64, dx=0, dy=0, seed=5)])
    noisy = with_noise(clean, 15) / 255
    streamed = np.stack(list(vdenoise.denoise_frames(noisy, preset="fast")))
    assert psnr(streamed * 255, clean) > psnr(vdenoise.denoise(noisy, preset="fast") * 255, clean) - 0.1


def test_an_endless_source_is_read_lazily_in_this_thread_and_old_frames_are_let_go(monkeypatch):
    readers, copies, checked_frames = [], [], streams._checked_frames

    def watched(*arguments):
        for frame in checked_frames(*arguments):
            readers.append(threading.current_thread())
            copies.append(weakref.ref(frame))
            yield frame

    monkeypatch.setattr(streams, "_checked_frames", watched)
    results = vdenoise.denoise_frames(endless(), **QUICK)
    assert not readers
    for given, frame in enumerate(islice(results, 6 * LENGTH)):
        assert len(readers) - given <= 2 * LENGTH + CONTEXT and frame.base is None
    results.close()
    assert set(readers) == {threading.current_thread()}
    assert not any(copy() is not None for copy in copies[: 5 * LENGTH])


@pytest.mark.parametrize("closed", [True, False], ids=["closed", "forgotten"])
def test_its_threads_end_with_it(closed):
    before = set(threading.enumerate())
    results = vdenoise.denoise_frames(endless(), workers=3, **QUICK)
    next(results)
    assert set(threading.enumerate()) - before
    if closed:
        results.close()
    else:
        del results
        gc.collect()
    assert not set(threading.enumerate()) - before


@pytest.mark.parametrize(
    ("bad", "error", "message"),
    [
        (None, vdenoise.InputError, "frame 30 is None"),
        (np.zeros((12, 15), "f"), vdenoise.InputError, r"frame 30 is float32 of shape \(12, 15\), but the first"),
        (np.zeros((12, 14), np.uint8), vdenoise.InputError, "frame 30 is uint8"),
        (np.full((12, 14), np.nan, "f"), vdenoise.InputError, "NaN"),
        (OSError("unplugged"), OSError, "unplugged"),
    ],
)
def test_the_frames_before_a_fault_are_given_first(bad, error, message):
    noisy, result = clip(30) / np.float32(255), []

    def source():
        yield from noisy
        if isinstance(bad, Exception):
            raise bad
        yield bad

    with pytest.raises(error, match=message):
        for frame in vdenoise.denoise_frames(source(), **QUICK):
            result.append(frame)
    np.testing.assert_array_equal(result, vdenoise.denoise(noisy, **QUICK))


def test_wrong_arguments_are_refused_at_the_call_and_a_wrong_guide_when_it_shows():
    with pytest.raises(vdenoise.ConfigError, match="preset"):
        vdenoise.denoise_frames(endless(), preset="nope")
    with pytest.raises(vdenoise.InputError, match="iterable of arrays, not a str"):
        vdenoise.denoise_frames("noisy.mp4")
    with pytest.raises(vdenoise.InputError, match="ends after 2 frames"):
        list(vdenoise.denoise_frames(clip(3), guide=clip(2), **QUICK))
    with pytest.raises(vdenoise.InputError, match="the guide has shape"):
        list(vdenoise.denoise_frames(clip(3), guide=clip(3, 3), **QUICK))
