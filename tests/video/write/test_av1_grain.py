"""Grain that is written into an AV1 stream, as a real decoder makes it."""

from contextlib import suppress
from dataclasses import replace

import av
import cv2
import numpy as np
import pytest

from tests.stages.footage import pan
from tests.video.clips import write_clip
from vdenoise import OutputError
from vdenoise.video import OutputOptions, SegmentEncoder, Stitcher, open_source, plan_output
from vdenoise.video.format.grain import LAG, GrainSample
from vdenoise.video.write.av1.bits import Bits, Unit, units
from vdenoise.video.write.av1.insertion import GrainInserter


def decoded(path, *, grain=True):
    """Each plane of all frames, in 8-bit levels."""
    with av.open(str(path)) as container:
        container.streams.video[0].codec_context.options = {} if grain else {"export_side_data": "film_grain"}
        layout = open_source(path).layout
        frames = [
            [plane / 2 ** (layout.depth - 8) for plane in layout.unpack(one)] for one in container.decode(video=0)
        ]
    return [np.stack(planes) for planes in zip(*frames, strict=True)]


def likeness(grain):
    """The correlation of neighbours across and down."""
    return [np.mean(grain * np.roll(grain, 1, axis)) / np.mean(grain**2) for axis in (-1, -2)]


def field(shape, sizes, seed=0):
    white = np.random.default_rng(seed).standard_normal(shape, dtype=np.float32)
    shaped = cv2.GaussianBlur(white, (0, 0), sizes[0], sigmaY=sizes[1])
    return shaped / shaped.std()


def encoded(folder, name, samples, options):
    source = open_source(folder / "in.y4m")
    plan = plan_output(source, folder / name, options)
    plan = replace(plan, encoding=replace(plan.encoding, synthesises_grain=any(samples)))
    with SegmentEncoder(plan.encoding, folder / "segment") as encoder:
        for picture, sample in zip(source.read(0, len(samples)), samples, strict=True):
            encoder.write(picture, sample)
    with Stitcher(plan, source) as stitcher:
        stitcher.add(folder / "segment", range(len(samples)))
    return folder / name


def write_luma(folder, clip):
    def frame_of(index, pix_fmt, size):
        packed = np.vstack([clip[index], np.full((size[1] // 2, size[0]), 128)])
        return av.VideoFrame.from_ndarray(packed.clip(0, 255).astype(np.uint8), pix_fmt)

    write_clip(folder / "in.y4m", "rawvideo", count=len(clip), size=clip.shape[:0:-1], frame_of=frame_of)


@pytest.mark.parametrize(
    ("name", "pix_fmt", "settings"),
    [
        ("a.mkv", None, {}),
        ("a.mp4", "yuv420p10le", {"preset": "10"}),
        ("a.webm", None, {"preset": "3"}),
        ("a.mkv", None, {"svtav1-params": "tile-columns=1:tile-rows=1:enable-qm=1:keyint=8:enable-overlays=1"}),
        ("a.mkv", None, {"svtav1-params": "scm=1:enable-variance-boost=1:aq-mode=1"}),
        ("a.mkv", None, {"svtav1-params": "superres-mode=1:superres-denom=12:superres-kf-denom=10"}),
        ("a.mkv", None, {"svtav1-params": "pred-struct=1"}),
    ],
)
def test_each_frame_gets_its_own_grain_and_no_coded_picture_changes(tmp_path, name, pix_fmt, settings):
    write_luma(tmp_path, pan(14, 128, 128) / 2 + 64)
    levels, flat = [2] * 5 + [0, 0, 9] + [5] * 6, np.full((128, 128), 128, np.float32)
    samples = [
        GrainSample.of((flat + one * field(flat.shape, (0.5, 0.5)),), (flat,)) if one else None for one in levels
    ]
    options = OutputOptions(codec="av1", crf=35, pix_fmt=pix_fmt, encoder_options=settings)
    plain, grainy = (
        encoded(tmp_path, f"{kind}{name}", own, options) for kind, own in enumerate(([None] * 14, samples))
    )
    for own, other in zip(decoded(plain), decoded(grainy, grain=False), strict=True):
        np.testing.assert_array_equal(own, other)
    grain = decoded(grainy)[0] - decoded(plain)[0]
    assert grain.std(axis=(1, 2)) == pytest.approx(levels, rel=0.12)
    assert abs(np.corrcoef(grain[9].ravel(), grain[10].ravel())[0, 1]) < 0.2
    assert grainy.stat().st_size - plain.stat().st_size < 7 * 110 + 14 * 4
    with av.open(str(grainy)) as container:
        (header,) = units(container.streams.video[0].codec_context.extradata[4:])
    assert f"{int.from_bytes(header.payload):b}".rstrip("0").endswith("11")


@pytest.mark.parametrize(("level", "sizes"), [(1, (0.3, 0.3)), (25, (0.3, 0.3)), (4, (1.2, 0.4)), (6, (1.5, 1.5))])
def test_the_decoders_grain_has_the_samples_level_by_tone_and_its_size(tmp_path, level, sizes):
    luma = np.tile(np.repeat(np.float32([80, 170]), 96), (192, 1))
    write_luma(tmp_path, np.stack([luma] * 6))
    clean = luma, *np.full((2, 96, 96), 128, np.float32)
    gains = np.where(luma < 128, 1, 0.5), 0.8, 0.6
    noise = [np.float32(level * gain * field(plane.shape, sizes)) for plane, gain in zip(clean, gains, strict=True)]
    sample = GrainSample.of(tuple(map(np.add, clean, noise)), clean)
    path = encoded(tmp_path, "a.mkv", [sample] * 6, OutputOptions(codec="av1", pix_fmt="yuv420p10le"))
    for wanted, grainy, plain in zip(noise, decoded(path), decoded(path, grain=False), strict=True):
        for own, made in zip(np.split(wanted, 2, -1), np.split(grainy - plain, 2, -1), strict=True):
            assert made.std() == pytest.approx(own.std(), rel=0.15)
        assert likeness(grainy - plain) == pytest.approx(likeness(wanted), abs=0.1)


def test_a_sample_holds_the_plain_sums():
    grain, luma = field((20, 30), (1, 0.5)), np.full((20, 30), 100, np.float32)
    sample, flat = GrainSample.of((luma + grain + 3,), (luma,)), (grain - grain.mean()).ravel()
    assert sample.counts[0, 100 // 8] == 600 and sample.squares.sum() == pytest.approx(np.sum(flat**2), rel=1e-4)
    for down, across in ((0, 0), (0, -2), (1, -3), (3, 6)):
        shift = abs(30 * down + across)
        plain = sum(flat[at] * flat[at + shift] for at in range(600 - shift))
        assert sample.products[0, down, across + 2 * LAG] == pytest.approx(plain, abs=0.05)
    np.testing.assert_array_equal(GrainSample.from_json((sample + sample).to_json()).products, 2 * sample.products)


def test_units_and_codes_are_read_as_they_are_written():
    parts = [Unit(b"\x12", b""), Unit(b"\x36\x08", bytes(128)), Unit(b"\x32", bytes(20000))]
    assert list(units(b"".join(map(bytes, parts)))) == parts
    bits = Bits(int("00" "01" "10" "110" "111" "1111110" "11100", 2).to_bytes(3))  # fmt: skip
    assert [*(bits.below(5) for _ in range(5)), bits.signed(7), bits.ones(9)] == [0, 1, 2, 3, 4, -2, 3]


def test_a_damaged_packet_is_rewritten_or_refused_with_one_line(tmp_path):
    write_luma(tmp_path, pan(5, 64, 64))
    with av.open(str(encoded(tmp_path, "a.mkv", [None] * 5, OutputOptions(codec="av1", crf=60)))) as container:
        packets = [bytes(packet) for packet in container.demux() if packet.size]
    rng, rewritten = np.random.default_rng(0), 0
    for _ in range(300):
        inserter, damaged = GrainInserter(), [bytearray(packet) for packet in packets]
        for number in range(5):
            inserter.add(None, number)
        victim = damaged[rng.integers(2)]
        victim[rng.integers(min(len(victim), 40))] ^= 1 << rng.integers(8)
        with suppress(OutputError):
            rewritten += all(inserter.packet(bytes(packet), shown) for shown, packet in enumerate(damaged))
    assert 0 < rewritten < 300
