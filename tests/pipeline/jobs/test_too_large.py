"""What cannot fit is refused before it is decoded. These files have a header, and no picture that could be."""

import io
import struct
import zlib

import numpy as np
import psutil
import pytest
from PIL import Image

from tests.pipeline.clips import HEIGHT, WIDTH, brightening, write_open_gop
from tests.systems import linux_only
from vdenoise import ConfigError, InputError, denoise_file
from vdenoise.pipeline.clip import memory
from vdenoise.pipeline.runtime import machine
from vdenoise.video import write_video
from vdenoise.video.read.header import read_header

SIDE = 16000


def small(kind):
    Image.new("RGB", (0x77, 0x77)).save(stored := io.BytesIO(), kind)
    return stored.getvalue()


def png():
    header = b"IHDR" + struct.pack(">II", SIDE, SIDE) + small("PNG")[24:29]
    return small("PNG")[:12] + header + zlib.crc32(header).to_bytes(4) + small("PNG")[33:]


HUGE = {
    "in.png": png,
    "in.jpg": lambda: small("JPEG").replace(b"\0\x77\0\x77", struct.pack(">HH", SIDE, SIDE)),
    "in.tif": lambda: small("TIFF").replace(b"\x77\0\0\0", struct.pack("<I", SIDE)),
    "in.ppm": lambda: b"P6 16000 16000 255 " + bytes(99),
    "in.y4m": lambda: b"YUV4MPEG2 W16000 H16000\nFRAME\n",
}


@pytest.fixture
def four_gigabytes(monkeypatch):
    monkeypatch.setattr(memory, "spare_memory", lambda: 4e9)


@pytest.mark.parametrize("name", [*HUGE, "folder"])
def test_frames_that_cannot_fit(tmp_path, four_gigabytes, monkeypatch, name):
    monkeypatch.setattr("vdenoise.pipeline.clip.opening.open_source", None)
    if name == "folder":
        (tmp_path / name).mkdir()
    (tmp_path / (name if name in HUGE else "folder/1.png")).write_bytes(HUGE.get(name, png)())
    with pytest.raises(InputError, match=r"too large: frames of 16000x16000 need about \d+ GB .* 4 GB is at hand"):
        denoise_file(tmp_path / name, tmp_path / "out.mkv")
    with pytest.raises(ConfigError, match="capped at 8 GB"):
        denoise_file(tmp_path / name, tmp_path / "out.mkv", memory="8GB")


def test_a_still_fits_where_a_video_of_its_size_does_not(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "spare_memory", lambda: 20 * 4 * WIDTH * HEIGHT * 1.5)
    source = write_open_gop(tmp_path / "in.ts", brightening(20))
    options = {"sigma": 4, "config": {"stages": ["mean"]}, "overwrite": True}
    assert denoise_file(source, tmp_path / "out.mkv", end=1, **options).frames == 1
    with pytest.raises(InputError, match="too large"):
        denoise_file(source, tmp_path / "out.mkv", start=1, **options)
    assert denoise_file(source, tmp_path / "out.mkv", memory="1GB", **options).frames == 20


@pytest.mark.parametrize("name", ["in.mp4", "in.mkv", "in.ts", "in.y4m", "%d.png", "%d.tif", "%d.exr", "%d.dpx"])
def test_a_header_tells_the_size(tmp_path, name):
    write_video(tmp_path / name, np.random.default_rng(0).uniform(0, 255, (2, 240, 320, 3)))
    header = read_header(tmp_path / name)
    assert header.shapes[0] == (240, 320) and header.frames <= 2


@linux_only
def test_a_limit_on_the_address_space_counts(monkeypatch):
    limits = {psutil.RLIMIT_AS: psutil.Process().memory_info().vms + 10**9}
    monkeypatch.setattr(psutil.Process, "rlimit", lambda _, kind: (limits.get(kind, psutil.RLIM_INFINITY),) * 2)
    assert machine.process_memory() == pytest.approx(10**9 + psutil.Process().memory_info().rss, rel=0.02)
