"""What surrounds the pictures must come through: timing, colour, geometry, sound, subtitles and tags."""

import struct
from fractions import Fraction

import av
import numpy as np
import pytest
from av.stream import Disposition

from tests.video.clips import decoded, everything, moving_frame, psnr, run_job, stored, times, tone, write_clip
from vdenoise.video import open_source
from vdenoise.video.format.stream_info import AMBIENT_LIGHT, light_level, mastering_display
from vdenoise.video.format.timecode import later_timecode

HDR = {"color_range": 1, "colorspace": 9, "color_primaries": 9, "color_trc": 16}
MASTERED = "master-display=G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(10000000,50):max-cll=1000,400"
OUTPUTS = [("mp4", "h264"), ("mp4", "hevc"), ("mp4", "av1"), ("mov", "prores"), ("mkv", "ffv1"), ("webm", "av1")]
UNEVEN = [Fraction(int(t), 1000) for t in 1500 + np.cumsum(np.random.default_rng(1).integers(10, 200, 20))]
TIMINGS = {
    "in.mp4": {"times": UNEVEN},
    "in.mkv": {"times": UNEVEN, "codec": "ffv1"},
    "in.ts": {"times": [Fraction(index + 40, 25) for index in range(20)]},
    "edited.mp4": {"times": [Fraction(index - 3, 25) for index in range(20)]},
    "ntsc.mov": {"rate": Fraction(30000, 1001), "count": 20},
}


@pytest.mark.parametrize("suffix", [".mp4", ".mkv"])
@pytest.mark.parametrize("name", TIMINGS)
def test_each_frame_keeps_its_time_and_the_sound_stays_in_step(tmp_path, name, suffix):
    source, output = write_clip(tmp_path / name, audio="aac", **TIMINGS[name]), tmp_path / f"out{suffix}"
    run_job(source, output, segments=7)
    with av.open(source) as container:
        shift = container.start_time / av.time_base * (name == "in.ts")  # A broadcast's clock starts anywhere.
    assert times(output) == pytest.approx(times(source) - shift, abs=0.001)
    assert sound_error(output, shift) < sound_error(source) + 0.07 < 0.2
    assert psnr(source, output) > 37.8


def sound_error(path, shift=0):
    """How far the sound is from the tone that belongs to its timestamps. 3 ms out of step gives 0.3."""
    with av.open(path) as container:
        frames = list(container.decode(audio=0))[2:-2]
    errors = []
    for frame in frames:
        heard = frame.to_ndarray()[0] / (1 if "flt" in frame.format.name else 2 ** (frame.format.bits - 1))
        errors.append(np.abs(heard - tone(shift + frame.time + np.arange(frame.samples) / frame.sample_rate)).mean())
    return np.mean(errors)


@pytest.mark.parametrize(("suffix", "codec"), OUTPUTS)
def test_colour_hdr_and_geometry_are_kept(tmp_path, suffix, codec):
    source = write_clip(
        tmp_path / "in.mp4",
        "libx265",
        "yuv420p10le",
        count=4,
        size=(64, 64),
        options={"x265-params": f"log-level=none:{MASTERED}", "chroma_sample_location": "topleft"},
        tags=HDR | {"sample_aspect_ratio": Fraction(40, 33)},
        prepare=lambda _, stream: stream.set_display_rotation(90, hflip=True),
    )
    output = tmp_path / f"out.{suffix}"
    plan = run_job(source, output, codec=codec, segments=2)
    assert not [notice for notice in plan.notices if "dropped" in notice]
    before, after = open_source(source).info, open_source(output).info
    assert after.codec == codec
    assert after.aspect == Fraction(40, 33)
    assert after.side_data["DISPLAYMATRIX"] == before.side_data["DISPLAYMATRIX"]
    assert {key: getattr(decoded(output)[-1], key) for key in HDR} == HDR
    assert codec == "prores" or after.coding.colour.siting == "topleft"
    assert mastering_display(after) == pytest.approx(mastering_display(before), abs=1e-4)
    assert mastering_display(after)[::9] == pytest.approx([0.68, 1000], abs=1e-4)
    assert light_level(after) == (1000, 400)


def test_the_ambient_light_of_phone_hlg_is_kept(tmp_path):
    plain = write_clip(tmp_path / "plain.hevc", "libx265", count=3).read_bytes()
    first_slice = plain.index(b"\0\0\1\x28\x01")
    message = b"\0\0\1\x4e\x01\x94\x08" + struct.pack(">IHH", 3140000, 15635, 16450) + b"\x80"
    (tmp_path / "in.hevc").write_bytes(plain[:first_slice] + message + plain[first_slice:])
    run_job(tmp_path / "in.hevc", tmp_path / "out.mov")
    before, after = (open_source(tmp_path / name).info.side_data for name in ("in.hevc", "out.mov"))
    assert after[AMBIENT_LIGHT] == before[AMBIENT_LIGHT]


@pytest.mark.parametrize("order", ["tff", "bff"])
@pytest.mark.parametrize(
    ("name", "codec"),
    [("o.mp4", "h264"), ("o.mkv", "ffv1"), ("o.mov", "prores"), ("o.ts", None), ("o.mkv", "hevc"), ("o.y4m", None)],
)
def test_interlaced_video_stays_interlaced(tmp_path, name, codec, order):
    source = write_clip(tmp_path / "in.ts", "mpeg2video", count=4, options={"flags": "+ildct+ilme"}, fields=order)
    run_job(source, tmp_path / name, codec=codec)
    for path in (source, tmp_path / name):
        assert open_source(path).interlaced
        assert open_source(path).info.top_first == (order == "tff")


@pytest.mark.parametrize("options", [{}, {"lossless": True}, {"codec": "ffv1"}, {"pix_fmt": "yuv420p10le"}])
def test_full_range_stays_full_range(tmp_path, options):
    source = write_clip(tmp_path / "in.mp4", pix_fmt="yuvj420p", count=3, tags={"color_range": 2})
    run_job(source, tmp_path / "out.mkv", **options)
    assert decoded(tmp_path / "out.mkv")[0].color_range == 2
    assert psnr(source, tmp_path / "out.mkv") > 39


def add_extras(output, video):
    output.metadata.update({"title": "Été", "camera": "mine"})
    video.metadata.update({"title": "Main", "language": "deu"})
    subtitles = output.add_mux_stream("subrip", time_base=Fraction(1, 1000))
    subtitles.metadata["language"], subtitles.disposition = "spa", Disposition.forced
    second = output.add_stream("mpeg4", 25, {"g": "10"}, width=32, height=32)
    output.add_attachment("font.ttf", "font/ttf", b"glyphs")
    cover = av.CodecContext.create("png", "w")
    cover.width, cover.height, cover.pix_fmt = 64, 48, "rgb24"
    output.add_attachment("cover.png", "image/png", bytes(cover.encode(moving_frame(0, "rgb24"))[0]))
    spans = [(1, 0, 1000, "One"), (2, 1000, 2000, "Two")]
    unit = Fraction(1, 1000)
    output.set_chapters(
        [{"id": n, "start": a, "end": b, "time_base": unit, "metadata": {"title": t}} for n, a, b, t in spans]
    )
    packets = []
    for start, text in ((100, "early"), (900, "<i>¡Hola!</i>"), (1700, "late")):
        packets.append(packet := av.Packet(text.encode()))
        packet.stream, packet.time_base, packet.pts, packet.dts, packet.duration = subtitles, unit, start, start, 200
    for index in range(50):
        frame = moving_frame(index, size=(32, 32))
        frame.pts, frame.time_base = index, Fraction(1, 25)
        packets += second.encode(frame)
    return packets


@pytest.fixture(scope="module")
def rich(tmp_path_factory):
    return write_clip(tmp_path_factory.mktemp("rich") / "in.mkv", count=50, audio="pcm_s16le", prepare=add_extras)


def inventory(path):
    with av.open(path) as container:
        packets = {stream.index: [] for stream in container.streams}
        for packet in container.demux():
            if packet.size and packet.stream.index:
                packets[packet.stream.index].append((bytes(packet), packet.pts))
        ignored = ("ENCODER", "DURATION", "encoder")
        streams = [
            (each.type, each.disposition, {k: v for k, v in each.metadata.items() if k not in ignored})
            for each in container.streams
        ]
        fonts = [each.data for each in container.streams.attachments]
        return streams, packets, fonts, container.chapters(), container.metadata


def subtitles_of(path):
    with av.open(path) as container:
        packets = [packet for packet in container.demux(subtitles=0) if packet.size > 2]
        spans = [(float(p.pts * Fraction(p.time_base)), float(p.duration * Fraction(p.time_base))) for p in packets]
        return [(*span, packet.decode()[0].dialogue.decode()) for span, packet in zip(spans, packets, strict=True)]


def test_matroska_to_matroska_keeps_everything(rich, tmp_path):
    plan = run_job(rich, tmp_path / "out.mkv")
    assert inventory(tmp_path / "out.mkv") == inventory(rich)
    assert plan.notices == ("video stream 3 (mpeg4) is copied, not denoised",)


@pytest.mark.parametrize(("suffix", "audio", "text"), [(".mp4", "aac", "mov_text"), (".webm", "opus", "webvtt")])
def test_what_does_not_fit_is_converted_or_dropped_with_a_word(rich, tmp_path, suffix, audio, text):
    output = tmp_path / f"out{suffix}"
    notices = "\n".join(run_job(rich, output).notices)
    assert f"(pcm_s16le) is converted to {audio}" in notices
    assert f"(subrip) is converted to {text}" in notices
    assert "(font.ttf) is dropped" in notices
    assert sound_error(output) < 0.05
    assert subtitles_of(output) == subtitles_of(rich)
    with av.open(output) as result:
        assert {key.lower(): value for key, value in result.metadata.items()}.items() >= {("camera", "mine")}
        assert [chapter["metadata"]["title"] for chapter in result.chapters()] == ["One", "Two"]
        assert (result.streams.audio[0].language, result.streams.subtitles[0].language) == ("fra", "spa")
    if suffix == ".mp4":
        run_job(output, tmp_path / "back.mkv")
        assert subtitles_of(tmp_path / "back.mkv") == subtitles_of(rich)


@pytest.mark.parametrize("suffix", [".mkv", ".mp4", ".mov"])
def test_a_range_cuts_every_stream(rich, tmp_path, suffix):
    output = tmp_path / f"out{suffix}"
    run_job(rich, output, start="1s", end="1.6s", lossless=True)
    assert stored(everything(output)) == stored(everything(rich))[25:40]
    assert times(output) == pytest.approx(np.arange(15) / 25)
    assert sound_error(output, shift=1) < 0.001
    assert subtitles_of(output) == [(0, 0.1, "¡Hola!")]
    with av.open(output) as result:
        assert result.duration / av.time_base == pytest.approx(0.6, abs=0.025)
        assert [(chapter["start"], chapter["metadata"]["title"]) for chapter in result.chapters()] == [(0, "Two")]
        first = 0.2 if suffix == ".mkv" else 0
        assert [frame.time for frame in result.decode(video=1)] == pytest.approx(np.arange(first, 0.59, 0.04))


@pytest.mark.parametrize("suffix", [".mkv", ".mp4"])
def test_sound_whose_last_frame_has_no_timestamp_is_converted(tmp_path, suffix):
    source = write_clip(tmp_path / "in.wmv", "wmv2", count=25, audio="wmav2")
    run_job(source, tmp_path / f"out{suffix}")
    with av.open(tmp_path / f"out{suffix}") as result:
        assert sum(frame.samples for frame in result.decode(audio=0)) == pytest.approx(48000, abs=4096)


def test_streams_are_interleaved(tmp_path):
    run_job(write_clip(tmp_path / "in.mp4", count=30, rate=1, audio="mp2"), tmp_path / "out.mkv", codec="ffv1")
    with av.open(tmp_path / "out.mkv") as result:
        assert np.diff([packet.pts for packet in result.demux() if packet.size]).min() >= 0


def test_a_timecode_follows_the_cut(tmp_path):
    def stamp(_, stream):
        stream.metadata["timecode"] = "01:00:00:20"

    plan = run_job(write_clip(tmp_path / "in.mov", prepare=stamp), tmp_path / "out.mov", start=7)
    assert plan.notices == ()
    with av.open(tmp_path / "out.mov") as result:
        assert result.streams.video[0].metadata["timecode"] == "01:00:01:02"


@pytest.mark.parametrize(
    ("before", "frames", "after"),
    [("00:00:59;29", 1, "00:01:00;02"), ("00:09:59;29", 1, "00:10:00;00"), ("00:00:00;00", 107892, "01:00:00;00")],
)
def test_drop_frame_timecodes_skip_their_labels(before, frames, after):
    assert later_timecode(before, frames, Fraction(30000, 1001)) == after


def test_a_tag_that_is_not_utf8_passes_through(tmp_path):
    source = write_clip(tmp_path / "in.avi", "mpeg4", prepare=lambda output, _: output.metadata.update(title="caf#"))
    source.write_bytes(source.read_bytes().replace(b"caf#", b"caf\xe9"))
    run_job(source, tmp_path / "out.avi")
    assert b"caf\xe9" in (tmp_path / "out.avi").read_bytes()


def test_dv_keeps_all_but_its_picture_blocks(tmp_path):
    source = write_clip(tmp_path / "in.dv", "dvvideo", count=3, size=(720, 576), audio="pcm_s16le")
    run_job(source, tmp_path / "out.dv", change=lambda planes: [planes[0] + 9, None, None])
    old, new = (np.fromfile(path, np.uint8).reshape(-1, 80) for path in (source, tmp_path / "out.dv"))
    assert np.array_equal(new[old[:, 0] >> 5 != 4], old[old[:, 0] >> 5 != 4])
    before, after = (everything(path)[-1].planes()[0] for path in (source, tmp_path / "out.dv"))
    assert (after - before).mean() == pytest.approx(9, abs=0.03)
