from itertools import pairwise, starmap
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.pipeline.clips import brightening, read, write_open_gop
from vdenoise import denoise_file
from vdenoise.pipeline.clip.cutting import Segment, context_frames, with_context

COUNT = 24
OPTIONS = {"sigma": 4, "config": {"stages": ["mean"]}, "lossless": True, "codec": "ffv1", "overwrite": True}


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    return write_open_gop(tmp_path_factory.mktemp("cut") / "in.ts", brightening(COUNT))


@settings(max_examples=10)
@given(borders=st.sets(st.integers(0, COUNT), min_size=2, max_size=6).map(sorted), workers=st.integers(1, 3))
def test_any_cut_into_segments_gives_every_frame_once(source, tmp_path, borders, workers):
    def cut(frames, _samples, chain):
        parts = enumerate(starmap(range, pairwise(borders)))
        return [Segment(index, own, with_context(own, context_frames(chain), frames)) for index, own in parts]

    span = {"start": borders[0], "end": borders[-1]}
    with mock.patch("vdenoise.pipeline.clip.clip.file_segments", cut):
        denoise_file(source, tmp_path / "cut.mkv", workers=workers, **span, **OPTIONS)
    frames, noisy = read(tmp_path / "cut.mkv"), read(source)[borders[0] : borders[-1]].astype(np.float32)
    means = np.stack([noisy[max(0, at - 2) : at + 3].mean(axis=0) for at in range(len(noisy))])
    np.testing.assert_allclose(frames, noisy + 16 / 17 * (means - noisy), atol=1)  # It is dithered.
