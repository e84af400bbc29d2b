"""Picture quality of the presets, and of the peers beside them: `python -m benchmarks.quality FOOTAGE`.

FOOTAGE holds clean/NAME.mkv, photos/NAME.png beside NAME.truth.png, and in camera/, everyday/ and shots/
NAME.KIND.EXT beside NAME.KIND.truth.mkv or, in shots/, NAME.truth.mkv.
"""

import argparse
import json
import tempfile
from collections.abc import Callable
from functools import cache
from itertools import product
from pathlib import Path

import av
import numpy as np

import vdenoise
from benchmarks import method
from benchmarks.tables import print_table
from tests.synthetic.simulator import cameras, codecs
from vdenoise.pipeline.config.chain import load_chain

PRESETS = ["fast", "balanced", "best", "vnlb", "bm4d-of", "nldct"]
EVERYDAY = PRESETS[:3]
EVERYDAY_KINDS = ("web", "phone", "dvd", "tape", "night")
CONFUSING_CASES = (("water", 5), ("water", 12), ("tennis", 4))
PEER_STRENGTHS = (0.6, 0.8, 1.0, 1.25, 1.6, 2.0)


def denoised(noisy: np.ndarray, **options: object) -> np.ndarray:
    return vdenoise.denoise(noisy / np.float32(255), **options) * np.float32(255)


@cache
def white_case(footage: Path, name: str, sigma: int) -> tuple[np.ndarray, np.ndarray]:
    clean = method.read_gray(footage / "clean" / f"{name}.mkv")
    return clean, method.add_noise(clean, sigma)


def white_row(footage: Path, denoise: Callable[[np.ndarray, np.ndarray, int], np.ndarray]) -> dict[str, float]:
    row, at_20, similarity, flicker = {}, [], [], []
    for name, sigma in method.WHITE_CASES:
        clean, noisy = white_case(footage, name, sigma)
        result = denoise(clean, noisy, sigma)
        row[f"{name} {sigma}"] = method.psnr(result, clean)
        at_20 += [row[f"{name} {sigma}"]] * (sigma == 20)
        similarity.append(method.ssim(result, clean))
        flicker.append(method.temporal_error(result, clean))
    means = {"mean": list(row.values()), "at 20": at_20, "SSIM": similarity, "temporal": flicker}
    return row | {name: float(np.mean(values)) for name, values in means.items()}


def white(footage: Path, presets: list[str]) -> dict[str, dict[str, float]]:
    """White noise, sigma given."""
    return {p: white_row(footage, lambda _, noisy, sigma, p=p: denoised(noisy, sigma=sigma, preset=p)) for p in presets}


def blind(footage: Path, presets: list[str]) -> dict[str, dict[str, float]]:
    """White noise, sigma left out."""
    return {p: white_row(footage, lambda _, noisy, __, p=p: denoised(noisy, preset=p)) for p in presets}


def guides(footage: Path, presets: list[str]) -> dict[str, dict[str, float]]:
    """White noise, the presets that end with DA3D stopped before it."""
    rows = {}
    for preset in presets:
        chain = load_chain(preset)
        stages = [{name: stage.model_dump()} for name, stage in zip(chain.names, chain.stages, strict=True)]
        if chain.names[-1] == "da3d":
            config = {"stages": stages[:-1]}
            rows[preset] = white_row(footage, lambda _, noisy, sigma, c=config: denoised(noisy, sigma=sigma, config=c))
    return rows


def peers(footage: Path, _: list[str]) -> dict[str, dict[str, float]]:
    """White noise, each peer at its best strength for each case."""
    from benchmarks.peers import PEERS

    def tuned(peer: Callable[..., np.ndarray], clean: np.ndarray, noisy: np.ndarray, sigma: int) -> np.ndarray:
        return max((peer(noisy, sigma * gain) for gain in PEER_STRENGTHS), key=lambda out: method.psnr(out, clean))

    return {name: white_row(footage, lambda *case, peer=peer: tuned(peer, *case)) for name, peer in PEERS.items()}


def colour(footage: Path, presets: list[str]) -> dict[str, dict[str, float]]:
    """White noise of sigma 20 on RGB."""
    clean = method.read_rgb(footage / "clean" / "walk.mkv")
    noisy = method.add_noise(clean, 20)
    return {preset: {"walk 20": method.psnr(denoised(noisy, sigma=20, preset=preset), clean)} for preset in presets}


def file_row(pairs: dict[str, tuple[Path, Path]], preset: str, read: Callable[[Path], np.ndarray]) -> dict[str, float]:
    row = {}
    for name, (source, truth) in pairs.items():
        with tempfile.TemporaryDirectory() as folder:
            vdenoise.denoise_file(source, Path(folder, "out.mkv"), preset=preset, codec="ffv1", lossless=True)
            row[name] = method.psnr(read(Path(folder, "out.mkv")), read(truth))
    return row | {"mean": float(np.mean(list(row.values())))}


def camera(footage: Path, presets: list[str]) -> dict[str, dict[str, float]]:
    """Camera noise, file to file with no settings, over all Y, U and V samples."""
    clips = sorted(path for path in (footage / "camera").iterdir() if ".truth" not in path.suffixes)
    pairs = {path.stem.replace(".", " "): (path, path.with_suffix(".truth.mkv")) for path in clips}
    return {preset: file_row(pairs, preset, method.read_samples) for preset in presets}


def everyday(footage: Path, presets: list[str]) -> dict[str, dict[str, float]]:
    """Everyday footage, likewise: the mean of each kind's clips."""
    clips = sorted(path for path in (footage / "everyday").iterdir() if ".truth" not in path.suffixes)
    pairs, rows = {path.stem: (path, path.with_suffix(".truth.mkv")) for path in clips}, {}
    for preset in presets:
        row = file_row(pairs, preset, method.read_samples)
        kinds = {kind: np.mean([row[name] for name in pairs if name.endswith(kind)]) for kind in EVERYDAY_KINDS}
        rows[preset] = {kind: float(mean) for kind, mean in kinds.items()} | {"mean": row["mean"]}
    return rows


def photos(footage: Path, presets: list[str]) -> dict[str, dict[str, float]]:
    """Real photographs with no settings, over R, G and B."""
    truths = sorted((footage / "photos").glob("*.truth.png"))
    pairs = [
        (method.read_rgb(str(path).replace(".truth", "")).astype(np.uint8), method.read_rgb(path)) for path in truths
    ]
    scores = {p: [method.psnr(vdenoise.denoise(noisy, preset=p), truth) for noisy, truth in pairs] for p in presets}
    return {preset: {"mean": float(np.mean(values))} for preset, values in scores.items()}


def told(footage: Path, presets: list[str]) -> dict[str, dict[str, float]]:
    """Light white noise on spray and on cloth, with the sigma left out and given."""
    cases = {f"{name} {sigma}": (*white_case(footage, name, sigma), sigma) for name, sigma in CONFUSING_CASES}
    return {
        f"{preset}, {'told' if is_told else 'blind'}": {
            name: method.psnr(denoised(noisy, sigma=sigma if is_told else None, preset=preset), truth)
            for name, (truth, noisy, sigma) in cases.items()
        }
        for preset in presets
        for is_told in (False, True)
    }


def action(footage: Path, presets: list[str]) -> dict[str, dict[str, float]]:
    """Textured motion under a simulated sensor and x264, at three strengths, over all Y, U and V samples."""
    rows: dict[str, dict[str, float]] = {}
    for seed, name in enumerate(("water", "snowboard", "motorbike", "tennis")):
        noisy, truth = cameras.sensor(np.random.default_rng(seed), method.read_rgb(footage / "clean" / f"{name}.mkv"))
        samples = np.float32([codecs.stacked(planes) for planes in codecs.to_yuv(truth)])
        with tempfile.TemporaryDirectory() as folder:
            source, result = Path(folder, "in.mp4"), Path(folder, "out.mkv")
            codecs.encode(codecs.to_yuv(noisy), str(source), "libx264", {"crf": "16"})
            rows.setdefault("input", {})[name] = method.psnr(method.read_samples(source), samples)
            for preset, strength in product(presets, (0.8, 1, 1.2)):
                vdenoise.denoise_file(source, result, preset=preset, strength=strength, lossless=True, overwrite=True)
                rows.setdefault(f"{preset} at {strength}", {})[name] = method.psnr(method.read_samples(result), samples)
    return rows


def shots(footage: Path, presets: list[str]) -> dict[str, dict[str, float]]:
    """Whole shots with no settings, lossless and as delivered, and the delivered size over the source's."""
    rows = {}
    for preset, path in product(presets, sorted((footage / "shots").glob("*.mp4"))):
        own, shared = path.with_suffix(".truth.mkv"), path.with_suffix("").with_suffix(".truth.mkv")
        truth = method.read_samples(own if own.exists() else shared)
        with tempfile.TemporaryDirectory() as folder:
            files = {"input": path, "lossless": Path(folder, "out.mkv"), "delivered": Path(folder, "out.mp4")}
            for kind in ("lossless", "delivered"):
                vdenoise.denoise_file(path, files[kind], preset=preset, lossless=kind == "lossless")
            row = {kind: method.psnr(method.read_samples(file), truth) for kind, file in files.items()}
            rows[f"{path.stem}, {preset}"] = row | {"size": files["delivered"].stat().st_size / path.stat().st_size}
    return rows


def calm(footage: Path, presets: list[str]) -> dict[str, dict[str, float]]:
    """The luma of the calm shots with white noise of sigma 15, which is given."""
    rows: dict[str, dict[str, float]] = {preset: {} for preset in presets}
    for name in ("face", "bunny"):
        with av.open(footage / "shots" / f"{name}.truth.mkv") as file:
            clean = np.float32([frame.to_ndarray()[: frame.height] for frame in file.decode(video=0)])
        for preset, row in rows.items():
            row[name] = method.psnr(denoised(method.add_noise(clean, 15), sigma=15, preset=preset), clean)
    return {preset: row | {"mean": float(np.mean(list(row.values())))} for preset, row in rows.items()}


def clean(footage: Path, presets: list[str]) -> dict[str, dict[str, float]]:
    """Clean footage with no settings, against the input."""
    pairs = {path.stem: (path, path) for path in sorted((footage / "clean").glob("*.mkv"))}
    return {preset: file_row(pairs, preset, method.read_rgb) for preset in presets}


PARTS = {
    white: PRESETS,
    peers: [],
    guides: PRESETS,
    colour: PRESETS[:4],
    blind: ["balanced"],
    camera: EVERYDAY,
    everyday: EVERYDAY,
    photos: [*EVERYDAY, "photo"],
    told: ["balanced"],
    action: ["balanced"],
    shots: ["balanced"],
    calm: EVERYDAY,
    clean: ["balanced"],
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("footage", type=Path)
    parser.add_argument("--parts", nargs="+", choices=[part.__name__ for part in PARTS])
    parser.add_argument("--presets", nargs="+")
    parser.add_argument("--json", type=Path, help="Also save the figures here, for benchmarks.plot.")
    arguments, results = parser.parse_args(), {}
    for part, presets in PARTS.items():
        if not arguments.parts or part.__name__ in arguments.parts:
            results[part.__name__] = part(arguments.footage, arguments.presets or presets)
            print_table(part.__doc__, results[part.__name__])
    if arguments.json:
        arguments.json.write_text(json.dumps(results))


if __name__ == "__main__":
    main()
