"""Time of the presets and the peers in units of Y: `python -m benchmarks.speed FOOTAGE`. Run it on an idle machine.

For AVX2 alone, set NUMBA_CPU_NAME=haswell and NUMBA_CPU_FEATURES to nothing.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import vdenoise
from benchmarks import method
from benchmarks.quality import EVERYDAY, PRESETS
from benchmarks.tables import print_table


def ratios(footage: Path, clip: str, presets: list[str], repeats: int) -> dict[str, dict[str, float]]:
    from benchmarks.peers import PEERS, yardstick

    noisy = method.add_noise(method.read_gray(footage / "clean" / f"{clip}.mkv"), 20)
    frames, calls = noisy / 255, {"Y": partial(yardstick, noisy)}
    calls |= {name: partial(peer, noisy, 20) for name, peer in PEERS.items() if peer is not yardstick}
    calls |= {preset: partial(vdenoise.denoise, frames, sigma=20, preset=preset, workers=2) for preset in presets}
    seconds = method.median_times(calls, repeats)
    return {name: {"seconds": taken, "Y": taken / seconds["Y"]} for name, taken in seconds.items()}


def start_up(footage: Path, presets: list[str]) -> dict[str, dict[str, float]]:
    """The whole command on two frames of a clip, with an empty kernel cache and then again."""
    source, rows = min((footage / "camera").glob("*.mp4")), {}
    for preset in presets:
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-m", "vdenoise", "run", str(source), f"{folder}/out.mp4", "--preset", preset]
            command += ["--end", "2", "--overwrite", "--progress", "none"]
            rows[preset] = {}
            for name in ("first", "later"):
                start = time.perf_counter()
                subprocess.run(command, env=os.environ | {"NUMBA_CACHE_DIR": folder}, check=True)
                rows[preset][name] = time.perf_counter() - start
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("footage", type=Path)
    parser.add_argument("--parts", nargs="+", default=["city", "snowboard-540p", "start"], help="clips, or start")
    parser.add_argument("--presets", nargs="+")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--json", type=Path, help="Also save the figures here, for benchmarks.plot.")
    arguments, results = parser.parse_args(), {}
    for part in arguments.parts:
        if part == "start":
            print_table(
                "Seconds for a whole command on two frames", start_up(arguments.footage, arguments.presets or EVERYDAY)
            )
        else:
            presets = arguments.presets or (PRESETS if part == "city" else EVERYDAY[:2])
            results[part] = ratios(arguments.footage, part, presets, arguments.repeats)
            print_table(f"Time on {part}", results[part])
    if arguments.json:
        arguments.json.write_text(json.dumps(results))


if __name__ == "__main__":
    main()
