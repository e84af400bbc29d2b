import numpy as np
import pytest

import vdenoise
from benchmarks import method
from tests.noise.scenes import scene
from tests.synthetic.simulator import codecs
from vdenoise.video import open_source
from vdenoise.video.read.quantiser import compression_sigmas

FRAMES = codecs.to_yuv(scene(10, (96, 128))[..., None] * np.float32([1, 0.9, 0.7]))


def compression_sigma(source):
    return compression_sigmas(source)[0][1]


def compressed(path, codec, options):
    codecs.encode(FRAMES, str(path), codec, options)
    return path


@pytest.mark.parametrize("codec", ["libx264", "libx265", "libvpx-vp9", "libsvtav1", "mpeg2video"])
def test_the_sigma_is_of_the_size_of_the_error(tmp_path, codec):
    fine, coarse = (compressed(tmp_path / f"{crf}.mkv", codec, codecs.options_at(codec, crf)) for crf in (9, 33))
    error = np.std(method.read_samples(coarse)[:, :96] - [frame[0] for frame in FRAMES])
    assert compression_sigma(open_source(fine)) == 0
    assert 0.5 * error < compression_sigma(open_source(coarse)) < 2.5 * error


def test_the_finest_frames_near_a_keyframe_count(tmp_path):
    refined = compressed(tmp_path / "in.mkv", "libx264", {"qp": "10", "i_qfactor": "20"})
    assert compression_sigma(open_source(refined)) == 0


def test_a_good_part_of_a_crushed_clip_is_left_alone(tmp_path):
    parts = [compressed(tmp_path / f"{qp}.h264", "libx264", {"qp": str(qp), "g": "5"}) for qp in (38, 8, 38)]
    (tmp_path / "all.h264").write_bytes(b"".join(part.read_bytes() for part in parts))
    vdenoise.denoise_file(tmp_path / "all.h264", tmp_path / "out.mkv", lossless=True)
    before, after = (method.read_samples(tmp_path / name) for name in ("all.h264", "out.mkv"))
    assert np.std((after - before)[10:20]) < 0.7 < 1.2 < np.std((after - before)[:10])


def test_a_crushed_clip_gains_and_says_why(tmp_path):
    source = compressed(tmp_path / "in.mp4", "libx264", {"crf": "30"})
    summary = vdenoise.denoise_file(source, tmp_path / "out.mkv", lossless=True)
    truth = np.float32([codecs.stacked(frame) for frame in FRAMES])
    before, after = (method.psnr(method.read_samples(path), truth) for path in (source, summary.output))
    assert after > before + 0.2
    assert summary.noise.endswith("the codec's own error")
