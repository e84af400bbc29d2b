from itertools import groupby

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vdenoise.pipeline.clip.cutting import array_segments, context_frames, file_segments
from vdenoise.pipeline.config.chain import load_chain

HD = 1920 * 1080 * 3 // 2


def chain(radius, nanoseconds):
    return load_chain(config={"stages": [{"mean": {"radius": radius, "nanoseconds": nanoseconds}}]})


def spread(decades):
    return st.floats(0, decades).map(lambda power: int(10**power))


@settings(max_examples=200)
@given(radius=st.integers(0, 8), start=st.integers(0, 50), count=spread(3.5), samples=spread(8), cost=spread(4))
def test_segments_cover_every_frame_once_with_context(radius, start, count, samples, cost):
    frames = range(start, start + count)
    segments = file_segments(frames, samples, chain(radius, cost))
    assert [frame for segment in segments for frame in segment.frames] == list(frames)
    for seen, (*section,) in groupby(segments, lambda segment: segment.span):
        assert seen == range(
            max(section[0].frames.start - radius, start), min(section[-1].frames.stop + radius, frames.stop)
        )


@pytest.mark.parametrize("radius", [1, 4, 8])
@pytest.mark.parametrize("nanoseconds", [20, 3000])
@pytest.mark.parametrize("samples", [20_000, HD])
def test_a_long_clip_does_under_a_tenth_of_its_work_twice(radius, nanoseconds, samples):
    segments = file_segments(range(4000), samples, chain(radius, nanoseconds))
    assert sum(len(segment.span) for segment in segments) < 1.1 * 4000
    assert max(len(segment.frames) for segment in segments) <= 400


@pytest.mark.parametrize("count", [50, 100, 300, 1000, 5000])
def test_no_segment_is_a_third_of_a_minute_long_job(count):
    segments = file_segments(range(count), 100_000, chain(6, 60e9 / count / 100_000))
    assert max(len(segment.frames) for segment in segments) < count / 3


@pytest.mark.parametrize("samples", [20_000, HD // 4, HD, 4 * HD])
def test_a_stages_cost_does_not_move_the_borders_that_decide_pixels(samples):
    cheap, costly = ({one.span for one in file_segments(range(2000), samples, chain(2, cost))} for cost in (1, 1e5))
    assert cheap == costly


def test_a_section_has_the_frames_that_derainbow_reads():
    assert context_frames(load_chain(config={"stages": ["box", "derainbow"]})) == 4


def test_a_short_array_is_not_cut():
    assert len(array_segments(range(200), chain(6, 1e6))) == 1
