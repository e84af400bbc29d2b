"""A job's grain table, through a real encoder and decoder, and fresh grain in our own AV1."""

import shutil
import subprocess

import av
import numpy as np
import pytest

from tests.cli.commands import vdenoise  # noqa: F401
from tests.pipeline.clips import COSTLY_MEAN, brightening, write_y4m
from tests.stages.footage import texture
from tests.video.clips import write_clip
from tests.video.write.test_av1_grain import decoded, field, likeness
from vdenoise import ConfigError, OutputError, denoise_file
from vdenoise.video import write_video

SCENES = {range(8): (3, 0.3), range(8, 16): (9, 0.9)}  # The level and the size of each one's noise.
MEAN = {"stages": [{"mean": {"radius": 8, "scale": 1e-3}}]}


@pytest.fixture
def source(tmp_path):
    def frame_of(index, pix_fmt, size):
        number, (level, grain) = next((at, SCENES[own]) for at, own in enumerate(SCENES) if index in own)
        packed = np.vstack([texture(16, 16, number).repeat(8, 0).repeat(8, 1) / 2 + 60, np.full((64, 128), 128)])
        noise = level * field(packed.shape, (grain, grain), index) * np.repeat([1, 0.5], [128, 64])[:, None]
        return av.VideoFrame.from_ndarray((packed + noise).round().astype(np.uint8), pix_fmt)

    return write_clip(tmp_path / "in.y4m", "rawvideo", count=16, size=(128, 128), frame_of=frame_of)


def assert_alike(made, wanted):
    for scene in SCENES:
        for own, other in zip(made, wanted, strict=True):
            assert own[scene].std() == pytest.approx(other[scene].std(), rel=0.15)
        assert likeness(made[0][scene]) == pytest.approx(likeness(wanted[0][scene]), abs=0.1)


def difference(one, other):
    return [own - others for own, others in zip(one, other, strict=True)]


@pytest.mark.skipif(not shutil.which("aomenc"), reason="needs aomenc")
def test_a_real_encoder_and_decoder_make_each_scenes_removed_noise(source, tmp_path):
    clean, table, coded = (tmp_path / name for name in ("clean.y4m", "grain.tbl", "out.webm"))
    denoise_file(source, clean, config=MEAN, grain_table=table)
    command = ["aomenc", "--cpu-used=8", "--passes=1", f"--film-grain-table={table}", "-o", coded, clean]
    subprocess.run(command, check=True, capture_output=True)
    assert_alike(difference(decoded(coded), decoded(coded, grain=False)), difference(decoded(source), decoded(clean)))


def test_a_table_has_an_entry_for_each_scene_and_zone_from_the_first_frame_written(source, tmp_path):
    look = MEAN | {"zones": [{"start": 12, "end": 14, "strength": 0}], "chroma-strength": 0}
    denoise_file(source, tmp_path / "out.y4m", config=look, start=2, grain_table=tmp_path / "grain.tbl")
    header, *lines = (line.split() for line in (tmp_path / "grain.tbl").read_text().splitlines())
    assert (
        header == ["filmgrn1"] and [line[0] for line in lines] == ["E", "p", "sY", "sCb", "sCr", "cY", "cCb", "cCr"] * 4
    )
    assert [(int(line[1]) / 400_000, int(line[2]) / 400_000) for line in lines[::8]] == [
        (0, 6),
        (6, 10),
        (10, 12),
        (12, 14),
    ]
    has_grain = [[any(map(int, line[3::2])) for line in lines[plane::8]] for plane in (2, 3)]
    assert has_grain == [[True, True, False, True], [False] * 4]


def test_a_resumed_run_writes_the_same_table(tmp_path, monkeypatch):
    source, look = write_y4m(tmp_path / "in.y4m", brightening(48)), {"stages": [COSTLY_MEAN], "sigma": 4}
    denoise_file(source, tmp_path / "whole.y4m", config=look, grain_table=tmp_path / "whole.tbl")
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr("vdenoise.pipeline.jobs.files.Stitcher", lambda *_: 1 / 0)
        denoise_file(source, tmp_path / "out.y4m", config=look, grain_table=tmp_path / "out.tbl")
    assert denoise_file(source, tmp_path / "out.y4m", config=look, grain_table=tmp_path / "out.tbl").resumed == 48
    table = (tmp_path / "out.tbl").read_text()
    assert table == (tmp_path / "whole.tbl").read_text() and table.count("E") == 1


@pytest.mark.parametrize("is_rgb", [False, True])
def test_our_av1_leaves_fresh_grain_to_the_decoder(source, tmp_path, is_rgb):
    if is_rgb:
        with av.open(str(source)) as container:
            frames = [frame.to_ndarray(format="rgb24") for frame in container.decode(video=0)]
        write_video(f"{(source := tmp_path / 'rgb')}/%02d.png", frames)
    for name, regrain in (("plain", 0), ("grainy", 1)):
        denoise_file(source, tmp_path / f"{name}.mkv", config=MEAN, regrain=regrain, codec="av1")
        denoise_file(source, tmp_path / f"{name}.y4m", config=MEAN, regrain=regrain, pix_fmt="yuv420p")
    made, wanted = (
        difference(*(decoded(tmp_path / f"{name}.{kind}") for name in ("grainy", "plain"))) for kind in ("mkv", "y4m")
    )
    assert_alike(made, wanted)
    assert (tmp_path / "grainy.mkv").stat().st_size < (tmp_path / "plain.mkv").stat().st_size + 16 * 40


def test_grain_under_a_mask_is_encoded_with_a_notice(source, tmp_path, caplog):
    denoise_file(
        source, path := tmp_path / "out.mkv", config=MEAN, regrain=1, codec="av1", mask=np.ones((128, 128)), end=2
    )
    assert "cannot follow a mask" in caplog.text
    np.testing.assert_array_equal(decoded(path)[0], decoded(path, grain=False)[0])


def test_a_table_replaces_nothing_unasked(source, tmp_path, vdenoise):  # noqa: F811
    output, table = tmp_path / "out.y4m", tmp_path / "grain.tbl"
    table.write_text("mine")
    with pytest.raises(OutputError, match="exists"):
        denoise_file(source, output, grain_table=table)
    with pytest.raises(OutputError, match="is also an input"):
        denoise_file(source, output, grain_table=source, overwrite=True)
    with pytest.raises(ConfigError, match="a name like grain"):
        denoise_file(source, tmp_path / "%02d.png", grain_table=tmp_path / "01.png")
    write_video(tmp_path / "scan/%02d.png", np.zeros((2, 16, 16), np.uint8))
    with pytest.raises(ConfigError, match="different names"):
        denoise_file(tmp_path / "scan", f"{tmp_path}/frames/", grain_table=tmp_path / "frames")
    batch = str(source), str(shutil.copy(source, tmp_path / "other.y4m")), f"{tmp_path}/all/"
    assert "one input" in vdenoise("run", *batch, "--grain-table", str(table))[2]
    assert table.read_text() == "mine" and not output.exists()
