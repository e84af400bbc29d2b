"""Small clips for the pipeline's tests, and a job that can be held at any frame."""

from collections import Counter
from fractions import Fraction

import av
import numpy as np
import yaml

from vdenoise import denoise_file

HEIGHT, WIDTH = 32, 48
# Its claimed cost makes a job of 192 frames fall into 8 segments.
COSTLY_MEAN = {"mean": {"nanoseconds": 1e6}}


def brightening(count, seed=0):
    """Packed yuv420p frames of a still texture with noise. Frame n has a mean luma of about 30 + n."""
    rng = np.random.default_rng(seed)
    frames = 128 + 4 * rng.standard_normal((count, HEIGHT * 3 // 2, WIDTH))
    texture = 15 * np.sin(np.arange(HEIGHT) * np.pi / 8)[:, None] * np.cos(np.arange(WIDTH) * np.pi / 8)
    frames[:, :HEIGHT] += texture + np.arange(count)[:, None, None] % 200 - 98
    return frames.round().clip(0, 255).astype(np.uint8)


def write_y4m(path, frames, scan="p"):
    header = f"YUV4MPEG2 W{WIDTH} H{HEIGHT} F25:1 I{scan} C420jpeg\n".encode()
    path.write_bytes(header + b"".join(b"FRAME\n" + frame.tobytes() for frame in frames))
    return path


def write_open_gop(path, frames):
    """H.264 with open GOPs and a variable frame rate."""
    options = {"crf": "8", "x264-params": "cpu-independent=1:open-gop=1:keyint=17:bframes=3:b-adapt=0:scenecut=0"}
    with av.open(str(path), "w") as container:
        stream = container.add_stream("libx264", 25, options, width=WIDTH, height=HEIGHT, time_base=Fraction(1, 100))
        for index, packed in enumerate(frames):
            frame = av.VideoFrame.from_ndarray(packed, "yuv420p")
            frame.pts, frame.time_base = 4 * index + index // 3 * 2, Fraction(1, 100)
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path


def read(path):
    with av.open(str(path)) as container:
        return np.stack([frame.to_ndarray() for frame in container.decode(video=0)])


class GatedJob:
    """192 frames in segments of 24, and a chain whose last stage logs each frame and can be held."""

    def __init__(self, folder, compressed=False):
        frames = brightening(192)
        self.source = write_open_gop(folder / "in.ts", frames) if compressed else write_y4m(folder / "in.y4m", frames)
        self.output, self.config, self._folder = folder / "out.mkv", folder / "chain.yaml", folder / "gate"
        self._folder.mkdir()
        self.config.write_text(yaml.safe_dump({"stages": [COSTLY_MEAN, {"gate": {"folder": str(self._folder)}}]}))
        self.options = {"config": self.config, "sigma": 4}
        self.command = ["run", self.source, self.output, "--config", self.config, "--sigma", "4"]

    def expected(self):
        path = self._folder / "expected.mkv"
        denoise_file(self.source, path, config={"stages": [COSTLY_MEAN]}, sigma=4, workers=1)
        return read(path)

    def hold_after(self, frame):
        earlier = list(self._folder.glob("limit-*"))
        (limit := self._folder / f"limit-{30.5 + frame}").touch()
        for path in set(earlier) - {limit}:
            path.unlink()

    def let_go(self):
        for path in self._folder.glob("limit-*"):
            path.unlink()

    def held_processes(self):
        return {int(path.name.partition("-")[2]) for path in self._folder.glob("waiting-*")}

    def saved(self):
        return sorted(self.output.parent.glob("**/*.vdenoise/*/*.json"))

    def take_log(self):
        """How many frames each process has filtered since the last call."""
        logs = list(self._folder.glob("log-*"))
        counts = Counter(int(line.split()[0]) for log in logs for line in log.read_text().splitlines())
        for log in logs:
            log.unlink()
        return counts
