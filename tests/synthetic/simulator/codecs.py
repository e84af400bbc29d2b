"""Compression at ordinary rates, once or twice."""

import io

import av
import cv2
import numpy as np

from vdenoise.flow.resampling import halved
from vdenoise.frames import Planes
from vdenoise.video.format.libav import same_priority

_TO_YUV = np.float32([[0.1826, 0.6142, 0.0620], [-0.1006, -0.3386, 0.4392], [0.4392, -0.3989, -0.0403]])


def to_yuv(clip: np.ndarray) -> list[Planes]:
    """Convert RGB to 8-bit 4:2:0 in limited range."""
    planes = ((frame.clip(0, 255) @ _TO_YUV.T + np.float32([16, 128, 128])).transpose(2, 0, 1) for frame in clip)
    return [
        tuple(np.ascontiguousarray(np.rint(one), np.float32) for one in (y, halved(u), halved(v))) for y, u, v in planes
    ]


def jpeg(random: np.random.Generator, still: np.ndarray) -> tuple[np.ndarray, str]:
    picture, history = np.rint(still[0].clip(0, 255)).astype(np.uint8)[..., ::-1], ""
    for _ in range(1 + (random.random() < 0.15)):
        quality = int(100 - 25 * random.random() ** 2 - 2)
        sampling = int(random.choice([cv2.IMWRITE_JPEG_SAMPLING_FACTOR_420, cv2.IMWRITE_JPEG_SAMPLING_FACTOR_422]))
        options = [cv2.IMWRITE_JPEG_QUALITY, quality, cv2.IMWRITE_JPEG_SAMPLING_FACTOR, sampling]
        picture = cv2.imdecode(cv2.imencode(".jpg", picture, options)[1], cv2.IMREAD_COLOR)
        history += f"jpeg{quality} "
    return picture[None, ..., ::-1].astype(np.float32), history


def video(random: np.random.Generator, frames: list[Planes]) -> tuple[list[Planes], str]:
    history = ""
    for _ in range(1 + (random.random() < 0.2)):
        codec = str(random.choice(["libx264", "libx264", "libx265", "libx265", "libvpx-vp9", "mpeg2video", "mjpeg"]))
        crf = int(random.integers(14, 28))
        frames = round_trip(frames, codec, options_at(codec, crf))
        history += f"{codec.removeprefix('lib')}@{crf} "
    return frames, history


def options_at(codec: str, crf: int) -> dict[str, str]:
    """Return a codec's options for a quality that is given on x264's scale."""
    quantiser = str(round(2 * 2 ** ((crf - 14) / 6.5)))
    return {
        "libx264": {"crf": str(crf), "preset": "medium"},
        "libx265": {"crf": str(crf), "preset": "fast", "x265-params": "log-level=none:pools=none:frame-threads=1"},
        "libvpx-vp9": {"crf": str(2 * crf - 14), "b": "0", "cpu-used": "4"},
        "libsvtav1": {"crf": str(2 * crf - 14), "preset": "8"},
        "mpeg2video": {"qmin": quantiser, "qmax": quantiser, "bf": "2", "g": "12"},
        "mjpeg": {"qmin": quantiser, "qmax": quantiser, "strict": "-1"},
    }[codec]


def stacked(planes: Planes) -> np.ndarray:
    """Return a frame as PyAV holds 8-bit 4:2:0."""
    return np.concatenate([plane.ravel() for plane in planes]).reshape(-1, planes[0].shape[1]).astype(np.uint8)


def encode(frames: list[Planes], file: str | io.BytesIO, codec: str, options: dict[str, str]) -> None:
    rows, columns = frames[0][0].shape
    if codec == "libx264":  # With AVX-512 it would give another file on every run.
        options = options | {"x264-params": "cpu-independent=1"}
    with av.open(file, "w", format=None if isinstance(file, str) else "matroska") as container:
        stream = container.add_stream(codec, 25, options | {"threads": "1"}, width=columns, height=rows)
        with same_priority():
            container.start_encoding()
        for planes in frames:
            container.mux(stream.encode(av.VideoFrame.from_ndarray(stacked(planes), format="yuv420p")))
        container.mux(stream.encode())


def round_trip(frames: list[Planes], codec: str, options: dict[str, str]) -> list[Planes]:
    encode(frames, file := io.BytesIO(), codec, options)
    file.seek(0)
    with av.open(file) as container:
        return [
            tuple(np.ndarray((p.height, p.width), "u1", p, strides=(p.line_size, 1)).astype("f4") for p in frame.planes)
            for frame in container.decode(video=0)
        ]
