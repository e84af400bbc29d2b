import numpy as np
import pytest

from tests.noise.defects.sensors import noisy, points, shot
from tests.noise.scenes import scene, white
from vdenoise import denoise_file
from vdenoise.pipeline.jobs import files

BOX = {"config": {"stages": ["box"]}, "overwrite": True}


def write(path, luma, depth=8):
    rows, columns = luma.shape[1:]
    gray, kind = np.full(rows * columns // 2, 128), "420jpeg" if depth == 8 else f"420p{depth}"
    frames = (np.rint(np.append(one, gray) * 2 ** (depth - 8)).astype("u1" if depth == 8 else "<u2") for one in luma)
    header = f"YUV4MPEG2 W{columns} H{rows} F25:1 Ip C{kind}\n".encode()
    path.write_bytes(header + b"".join(b"FRAME\n" + frame.tobytes() for frame in frames))
    return path


@pytest.fixture
def faulty(tmp_path):
    return write(tmp_path / "in.y4m", (noisy(shot(10, (0.4, 1.3))) + points(0.6, 60) + 2 * white(192, 3)).clip(0, 255))


def test_a_run_says_which_defects_it_removed_even_if_an_earlier_one_did_the_work(faulty, caplog, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(files, "Stitcher", lambda *_: 1 / 0)
        denoise_file(faulty, faulty.with_stem("out"), **BOX)
    assert denoise_file(faulty, faulty.with_stem("out"), **BOX).resumed == 10
    assert "16 hot pixels, fixed column noise" in caplog.text and "--keep-defects" in caplog.text


@pytest.mark.parametrize("options", [{"keep_defects": True}, {"luma_strength": 0}])
def test_defects_that_stay_are_not_named(faulty, caplog, options):
    denoise_file(faulty, faulty.with_stem("out"), **BOX, **options)
    assert "defects" not in caplog.text


@pytest.mark.parametrize(
    ("depth", "contrast", "sigma", "is_clean"),
    [(10, 0.4, 0.6, False), (10, 1.3, 0.6, False), (8, 0.4, 0.7, False), (8, 1.3, 0.4, True), (10, 1.3, 0, True)],
)
def test_noise_is_judged_against_contrast_and_depth(tmp_path, caplog, depth, contrast, sigma, is_clean):
    luma = noisy(125 + contrast * (scene(4, textured=0) - 125), sigma)
    denoise_file(write(tmp_path / "in.y4m", luma, depth), tmp_path / "out.y4m", **BOX)
    assert ("next to no noise" in caplog.text) == is_clean
    assert "--sigma" not in caplog.text
