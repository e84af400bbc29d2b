"""An estimate of a codec's own error, from the quantisers that its stream states."""

import re
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import replace

import av
import av.logging
import numpy as np
from av.bitstream import BitStreamFilterContext
from av.sidedata.encparams import VideoEncParams

from vdenoise.errors import InputError
from vdenoise.video.format.libav import captured_log
from vdenoise.video.read.decoding import PacketData
from vdenoise.video.read.demuxing import only_video
from vdenoise.video.read.movie import Movie
from vdenoise.video.read.source import Source

_KEYFRAMES, _PACKETS, _BYTES = 24, 144, 500_000  # The most that is read of a file, besides those keyframes' bytes.
_LEAST_ERROR = 1.0
# Their decoders give each block's quantiser. For the others it is read in the headers.
_EXPORTING = ("h264", "mpeg1video", "mpeg2video", "mpeg4", "h263", "flv1", "msmpeg4v2", "msmpeg4v3")
_HEADER_FIELD = re.compile(r"\b(init_qp_minus26|slice_qp_delta|base_q_idx) .*= (-?\d+)")
# The sigma that filters do best with, by `python -m benchmarks.compression`: for each level of the quantiser's step in
# H.264 and HEVC, and for each unit of the quantiser in the rest.
_SIGMA_PER_UNIT = dict.fromkeys(_EXPORTING, 0.3) | {"h264": 0.27, "hevc": 0.11, "vp9": 0.04, "av1": 0.02}


def compression_sigmas(source: Source) -> tuple[tuple[int, float], ...]:
    """Return the sigmas of white noise, in 8-bit levels, that stand for the codec's error, each with its first frame.

    A slight error gives 0, and an unknown one no entries. Between two keyframes that are read, the lower one holds.
    """
    if not isinstance(source, Movie) or source.info.codec not in _SIGMA_PER_UNIT:
        return ()
    index = source.index
    entries, starts = index.entries.values.tolist(), [*index.entry_frames.values.tolist(), source.frames]
    chosen = np.unique(np.linspace(0, len(entries) - 1, _KEYFRAMES).round().astype(int)).tolist()
    steps: list[tuple[int, float]] = []
    for at in chosen:
        sizes = index.sizes.values[starts[at] : starts[at + 1]][: _PACKETS // len(chosen)]
        count = 1 + int(np.searchsorted(np.cumsum(sizes[1:]), _BYTES / len(chosen)))
        sigma = round(_sigma_from(source, entries[at], count), 2)
        if steps:
            steps[-1] = steps[-1][0], min(steps[-1][1], sigma)
        steps += [(starts[at], sigma), (starts[at + 1], sigma)]
    return tuple(steps)


def _sigma_from(movie: Movie, entry: int, count: int) -> float:
    """Return the sigma of the finest of `count` frames, since a stream at a fixed rate refines a still picture."""
    codec, sigmas = movie.info.codec, []
    # The run itself reports damage, with the frame's number.
    with suppress(av.FFmpegError, InputError, OSError), closing(movie.packets_from(entry, count)) as packets:
        for quantiser in (_exported if codec in _EXPORTING else _stated)(movie, packets):
            step = 2 ** ((quantiser - 4) / 6) if codec in ("h264", "hevc") else quantiser
            sigmas.append(_SIGMA_PER_UNIT[codec] * step)
            if sigmas[-1] < _LEAST_ERROR:
                return 0.0
    return min(sigmas, default=0.0)


def _exported(movie: Movie, packets: Iterator[PacketData]) -> Iterator[float]:
    options = {"export_side_data": "venc_params", "skip_loop_filter": "all"}
    decoder = replace(movie.decoder, settings=movie.decoder.settings | {"options": options})
    for frame in decoder.decode(packets):
        stated = frame.side_data.get("VIDEO_ENC_PARAMS")
        if isinstance(stated, VideoEncParams) and stated.nb_blocks:
            blocks = range(0, stated.nb_blocks, stated.nb_blocks // 400 | 1)
            mean = stated.qp + float(np.mean([stated.block_params(block).delta_qp for block in blocks]))
            yield mean - 6 * (movie.layout.depth - 8)


def _stated(movie: Movie, packets: Iterator[PacketData]) -> Iterator[float]:
    with movie.demuxing.open(packets_only=True) as container, captured_log(av.logging.INFO) as log:
        tracer = BitStreamFilterContext("trace_headers", only_video(container, movie.stream))
        for packet in packets:
            tracer.filter(packet.to_av())
    base = 26
    for name, value in (found.groups() for *_, line in log if (found := _HEADER_FIELD.search(line))):
        if name == "init_qp_minus26":
            base = 26 + int(value)
        else:
            yield int(value) + base * (name == "slice_qp_delta")
