"""Streams whose size, aspect, alpha, parameter sets or sound change on the way, and streams that start late."""

import struct
from fractions import Fraction

import av
import numpy as np
import pytest

from tests.video.cards import assert_in_step, joined, sound_of, write_card
from tests.video.clips import contents, decoded, everything, moving_frame, run_job, sent, stored, write_clip
from tests.video.read.test_clock import MPEG2, subtitle_at, subtitle_times
from vdenoise.video import open_source
from vdenoise.video.format.stream_info import crop
from vdenoise.video.read.decoding import PacketData

FAST = {"libvpx": {"cpu-used": "8"}, "libvpx-vp9": {"cpu-used": "8"}}


def spliced(path, parts, change=lambda stored, part: stored):
    """The packets of several files in one stream, under the first one's header."""
    with av.open(path, "w") as output:
        count = 0
        for place, part in enumerate(parts):
            with av.open(part) as source:
                if not place:
                    stream = output.add_stream_from_template(source.streams[0], opaque=True)
                    stream.metadata.update(source.streams[0].metadata)
                for number, old in enumerate(filter(lambda packet: packet.size, source.demux())):
                    packet = change(PacketData.of(number, old), place).to_av()
                    packet.stream, packet.time_base, packet.duration = stream, Fraction(1, 25), 1
                    packet.pts = packet.dts = count
                    output.mux(packet)
                    count += 1
    return path


def sized(folder, name, codec, sizes, pix_fmt="yuv420p"):
    def gradient(index, pix_fmt, size):
        ramp = np.linspace(40, 160, size[0])[None, :, None] + np.linspace(0, 40, size[1])[:, None, None] + 4 * index
        return av.VideoFrame.from_ndarray(np.repeat(ramp, 3, 2).astype(np.uint8), "rgb24").reformat(format=pix_fmt)

    suffix = {"libx264": ".h264", "libx265": ".hevc"}.get(codec, ".mkv")
    keywords = {
        "count": 4,
        "frame_of": gradient,
        "options": FAST.get(codec, {"crf": "4"} if "av1" in codec else {"bf": "0"}),
    }
    keywords["tags"] = {"color_range": 2} if codec == "mjpeg" else {}
    parts = [write_clip(folder / f"{n}{suffix}", codec, pix_fmt, size=size, **keywords) for n, size in enumerate(sizes)]
    return spliced(folder / name, parts), parts


@pytest.mark.parametrize(
    ("name", "codec", "pix_fmt"),
    [
        ("in.webm", "libvpx", "yuv420p"),
        ("in.webm", "libvpx-vp9", "yuv420p"),
        ("in.mkv", "libsvtav1", "yuv420p"),
        ("in.ts", "libx264", "yuv420p"),
        ("in.mkv", "libx264", "yuv420p"),
        ("in.ts", "libx265", "yuv420p10le"),
        ("in.ts", "mpeg2video", "yuv420p"),
        ("in.avi", "mjpeg", "yuvj422p"),
    ],
)
def test_frames_of_other_sizes_are_scaled_to_the_largest(tmp_path, name, codec, pix_fmt):
    source, parts = sized(tmp_path, name, codec, [(96, 72), (128, 96), (96, 72)], pix_fmt)
    plan = run_job(source, tmp_path / "out.mkv", lossless=True, segments=4)
    assert "the size changes, first at frame 4: 8 frames of 96x72 are scaled to 128x96" in plan.notices
    result, large = everything(tmp_path / "out.mkv"), everything(parts[1])
    assert stored(result[4:8]) == stored(large)
    for scaled, expected in zip(result, large * 3, strict=True):
        assert np.abs(scaled.rgb() - expected.rgb()).mean() < 2.5


def test_a_part_that_is_cut_out_keeps_its_own_size(tmp_path):
    source, parts = sized(tmp_path, "in.webm", "libvpx", [(64, 48), (32, 24)])
    assert not [x for x in run_job(source, tmp_path / "out.mkv", start=4, lossless=True).notices if "size" in x]
    assert stored(everything(tmp_path / "out.mkv")) == stored(everything(parts[1]))


def test_a_picture_of_another_shape_gets_borders(tmp_path):
    turned = everything(sized(tmp_path, "in.webm", "libvpx", [(65, 49), (36, 48)])[0])[-1].rgb()
    assert turned.shape == (49, 65, 3)
    assert np.abs(turned[:, :12]).max() < 1
    assert turned[:48, 16:48].min() > 30


def test_a_change_of_depth_keeps_the_deeper(tmp_path):
    parts = [write_clip(tmp_path / f"{x}.h264", pix_fmt=x, count=3) for x in ("yuv420p", "yuv422p10le")]
    (tmp_path / "in.h264").write_bytes(b"".join(part.read_bytes() for part in parts))
    assert "3 frames are converted" in run_job(tmp_path / "in.h264", tmp_path / "out.mkv", codec="ffv1").notices[0]
    result = everything(tmp_path / "out.mkv")
    assert stored(result[3:]) == stored(everything(parts[1]))
    assert np.array_equal(result[0].planes()[0], everything(parts[0])[0].planes()[0])


@pytest.mark.parametrize("keywords", [MPEG2, {}], ids=["mpeg2", "h264"])
def test_a_change_of_aspect_is_named_and_the_longer_one_stays(tmp_path, keywords):
    wide = {"start": 0.4, "seconds": 0.6, "tags": {"sample_aspect_ratio": Fraction(4, 3)}}
    source = joined(tmp_path / "in.ts", {"seconds": 0.4}, wide, sound=None, **keywords)
    [notice] = run_job(source, tmp_path / "out.mkv").notices
    assert "aspect ratio changes, first at frame 10: 10 frames of 4:3 will be shown as 16:9" in notice
    assert open_source(tmp_path / "out.mkv").info.aspect == Fraction(4, 3)
    assert run_job(source, tmp_path / "first.mkv", end=10).notices == ()
    assert open_source(tmp_path / "first.mkv").info.aspect in (1, None)


@pytest.mark.parametrize("codec", FAST)
@pytest.mark.parametrize("has_alpha", [(True, False), (False, True), (False, False)], ids=str)
def test_frames_without_alpha_are_opaque(tmp_path, codec, has_alpha):
    options = FAST[codec] | {"auto-alt-ref": "0"}
    part = write_clip(tmp_path / "part.webm", codec, "yuva420p", count=5, options=options)
    source = spliced(tmp_path / "in.webm", [part] * 2, lambda x, n: x if has_alpha[n] else x._replace(side_data=()))
    run_job(source, tmp_path / "out.mkv", lossless=True)
    result, expected = everything(tmp_path / "out.mkv"), everything(part) * 2
    assert len(result) == 10
    for index, (new, old) in enumerate(zip(result, expected, strict=True)):
        alpha = [old.samples[3] if has_alpha[index // 5] else np.full((48, 64), 255)] * any(has_alpha)
        assert len(new.samples) == 3 + len(alpha)
        assert all(map(np.array_equal, new.samples, [*old.samples[:3], *alpha]))
    drawn = moving_frame(0, "rgba").to_ndarray()[..., 3]
    assert np.abs(expected[0].samples[3].astype(int) - drawn).mean() < 6


@pytest.mark.parametrize("name", ["announced.mp4", "announced.flv", "inline.mkv"])
def test_new_parameter_sets_reach_a_decoder_that_starts_after_them(tmp_path, name):
    settings = [{"crf": "20"}, {"crf": "30", "x264-params": "chroma-qp-offset=6"}]
    parts = [
        write_clip(tmp_path / f"{n}.mp4", count=40, options=x | {"g": "8", "bf": "0"}) for n, x in enumerate(settings)
    ]
    with av.open(parts[1]) as second:
        header = second.streams[0].codec_context.extradata
    sps = header[8 : 8 + int.from_bytes(header[6:8])]
    pps = header[11 + len(sps) :][: int.from_bytes(header[9 + len(sps) : 11 + len(sps)])]
    inline = b"".join(len(unit).to_bytes(4) + unit for unit in (sps, pps))

    def change(packet, part):
        if (packet.number, part) != (0, 1):
            return packet
        if name.startswith("inline"):
            return packet._replace(data=inline + packet.data)
        return packet._replace(side_data=(("new_extradata", header),))

    source = open_source(spliced(tmp_path / name, parts, change))
    expected = [contents(frame) for part in parts for frame in decoded(part)]
    for start in range(0, 76, 5):
        assert stored(source.read(start, start + 4)) == expected[start : start + 4], start
        assert (
            stored(sent(source.piece(start, start + 4)).read(start + 1, start + 4)) == expected[start + 1 : start + 4]
        )


@pytest.mark.parametrize(
    ("sound", "second", "suffix", "channels"),
    [
        ("ac3", {"layout": "5.1"}, ".webm", 6),
        ("aac", {"layout": "5.1"}, ".mp4", 6),
        ("aac", {"layout": "mono", "sample_rate": 32000}, ".mkv", 2),
        ("mp2", {"sample_rate": 32000}, ".mov", 2),
    ],
)
def test_sound_whose_format_changes_comes_out_whole(tmp_path, sound, second, suffix, channels):
    source, output = joined(tmp_path / "in.ts", {}, second, sound=sound), tmp_path / f"out{suffix}"
    assert any("its channels or its rate change" in notice for notice in run_job(source, output).notices)
    with av.open(output) as result:
        assert {(frame.layout.nb_channels, frame.sample_rate) for frame in result.decode(audio=0)} == {
            (channels, 48000)
        }
    assert len(sound_of(output)[0]) / 48000 == pytest.approx(2.05, abs=0.08)
    assert_in_step(output, 4)


def test_subtitles_that_start_late_are_kept(tmp_path):
    picture = struct.pack(">HH", 10, 4) + b"\0\0\0\4\1\xff"
    extra = subtitle_at(8.5, codec="dvd_subtitle", data=picture)
    source = write_card(tmp_path / "in.vob", seconds=15, sound="mp2", size=(32, 32), extra=extra, **MPEG2)
    with av.open(source) as container:
        assert not container.streams.subtitles
    run_job(source, tmp_path / "out.mkv")
    assert subtitle_times(tmp_path / "out.mkv") == pytest.approx([8.5], abs=0.02)


@pytest.mark.parametrize(("name", "keywords"), [("in.ts", {}), ("in.vob", MPEG2 | {"sound": "ac3"})])
def test_sound_that_starts_late_is_kept(tmp_path, name, keywords):
    source = write_card(tmp_path / name, seconds=13, heard=(12, 13), size=(32, 32), **keywords)
    assert run_job(source, tmp_path / "out.mkv").notices == ()
    levels, stamped, _ = sound_of(tmp_path / "out.mkv")
    assert stamped[levels > 0.15][0] == pytest.approx(12.2, abs=0.02)


@pytest.mark.parametrize(("suffix", "is_kept"), [(".mp4", True), (".mov", True), (".mkv", True), (".ts", False)])
def test_a_clean_aperture_is_kept_or_named(tmp_path, suffix, is_kept):
    data = write_clip(tmp_path / "plain.mp4", count=3).read_bytes()
    box = struct.pack(">I4s8i", 40, b"clap", 52, 1, 40, 1, 2, 1, 0, 1)
    for name in (b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd", b"avc1"):
        place = data.rindex(name) - 4
        size = int.from_bytes(data[place : place + 4])
        data = data[:place] + (size + 40).to_bytes(4) + data[place + 4 :]
    (tmp_path / "in.mp4").write_bytes(data[: place + size] + box + data[place + size :])
    plan = run_job(tmp_path / "in.mp4", tmp_path / f"out{suffix}")
    after = open_source(tmp_path / f"out{suffix}").info
    assert (crop(after), after.aspect or 1) == ((8, 4, 4, 4) if is_kept else (0, 0, 0, 0), 1)
    assert any("crop" in notice for notice in plan.notices) != is_kept
