"""The frame server: any frames, in any order, under any settings, from one analysis."""

import threading
from concurrent.futures import CancelledError

import numpy as np
import pytest

from tests.pipeline import stages
from tests.pipeline.clips import brightening, read, write_open_gop
from tests.pipeline.processes import wait_until
from vdenoise import denoise_file
from vdenoise.pipeline.clip.memory import ThreadBudget
from vdenoise.pipeline.clip.opening import InputOptions, open_clip
from vdenoise.pipeline.config.chain import load_chain
from vdenoise.pipeline.config.settings import Settings
from vdenoise.pipeline.engine import engine as module
from vdenoise.pipeline.engine.engine import Engine
from vdenoise.video.format.region import Region

MEAN = {"stages": ["mean"]}


def settings(config=MEAN, **controls):
    return Settings(chain=load_chain(config=config), **controls)


def samples(frames):
    pictures = (frame.picture for frame in frames)
    return np.array([np.concatenate([one.ravel() for one in each.samples_for(each.coding)]) for each in pictures])


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    frames = brightening(620)
    frames[:, :32] = frames[:, :32] - (np.arange(620) % 200)[:, None, None] + 90
    return write_open_gop(tmp_path_factory.mktemp("engine") / "in.ts", frames)


@pytest.fixture
def engine(source):
    """On a clip of two sections."""
    with open_clip(source, InputOptions()) as clip, Engine(clip, ThreadBudget(3)) as opened:
        yield opened


@pytest.fixture(params=[1, 3])
def short(source, request):
    with open_clip(source, InputOptions(end=60)) as clip, Engine(clip, ThreadBudget(request.param)) as opened:
        yield opened


@pytest.fixture
def analysed(monkeypatch):
    specs, analyse = [], module.analyse
    monkeypatch.setattr(module, "analyse", lambda *given: specs.append(given[1]) or analyse(*given))
    return specs


def test_any_frames_in_any_order_get_the_pixels_of_the_whole_run(engine, source, tmp_path):
    whole = read(denoise_file(source, tmp_path / "out.mkv", config=MEAN, strength=0.3, codec="ffv1").output).reshape(
        620, -1
    )
    for frames in (range(615, 620), range(305, 315), range(1), range(309, 310)):
        np.testing.assert_array_equal(samples(engine.render(frames, settings(strength=0.3))), whole[frames])


def test_one_analysis_serves_every_strength_and_any_settings_that_need_less(short, analysed):
    tried = [{}, {"strength": 2}, {"luma_strength": 0}, {"grain": 0.5}, {"keep_defects": True}, {"sigma": 1}]
    results = [samples(short.render(range(3), settings(**controls))) for controls in tried]
    assert len(analysed) == 1 and len({result.tobytes() for result in results}) >= 5
    for controls, shared in zip(tried, results, strict=True):
        with Engine(short.clip, short.budget) as fresh:
            np.testing.assert_array_equal(samples(fresh.render(range(3), settings(**controls))), shared)


def test_nothing_is_analysed_at_strength_0(engine, analysed, source):
    np.testing.assert_array_equal(
        samples(engine.render(range(5), settings(strength=0))), read(source)[:5].reshape(5, -1)
    )
    assert not analysed


def test_a_window_knows_its_frames_and_its_origin(engine, monkeypatch):
    seen, run = [], stages.Mean.run
    monkeypatch.setattr(stages.Mean, "run", lambda stage, window: seen.append(window) or run(stage, window))
    (frame,) = engine.render(range(400, 401), settings(sigma=4), region=Region(32, 16, 16, 16))
    (window,) = seen
    assert (list(window.frames), window.frames[window.own.start]) == ([398, 399, 400, 401, 402], 400)
    assert window.origin == frame.picture.corner == (16, 16) and window.noisy[0][0].shape == (16, 32)


def test_a_region_gets_the_pixels_of_the_whole_frame_from_a_filter_in_time(engine):
    region = Region(32, 16, 16, 16)
    (whole,), (part,) = (engine.render(range(7, 8), settings(sigma=4), region=one) for one in (None, region))
    np.testing.assert_array_equal(part.picture.planes()[0], whole.picture.planes()[0][region.slices])


def test_renders_can_be_read_side_by_side(short):
    renders = [short.render(range(20), settings(sigma=sigma)) for sigma in (1, 2, 3, 4)]
    assert [{frame.picture.index for frame in row} for row in zip(*renders, strict=True)] == [{n} for n in range(20)]


def test_a_closed_render_stops_and_leaves_the_analysis_to_the_next(short, analysed, monkeypatch):
    calls, run = [], stages.Mean.run
    monkeypatch.setattr(stages.Mean, "run", lambda stage, window: calls.append(1) or run(stage, window))
    stale = short.render(range(60), settings())
    wait_until(lambda: stale.is_ready(0))
    stale.close()
    with pytest.raises(CancelledError):
        list(stale.take(range(60)))
    assert len(list(short.render(range(2), settings(strength=2)))) == 2
    assert len(analysed) == 1 and len(calls) < 30


def test_a_failed_analysis_is_not_kept(short, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(module, "analyse", lambda *_: 1 / 0)
        list(short.render(range(2), settings()))
    assert len(list(short.render(range(2), settings()))) == 2


def test_a_section_that_is_added_later_is_analysed_while_the_one_before_is_filtered(source, analysed):
    with open_clip(source, InputOptions()) as clip, Engine(clip, ThreadBudget(2, lookahead=1)) as engine:
        first, second = clip.sections(clip.frames, settings(sigma=4))
        render = engine.render([first], settings(sigma=4))
        wait_until(lambda: render.is_ready(0))
        render.add(second)
        wait_until(lambda: len(analysed) == 2)
        assert not render.is_ready(1)


def test_only_finished_analyses_outlive_their_engine(source, monkeypatch):
    kept, release = [], threading.Event()
    monkeypatch.setattr("vdenoise.pipeline.runtime.threads._CLOSING_SECONDS", 0)
    with open_clip(source, InputOptions()) as clip, Engine(clip, ThreadBudget(1), analyses=kept) as engine:
        list(engine.render(range(1), settings(sigma=4)))
        monkeypatch.setattr(module, "analyse", lambda *_: release.wait())
        engine.render(range(600, 601), settings(sigma=4))
        assert len(kept) == 2
    release.set()
    assert [one.spec.frames.start for one in kept] == [0]


def test_a_frame_can_be_taken_only_once(engine):
    render = engine.render(range(1), settings(sigma=4))
    assert len(list(render.take(range(1)))) == 1
    with pytest.raises(KeyError):
        list(render.take(range(1)))


def test_closing_an_engine_ends_its_threads_in_mid_work(source):
    before = set(threading.enumerate())
    with open_clip(source, InputOptions()) as clip, Engine(clip, ThreadBudget(3, lookahead=1)) as engine:
        next(engine.render(clip.frames, settings()).take(range(1)))
    assert not set(threading.enumerate()) - before
