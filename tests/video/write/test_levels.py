"""A stream keeps within the level that it declares."""

import av
import numpy as np
import pytest

from tests.video.clips import everything, run_job, write_clip
from vdenoise.video.write import stitcher
from vdenoise.video.write.codec_levels import Level, av1_levels, hevc_levels
from vdenoise.video.write.level_headers import LEVEL_READERS

# The standards' bit rates, by the number that FFmpeg gives a level. H.264's are those of the High profile.
MBITS = {
    "h264": {11: 0.24, 12: 0.48, 13: 0.96, 20: 2.5, 21: 5, 30: 12.5, 31: 17.5, 32: 25},
    "hevc": {30: 0.128, 60: 1.5, 63: 3, 90: 6, 93: 10, 120: 12, 123: 20},
    "av1": {0: 1.5, 1: 3, 4: 6, 5: 10, 8: 12, 9: 20},
    "mpeg2video": {8: 15, 6: 60},
}


def noise(index, pix_fmt, size):
    samples = np.random.default_rng(index).integers(0, 256, (size[1] * 3 // 2, size[0]), np.uint8)
    return av.VideoFrame.from_ndarray(samples, "yuv420p")


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    return write_clip(tmp_path_factory.mktemp("levels") / "in.mkv", "ffv1", count=4, size=(240, 192), frame_of=noise)


def level_and_mbits(path):
    """The level is the one that a decoder ends with, after any headers among the frames."""
    with av.open(path) as container:
        stream = container.streams.video[0]
        first, packets = stream.codec_context.level, list(container.demux(stream))
        frames = [frame for packet in packets for frame in packet.decode()]
        assert stream.codec_context.level == first
        return first, 8e-6 * sum(packet.size for packet in packets) * 25 / len(frames)


@pytest.mark.parametrize(
    ("codec", "suffix"),
    [
        *(("h264", suffix) for suffix in (".mp4", ".ts", ".flv")),
        *(("hevc", suffix) for suffix in (".mp4", ".ts")),
        *(("av1", suffix) for suffix in (".mp4", ".webm")),
        ("mpeg2video", ".mpg"),
    ],
)
def test_the_level_holds_the_bit_rate_and_the_pictures_stay(source, tmp_path, monkeypatch, codec, suffix):
    raised, plain = tmp_path / f"raised{suffix}", tmp_path / f"plain{suffix}"
    run_job(source, raised, segments=2, denoised=True, codec=codec)
    monkeypatch.setattr(stitcher, "LEVEL_READERS", {})
    run_job(source, plain, segments=2, denoised=True, codec=codec)
    (level, mbits), (declared, _) = level_and_mbits(raised), level_and_mbits(plain)
    assert mbits > MBITS[codec][declared]
    assert MBITS[codec][level] == min(limit for limit in MBITS[codec].values() if limit >= mbits)
    for one, other in zip(everything(raised), everything(plain), strict=True):
        assert all(map(np.array_equal, one.samples, other.samples))
    assert sorted(tmp_path.iterdir()) == [plain, raised]


@pytest.mark.parametrize(("codec", "levels"), [("hevc", hevc_levels(is_gray=False)), ("av1", av1_levels())])
def test_a_high_tier_is_read_back(source, tmp_path, codec, levels):
    info = run_job(source, tmp_path / "out.mkv", end=1, codec=codec, crf=50).encoding.info
    with av.open(tmp_path / "out.mkv") as container:
        header = LEVEL_READERS[codec](container.streams.video[0].codec_context.extradata, info)
    high = next(level for level in levels if level.high_tier)
    assert LEVEL_READERS[codec](header.patch_for(high).extradata, info).levels[0] == high


def test_a_level_that_was_asked_for_is_kept_by_capping_the_rate(tmp_path):
    source = write_clip(tmp_path / "in.mkv", "ffv1", count=30, size=(160, 128), frame_of=noise)
    run_job(source, output := tmp_path / "out.mp4", segments=1, crf=1, encoder_options={"level": "2.1"})
    level, mbits = level_and_mbits(output)
    assert level == 21 and mbits <= MBITS["h264"][21]


def test_a_burst_counts_though_the_mean_is_low():
    level, times = Level(1, False, 1000, 300), np.arange(101) / 10
    assert level.holds(np.full(100, 99.0), times)
    assert not level.holds(np.where(np.arange(100) // 10 == 5, 110.0, 1), times)
    assert not level.holds(np.where(np.arange(100) == 50, 400.0, 1), times)
