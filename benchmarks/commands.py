"""Whole commands at 1080p, in units of H: `python -m benchmarks.commands CLIP [PART...]`.

H is the wall time of FFmpeg's quickest denoiser, hqdn3d, with the same encoder settings. It needs `ffmpeg`.
Run it on an idle machine.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from itertools import product
from pathlib import Path

from benchmarks.tables import print_table

HD = 1920, 1080
H_OPTIONS = ["--crf", "12", "--encoder-option", "preset=faster", "--overwrite", "--progress", "none"]
H_KEYWORDS = {"crf": 12, "encoder_options": {"preset": "faster"}, "overwrite": True}
_H264 = "-c:v libx264 -crf 20 -preset veryfast"
_HEVC = "-c:v libx265 -b:v 80M -preset superfast -g 30 -x265-params log-level=none"
FRAMES, _NLMEANS_FRAMES = 80, 20


def ffmpeg(source: Path, options: str, output: Path) -> list[str]:
    return ["ffmpeg", "-v", "error", "-y", "-i", str(source), *options.split(), str(output)]


def noisy_clip(clean: Path, path: Path, size: tuple[int, int], count: int, encoder: str = _H264) -> Path:
    """The clean clip, played back and forth, with noise."""
    filters = f"split[a][b];[b]reverse[r];[a][r]concat,scale={size[0]}:{size[1]},format=yuv420p,loop=-1:40"
    filters += ",noise=alls=14:allf=t"
    subprocess.run(ffmpeg(clean, f"-frames:v {count} {encoder} -filter_complex {filters}", path), check=True)
    return path


def ours(source: Path, preset: str, *options: str) -> list[str]:
    names = str(source), str(source.with_name("out.mp4"))
    return [sys.executable, "-m", "vdenoise", "run", *names, "--preset", preset, *H_OPTIONS, *options]


def theirs(source: Path, denoiser: str) -> list[str]:
    return ffmpeg(source, f"-vf {denoiser} -c:v libx264 -preset faster -crf 12", source.with_name("out.mp4"))


def seconds_and_gigabytes(command: list[str], **options: object) -> tuple[float, float]:
    """Return a command's wall time and peak memory. It needs Linux."""
    start, process = time.perf_counter(), subprocess.Popen(command, stderr=subprocess.DEVNULL, **options)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e9


def in_turns(title: str, commands: dict[str, list[str]], repeats: int) -> None:
    """Each is timed against the mean of the first command's runs just before and after it."""

    def seconds(command: list[str]) -> float:
        start = time.perf_counter()
        subprocess.run(command, check=True, stderr=subprocess.DEVNULL)
        return time.perf_counter() - start

    (_, yardstick), *others = commands.items()
    units, ratios = [seconds(yardstick)], defaultdict(list)
    for name, command in others * repeats:
        taken = seconds(command)
        units.append(seconds(yardstick))
        ratios[name].append(taken / statistics.mean(units[-2:]))
    rows = {
        name: {"H": statistics.median(all_), "least": min(all_), "most": max(all_)} for name, all_ in ratios.items()
    }
    print_table(f"{title}; H took {min(units):.1f} to {max(units):.1f} s", rows)


def presets(source: Path, title: str, options: argparse.Namespace, *first: str) -> None:
    for preset in options.presets:  # Compile first.
        subprocess.run(ours(source, preset, "--end", "2"), check=True, stderr=subprocess.DEVNULL)
    commands = {"H": theirs(source, "hqdn3d=6")} | {one: ours(source, one, *first) for one in options.presets}
    in_turns(f"{title} at {source.stat().st_size * 8 * 25 / FRAMES / 1e6:.0f} Mbit/s", commands, options.repeats)


def h264(path: Path, options: argparse.Namespace) -> None:
    presets(noisy_clip(options.clip, path, HD, FRAMES), "H.264", options)


def hevc(path: Path, options: argparse.Namespace) -> None:
    presets(noisy_clip(options.clip, path, HD, FRAMES, _HEVC), "HEVC to H.264", options, "--codec", "h264")


def nlmeans(path: Path, options: argparse.Namespace) -> None:
    source = noisy_clip(options.clip, path, HD, _NLMEANS_FRAMES)
    commands = {"H": theirs(source, "hqdn3d=6"), "nlmeans": theirs(source, "nlmeans=6")}
    in_turns(f"{_NLMEANS_FRAMES} frames", commands, 1)


def against(path: Path, options: argparse.Namespace) -> None:
    """Plain commands beside those of the checkout `--other`, on the moving clip and on a still one with an inset."""
    if not options.other:
        return
    still = "split=3[s][a][b];[s]trim=end_frame=1,loop=-1:1,setpts=N/25/TB,scale=1920:1080[still];[b]reverse[r];"
    inset = "[a][r]concat,loop=2:40,setpts=N/25/TB,scale=640:360[moving];[still][moving]overlay=640:360,"
    filters, tripod = f"{still}{inset}format=yuv420p,noise=alls=14:allf=t", path.with_stem("tripod")
    subprocess.run(ffmpeg(options.clip, f"-frames:v 96 -r 25 {_H264} -filter_complex {filters}", tripod), check=True)
    clips, rows = {"tripod": tripod, "moving": noisy_clip(options.clip, path, HD, FRAMES)}, {}
    for (name, source), preset in product(clips.items(), options.presets):
        command = [*ours(source, preset)[: -len(H_OPTIONS)], "--overwrite"]
        for folder in (None, options.other):  # Compile first.
            seconds_and_gigabytes([*command, "--end", "16"], cwd=folder)
        turns = [
            [seconds_and_gigabytes(command, cwd=one) for one in (None, options.other)] for _ in range(options.repeats)
        ]
        ratio = statistics.median(new[0] / old[0] for new, old in turns)
        rows[f"{preset}, {name}"] = {"time": ratio, "GB": max(new[1] for new, _ in turns), "other's GB": turns[0][1][1]}
    print_table(f"Against {options.other}", rows)


PARTS = {part.__name__: part for part in (h264, hevc, nlmeans, against)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clip", type=Path, help="a clean video of 20 frames")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--presets", nargs="+", default=["fast", "balanced"])
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--other", type=Path, help="another checkout, to compare with")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for name in options.parts:
            PARTS[name](Path(folder, "in.mp4"), options)


if __name__ == "__main__":
    main()
