"""Small files made and read with plain PyAV, and a whole job through the video layer."""

import pickle
import tempfile
from fractions import Fraction
from itertools import pairwise
from pathlib import Path

import av
import av.filter
import numpy as np

from vdenoise.video import OutputOptions, SegmentEncoder, Stitcher, open_source, plan_output
from vdenoise.video.format.libav import same_priority

QUIET = {"libx265": {"x265-params": "log-level=none"}, "libsvtav1": {"preset": "12"}}


def moving_frame(index, pix_fmt="yuv420p", size=(64, 48)):
    """Texture that slides, so that encoders predict it, and no two frames are alike."""
    width, height = size
    rows, columns = np.mgrid[:height, 2 * index : 2 * index + width]
    waves = [np.sin(columns / (5 + c) + c) * np.cos(rows / (4 + c)) for c in range(4)]
    noise = np.random.default_rng(index).normal(0, 0.01, (height, width, 4))
    rgba = np.clip(0.5 + 0.4 * np.stack(waves, -1) + noise, 0, 1)
    frame = av.VideoFrame.from_ndarray((rgba * 65535).astype(np.uint16), format="rgba64le")
    return frame.reformat(format=pix_fmt)


def write_clip(path, codec="libx264", pix_fmt="yuv420p", *, count=12, size=(64, 48), rate=25, options=None, **extra):
    """`extra`: times (seconds), tags (of the codec context), fields, audio, frame_of, prepare, muxer, muxing, sort."""
    times = extra.get("times") or [Fraction(index) / rate for index in range(count)]
    time_base = Fraction(1, 1000) if "times" in extra and codec != "mpeg2video" else 1 / Fraction(rate)
    with av.open(f"file:{path}", "w", extra.get("muxer"), container_options=extra.get("muxing")) as output:
        stream = output.add_stream(codec, rate, _settings(codec, options or {}), time_base=time_base)
        context = stream.codec_context
        (context.width, context.height), context.pix_fmt, context.thread_count = size, pix_fmt, 1
        for key, value in extra.get("tags", {}).items():
            setattr(context, key, value)
        packets = _tone(output, extra["audio"], times[0], times[-1] + 1 / Fraction(rate)) if "audio" in extra else []
        packets += extra.get("prepare", lambda *_: [])(output, stream) or []
        with same_priority():
            output.start_encoding()
        for index, time in enumerate(times):
            frame = extra.get("frame_of", moving_frame)(index, pix_fmt, size)
            frame = _interlaced(frame, extra["fields"]) if "fields" in extra else frame
            for key in ("color_range", "colorspace", "color_primaries", "color_trc"):
                setattr(frame, key, getattr(context, key))
            frame.pts, frame.time_base = round(time / time_base), time_base
            packets += stream.encode(frame)
        packets += stream.encode(None)
        if extra.get("sort"):  # The muxer holds a stream back for ten seconds at most.
            packets.sort(key=lambda packet: packet.dts * Fraction(packet.time_base))
        for packet in packets:
            output.mux(packet)
    return path


def _settings(codec, options):
    """The same bytes on every processor, since some tests cut or damage a file at a given place."""
    if codec == "libx264":
        return options | {"x264-params": "cpu-independent=1:" + options.get("x264-params", "")}
    return QUIET.get(codec, {}) | options


def _tone(output, codec, start, end):
    stream = output.add_stream(
        codec, 48000, layout="stereo" if output.format.name == "dv" else "mono", time_base=Fraction(1, 48000)
    )
    stream.metadata["language"], stream.codec_context.bit_rate = "fra", 96000
    seconds = np.arange(round(start * 48000), round(end * 48000)) / 48000
    frame = av.AudioFrame.from_ndarray(tone(seconds)[None].astype(np.float32), "flt", "mono")
    frame.sample_rate, frame.pts, frame.time_base = 48000, round(start * 48000), Fraction(1, 48000)
    packets = []
    fifo = av.AudioFifo()
    first, frame.pts = frame.pts, None
    fifo.write(frame)
    while part := fifo.read(960, partial=True):
        part.pts, part.time_base = first, Fraction(1, 48000)
        first += part.samples
        packets += stream.encode(part)
    return packets + stream.encode(None)


def tone(seconds):
    """A rising pitch, so that each moment sounds different."""
    return 0.5 * np.sin(2 * np.pi * (40 * seconds + 10 * seconds**2))


def _interlaced(frame, order):
    graph = av.filter.Graph()
    source = graph.add_buffer(width=frame.width, height=frame.height, format=frame.format, time_base=Fraction(1, 25))
    graph.link_nodes(source, graph.add("setfield", order), graph.add("buffersink")).configure()
    graph.push(frame)
    return graph.pull()


def decoded(path):
    with av.open(f"file:{path}") as container:
        return list(container.decode(video=0))


def contents(frame, pix_fmt=None):
    """A frame's samples without padding."""
    frame = frame.reformat(format=pix_fmt) if pix_fmt else frame
    context = av.CodecContext.create("rawvideo", "w")
    context.width, context.height, context.pix_fmt = frame.width, frame.height, frame.format.name
    context.time_base = frame.time_base or Fraction(1, 25)
    return bytes(context.encode(frame)[0])


def stored(pictures):
    return [b"".join(channel.tobytes() for channel in picture.samples) for picture in pictures]


def everything(path, **keywords):
    source = open_source(path, **keywords)
    return list(source.read(0, source.frames))


def times(path):
    return np.array([frame.time for frame in decoded(path)])


def sent(value):
    return pickle.loads(pickle.dumps(value))


def run_job(source, destination, *, segments=3, start=None, end=None, salvage=False, change=None, **options):
    """Segments take turns reading the file and a piece of it. `change` maps planes to new ones."""
    source = open_source(source, salvage=salvage)
    frames = source.frame_range(start, end)
    source = source.for_range(frames)
    denoised = options.pop("denoised", False)
    plan = plan_output(source, destination, OutputOptions(**options), frames, denoised=denoised)
    borders = sorted({frames.start + len(frames) * index // segments for index in range(segments + 1)})
    with tempfile.TemporaryDirectory() as folder, Stitcher(plan, source) as stitcher:
        for turn, (first, stop) in enumerate(pairwise(borders)):
            with SegmentEncoder(sent(plan).encoding, Path(folder, "segment")) as encoder:
                for picture in sent(source.piece(first, stop) if turn % 2 else source).read(first, stop):
                    encoder.write(picture.replaced(change(picture.planes())) if change else picture)
            stitcher.add(Path(folder, "segment"), range(first, stop))
    return plan


def psnr(first, second):
    errors = [np.mean((a.rgb() - b.rgb()) ** 2) for a, b in zip(everything(first), everything(second), strict=True)]
    return 10 * np.log10(255**2 / max(np.mean(errors), 1e-10))
