"""Grain synthesis, the cost of each control, and VapourSynth: `python -m benchmarks.looks FOOTAGE [PART...]`.

`grain` needs aomenc, the others FFmpeg, and `vapoursynth` also that extra. Run it on an idle machine.
"""

import argparse
import hashlib
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import vdenoise
from benchmarks import commands
from benchmarks.tables import print_table
from tests.video.write.test_av1_grain import decoded, likeness
from vdenoise.video import write_video

CLIPS = "real/night-street.mkv", "real/old-film.mkv", "real/lab-camera.mkv", "real/newsreel.mp4"
CLIPS += "shots/face.camera.mp4", "shots/tractor.phone.mp4"
SCRIPT = """
import numpy as np, vapoursynth as vs, vdenoise.vapoursynth
file = open({path!r}, "rb")
start, area = len(file.readline()), {width} * {height}

def fill(n, f):
    file.seek(start + n * (6 + area * 3 // 2) + 6)
    frame = f.copy()
    for plane in map(np.asarray, frame):
        plane[...] = np.fromfile(file, np.uint8, plane.size).reshape(plane.shape)
    return frame

blank = vs.core.std.BlankClip(None, {width}, {height}, vs.YUV420P8, {count}, 25)
vdenoise.vapoursynth.denoise(blank.std.ModifyFrame(blank, fill), preset={preset!r}).set_output()
"""


def grain(footage: Path, folder: Path) -> None:
    """For each scene, the decoder's grain over the removed noise, and how alike each has its neighbouring samples."""
    by_table, by_regrain = {}, {}
    noisy, clean, table, coded = (folder / name for name in ("noisy.y4m", "clean.y4m", "grain.tbl", "out.webm"))
    for source in (footage / name for name in CLIPS):
        common = {"pix_fmt": "yuv420p", "overwrite": True}
        vdenoise.denoise_file(source, noisy, strength=0, **common)
        vdenoise.denoise_file(source, clean, grain_table=table, **common)
        encoder = ["aomenc", "--cpu-used=8", "--passes=1", "--end-usage=q", "--cq-level=30"]
        subprocess.run([*encoder, f"--film-grain-table={table}", "-o", coded, clean], check=True, capture_output=True)
        sizes = {}
        for name, look in {"plain": {}, "kept": {"grain": 0.3}, "fresh": {"regrain": 1}}.items():
            own = vdenoise.denoise_file(source, folder / "own.mkv", codec="av1", crf=28, **look, **common)
            sizes[name] = own.output_bytes
        removed = [one - other for one, other in zip(decoded(noisy), decoded(clean), strict=True)]
        listing = [sys.executable, "-m", "vdenoise", "noise", source, "--scenes", "--json"]
        scenes = json.loads(subprocess.check_output(listing))["scenes"]
        for rows, path in ((by_table, coded), (by_regrain, folder / "own.mkv")):
            made = [one - other for one, other in zip(decoded(path), decoded(path, grain=False), strict=True)]
            for scene in scenes:
                part = slice(scene["start"], scene["end"])
                row = rows[f"{source.stem}, from frame {part.start}"] = {"sigma": removed[0][part].std()}
                planes = zip("YUV", made, removed, strict=True)
                row |= {name: own[part].std() / other[part].std() for name, own, other in planes if other[part].any()}
                row["likeness"], row["the source's"] = (np.mean(likeness(own[0][part])) for own in (made, removed))
        by_regrain[next(reversed(by_regrain))] |= {f"size, {name}": sizes[name] / sizes["plain"] for name in sizes}
    print_table("A grain table through aomenc and dav1d", by_table)
    print_table("--regrain 1 into our own AV1", by_regrain)


def costs(footage: Path, folder: Path) -> None:
    source = commands.noisy_clip(footage / "clean/walk.mkv", folder / "in.mp4", commands.HD, 40)
    write_video(folder / "mask.png", [np.tile(np.arange(1920) % 256, (1080, 1)).astype(np.uint8)])
    (folder / "zone.yaml").write_text("zones: [{start: 10, end: 20, strength: 1.5}]")
    options = {
        "no control": [],
        "tones": ["--shadow-strength", "1.5", "--highlight-strength", "0.5"],
        "sizes": ["--coarse-strength", "1.5", "--fine-strength", "0.5"],
        "mask": ["--mask", str(folder / "mask.png")],
        "sharpen": ["--sharpen", "1"],
        "regrain": ["--regrain", "1"],
        "grain table": ["--grain-table", str(folder / "grain.tbl")],
        "a zone": ["--config", str(folder / "zone.yaml")],
    }
    run = [sys.executable, "-m", "vdenoise", "run", source, folder / "out.y4m", "--preset", "fast", "--overwrite"]
    commands.in_turns("`fast` at 1080p into y4m", {name: [*run, *own] for name, own in options.items()}, 1)


def vapoursynth(footage: Path, folder: Path) -> None:
    rows, script, vspipe = {}, folder / "script.vpy", str(Path(sys.executable).with_name("vspipe"))
    for preset, (width, height), count in (
        ("fast", (640, 360), 500),
        ("fast", (640, 360), 2000),
        ("balanced", (640, 360), 100),
        ("fast", commands.HD, 60),
    ):
        (source := folder / "in.y4m").unlink(missing_ok=True)
        commands.noisy_clip(footage / "clean/walk.mkv", source, (width, height), count, encoder="")
        script.write_text(SCRIPT.format(path=str(source), width=width, height=height, count=count, preset=preset))
        run = [sys.executable, "-m", "vdenoise", "run", source, folder / "file.y4m", "--preset", preset, "--overwrite"]
        subprocess.run([*run, "--end", "12"], check=True, capture_output=True)  # It compiles.
        piped = [vspipe, "-c", "y4m", script, folder / "piped.y4m"]
        before, ours, after = map(commands.seconds_and_gigabytes, (run, piped, run))
        digests = {_digest_of_frames(folder / f"{name}.y4m") for name in ("file", "piped")}
        rows[f"{preset}, {count} frames of {width}x{height}"] = {
            "time": 2 * ours[0] / (before[0] + after[0]),
            "GB": ours[1],
            "the file's GB": before[1],
            "same frames": len(digests) == 1,
        }
    print_table("vspipe over vdenoise run", rows)


def _digest_of_frames(path: Path) -> bytes:
    with path.open("rb") as file:
        file.readline()
        return hashlib.file_digest(file, "sha256").digest()


def main() -> None:
    parts = {part.__name__: part for part in (grain, costs, vapoursynth)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("footage", type=Path)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    options = parser.parse_args()
    for name in options.parts or parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](options.footage, Path(folder))


if __name__ == "__main__":
    main()
