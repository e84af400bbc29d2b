"""Outputs that have one fixed rate must play at the right speed."""

from fractions import Fraction

import numpy as np
import pytest

from tests.video.cards import assert_in_step, sound_of, write_card
from tests.video.clips import everything, run_job, stored, times, write_clip
from vdenoise.video import open_source

PULLDOWN = [Fraction(1001 * (5 * index // 2), 60000) for index in range(48)]
UNEVEN = [Fraction(int(t), 1000) for t in np.cumsum([0, *np.random.default_rng(2).choice([12, 33, 40, 70, 130], 39)])]


def test_pulldown_becomes_the_rate_of_film(tmp_path):
    source = write_clip(tmp_path / "in.mkv", "ffv1", times=PULLDOWN, rate=Fraction(30000, 1001))
    run_job(source, tmp_path / "out.y4m")
    assert open_source(tmp_path / "out.y4m").rate == Fraction(24000, 1001)
    assert stored(everything(tmp_path / "out.y4m")) == stored(everything(source))


@pytest.mark.parametrize("start", [0, 7])
def test_uneven_frames_are_repeated_so_that_each_comes_on_time(tmp_path, start):
    source = write_clip(tmp_path / "in.mkv", "ffv1", times=UNEVEN, rate=1000)  # As a browser's file is read.
    plan = run_job(source, tmp_path / "out.y4m", start=start)
    result, frames = open_source(tmp_path / "out.y4m"), stored(everything(tmp_path / "out.y4m"))
    assert result.rate <= 60
    assert any(f"its {40 - start} frames become {result.frames}" in notice for notice in plan.notices)
    shown = [frames.index(frame) / result.rate for frame in stored(everything(source))[start:]]
    assert np.array(shown, float) == pytest.approx(np.array(UNEVEN[start:], float) - float(UNEVEN[start]), abs=0.04)
    assert result.seconds(result.frames) == pytest.approx(float(UNEVEN[-1] - UNEVEN[start]) + 0.05, abs=0.06)


@pytest.mark.parametrize("suffix", [".avi", ".mxf", ".mpg"])
def test_uneven_frames_stay_in_step_with_sound_that_starts_later(tmp_path, suffix):
    offsets = sorted({*UNEVEN[:24], *(Fraction(tenths, 10) for tenths in (2, 7, 12))})
    keywords = {"start": 2, "heard": (0.1, 1.5), "sound": "pcm_s16le", "rate": 1000, "size": (256, 128)}
    source, output = write_card(tmp_path / "in.mkv", offsets=offsets, **keywords), tmp_path / f"out{suffix}"
    run_job(source, output)
    assert times(output)[-1] - times(output)[0] == pytest.approx(float(offsets[-1]), abs=0.1)
    assert_in_step(output, 3)


def test_an_avi_keeps_every_packet_of_its_sound(tmp_path):
    source = write_clip(tmp_path / "in.avi", audio="pcm_s16le", options={"bf": "0"})
    run_job(source, tmp_path / "out.avi")
    assert np.array_equal(sound_of(tmp_path / "out.avi")[0], sound_of(source)[0])


def test_sound_from_before_the_first_frame_is_not_dropped_silently(tmp_path):
    source = write_card(tmp_path / "in.ts", start=2, heard=(-0.5, 1), sound="mp2")
    assert any(
        "0.51 s of sound before the first frame" in each
        for each in run_job(source, tmp_path / "out.avi", codec="ffv1").notices
    )
    assert_in_step(tmp_path / "out.avi", 2)
