import socket
import wave

import av
import numpy as np
import pytest

from tests.video.clips import everything, run_job, stored, write_clip
from vdenoise.errors import InputError
from vdenoise.video import open_source
from vdenoise.video.read.damage import is_cut_short

KINDS = {
    "in.mkv": {},
    "in.webm": {"codec": "libvpx-vp9", "options": {"cpu-used": "8"}},
    "in.avi": {"codec": "mpeg4", "options": {"qmax": "2"}},
    "in.flv": {},
}


def refused(source, words):
    output = source.parent / "out.mkv"
    before = set(source.parent.iterdir())
    with pytest.raises(InputError, match=words) as caught:
        run_job(source, output)
    assert "\n" not in str(caught.value)
    assert set(source.parent.iterdir()) == before


@pytest.mark.parametrize(
    ("name", "data", "words"),
    [
        ("in.mp4", None, "does not exist"),
        ("in.mp4", b"", "is empty"),
        ("in.mp4", b"not a video" * 99, "not a video"),
        ("notes.txt", b"Dear diary,\n" * 999, "not a video"),
        ("in.png", b"not a picture" * 99, "not a video"),
        ("in.bin", bytes(4000), "not a video"),
        ("in.y4m", b"YUV4MPEG2 W0 H4\n", "no size"),
        ("in.y4m", b"YUV4MPEG2 W4 H4\n", "before its first frame"),
        ("in.y4m", b"YUV4MPEG2 W99999 H4\nFRAME\n", "limit is 16384"),
        ("in.pgm", b"P5 16385 1 255\n" + bytes(16385), "limit is 16384"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_video_is_named_as_such(tmp_path, capfd, name, data, words):
    if data is not None:
        (tmp_path / name).write_bytes(data)
    refused(tmp_path / name, words)
    assert capfd.readouterr().err == ""


def test_sound_alone_is_refused(tmp_path):
    with wave.open(str(tmp_path / "in.wav"), "wb") as sound:
        sound.setparams((1, 2, 8000, 0, "NONE", ""))
        sound.writeframes(bytes(800))
    refused(tmp_path / "in.wav", "no video, only audio")


def cut(path, share=0.6):
    path.write_bytes(path.read_bytes()[: int(path.stat().st_size * share) | 1])  # Odd: not between packets.


def test_a_cut_flv_is_noticed_wherever_it_ends(tmp_path):
    path = write_clip(tmp_path / "in.flv", audio="aac")
    whole, unnoticed = path.read_bytes(), []
    for size in range(len(whole) // 2, len(whole) + 1):
        path.write_bytes(whole[:size])
        unnoticed += [] if is_cut_short(path, "flv") else [size]
    assert unnoticed[-1] == len(whole)
    assert len(unnoticed) < 40  # Only where a tag ends.


@pytest.mark.parametrize("name", [*KINDS, "in.mp4"])
def test_a_file_far_shorter_than_its_header_says_is_refused_at_once_and_can_be_salvaged(tmp_path, name):
    source = write_clip(tmp_path / name, **{"count": 60, **KINDS.get(name, {})})
    if name == "in.mp4":  # Ours has its index first, so something is left of it.
        run_job(source.rename(tmp_path / "first.mp4"), source)
    whole = stored(everything(source))
    cut(source)
    with pytest.raises(InputError, match=r"damaged.*--salvage"):
        open_source(source)
    rescued = open_source(source, salvage=True)
    assert len(whole) / 4 < rescued.frames < len(whole)
    assert f"salvaged {rescued.frames} frames" in rescued.notices[0]
    run_job(source, tmp_path / "out.mkv", salvage=True, lossless=True)
    result = stored(everything(tmp_path / "out.mkv"))
    assert len(result) == rescued.frames
    assert result[: len(whole) // 4] == whole[: len(whole) // 4]


def test_an_mp4_without_its_index_is_refused(tmp_path):
    cut(write_clip(tmp_path / "in.mp4"))
    refused(tmp_path / "in.mp4", "too damaged to open")


@pytest.mark.parametrize(
    ("name", "codec", "pix_fmt", "options"),
    [
        ("in.mp4", "libx264", "yuv420p", {"g": "10"}),
        ("in.avi", "png", "rgb24", {}),
        ("in.mkv", "ffv1", "yuv420p", {"level": "3", "g": "1"}),
        ("in.mov", "png", "rgb24", {}),
        ("in.mov", "prores_ks", "yuv422p10le", {}),
        ("in.avi", "mpeg4", "yuv420p", {"qmax": "2", "g": "10"}),
        ("in.avi", "mjpeg", "yuvj420p", {}),
    ],
)
def test_damage_in_the_middle_is_refused_and_can_be_salvaged(tmp_path, name, codec, pix_fmt, options):
    tags = {"color_range": 2} if codec == "mjpeg" else {}
    source = write_clip(tmp_path / name, codec, pix_fmt, count=40, size=(128, 96), options=options, tags=tags)
    whole = stored(everything(source))
    with av.open(source) as container:
        packet = max([bytes(each) for each in container.demux()][15:25], key=len)
    third = len(packet) // 3
    source.write_bytes(
        source.read_bytes().replace(
            packet, packet[:third] + b"\0\0\xff" * (third // 3) + packet[third + third // 3 * 3 :]
        )
    )
    refused(source, r"damaged at frame (1|2)\d.*--salvage")
    run_job(source, tmp_path / "out.mkv", salvage=True, lossless=True, segments=5)
    result = stored(everything(tmp_path / "out.mkv"))
    assert (result[:8], result[-5:]) == (whole[:8], whole[-5:])
    assert open_source(source, salvage=True).notices[0].startswith("salvaged")


def test_a_whole_file_has_nothing_to_salvage(tmp_path):
    source = write_clip(tmp_path / "in.mp4")
    assert open_source(source, salvage=True).notices == ()
    assert stored(everything(source, salvage=True)) == stored(everything(source))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("list.m3u8", "#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\nhttp://{}/a.ts\n#EXT-X-ENDLIST\n"),
        ("list.mp4", "ffconcat version 1.0\nfile http://{}/a.ts\n"),
        ("list.mpd", '<?xml version="1.0"?><MPD profiles="urn:mpeg:dash:profile"><BaseURL>http://{}/</BaseURL></MPD>'),
    ],
)
def test_a_playlist_opens_no_address(tmp_path, name, text):
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        address = f"127.0.0.1:{server.getsockname()[1]}"
        (tmp_path / name).write_text(text.format(address))
        refused(tmp_path / name, "playlist")
        with pytest.raises(InputError, match="only local files"):
            open_source(f"http://{address}/a.mp4")
        with pytest.raises(BlockingIOError):
            server.accept()


@pytest.mark.parametrize("seed", range(30))
def test_random_damage_gives_frames_or_an_input_error(tmp_path, seed):
    generator = np.random.default_rng(seed)
    name = ["in.mp4", "in.mkv", "in.ts", "in.avi", "in.webm"][seed % 5]
    source = write_clip(tmp_path / name, audio="libopus" if name == "in.webm" else "mp2", **KINDS.get(name, {}))
    data = np.fromfile(source, np.uint8)
    data[generator.integers(0, len(data), 8)] = generator.integers(0, 256, 8)
    data.tofile(source)
    try:
        plan = run_job(source, tmp_path / "out.mkv", salvage=seed % 2 == 0, codec="ffv1")
    except InputError:
        assert not (tmp_path / "out.mkv").exists()
    else:
        assert len(everything(tmp_path / "out.mkv")) == len(plan.frames)
