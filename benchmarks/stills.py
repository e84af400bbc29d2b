"""The filters for stills, beside their papers' figures.

    python -m benchmarks.stills STILLS [--clip CITY] [--only PART ...]

STILLS holds gray/ and color/, with the images of the dual-domain paper under their usual names. CITY is the clip on
which the yardstick Y is timed; without it, no times are shown. The exit status is 1 if a target is missed.
"""

import argparse
import sys
from collections.abc import Callable, Iterator, Mapping
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np

import vdenoise
from benchmarks.method import add_noise, median_times, psnr, read_gray
from tests.synthetic.cartoon import cartoon

GRAY = ("barbara", "boats", "cameraman", "couple", "fingerprint", "hill", "house", "man", "peppers")
COLOUR = ("baboon", "f16", "house", "kodim01", "kodim02", "kodim03", "kodim12", "lake", "peppers")
SIGMA = 25

# PSNR by image: Knaus and Zwicker's tables 4 and 5, and a run of the DA3D authors' program on the same guides.
PUBLISHED = {
    "ddid2": (30.82, 29.88, 29.69, 29.67, 27.34, 29.80, 32.90, 29.71, 30.46),
    "ddid": (30.80, 29.79, 29.47, 29.56, 27.32, 29.71, 32.66, 29.62, 30.29),
    "ddid2, colour": (26.29, 33.06, 32.88, 29.29, 32.49, 34.72, 33.64, 28.99, 31.40),
    "deblock": (26.95, 29.09, 27.33, 28.98, 27.52, 29.43, 31.93, 29.25, 29.10),
    "deblock, colour": (22.15, 28.33, 27.48, 25.48, 28.67, 29.81, 29.81, 25.37, 27.03),
    "da3d": (29.44, 28.28, 28.25, 28.05, 26.31, 28.44, 31.46, 28.35, 29.09),
}
# Mean squared errors on cameraman at sigma 5, 20 and 50: figure 3 of Salmon, Willett and Arias-Castro.
NEIGHBOURHOOD = {
    "box": (["box"], (437.79, 445.65, 489.74)),
    "wavelet": (["wavelet"], (14.74, 102.07, 286.36)),
    "curvelet": (["curvelet"], (28.96, 148.92, 290.34)),
    "yaroslavsky": (["yaroslavsky"], (14.57, 120.11, 501.54)),
    "box, yaroslavsky": (["box", "yaroslavsky"], (315.96, 345.69, 412.52)),
    "wavelet, yaroslavsky": (["wavelet", "yaroslavsky"], (14.12, 88.76, 236.28)),
    "curvelet, yaroslavsky": (["curvelet", "yaroslavsky"], (24.42, 114.92, 229.25)),
    "nlm": (["nlm"], (13.40, 91.72, 266.40)),
}
WEIGHT_ORACLE = (32.59, 34.24, 43.42)


class Target(NamedTuple):
    what: str
    value: float
    least: float = -np.inf
    most: float = np.inf

    @property
    def is_met(self) -> bool:
        return self.least <= self.value <= self.most


def denoised(noisy: np.ndarray, chain: str | list[Any], sigma: float | None, guide: np.ndarray | None = None) -> Any:
    """One still in 0..255, through a preset or a list of stages."""
    how: dict[str, Any] = {"preset": chain} if isinstance(chain, str) else {"config": {"stages": chain}}
    first = None if guide is None else guide[None] / np.float32(255)
    return 255 * vdenoise.denoise(noisy[None] / np.float32(255), sigma=sigma, guide=first, workers=2, **how)[0]


@cache
def images(folder: Path, colour: bool = False) -> list[np.ndarray]:
    found = []
    for name in COLOUR if colour else GRAY:
        pattern = f"{'color' if colour else 'gray'}/{name}.*"
        if (path := next(folder.glob(pattern), None)) is None:
            sys.exit(f"{folder / pattern} is missing")
        image = np.asarray(cv2.imread(str(path), cv2.IMREAD_COLOR if colour else cv2.IMREAD_GRAYSCALE), np.float32)
        found.append(image[..., ::-1] if colour else image)
    return found


def jpeg(clean: np.ndarray, quality: int) -> np.ndarray:
    order = (..., slice(None, None, -1 if clean.ndim == 3 else 1))
    _, coded = cv2.imencode(".jpg", clean[order].astype(np.uint8), [cv2.IMWRITE_JPEG_QUALITY, quality])
    return np.asarray(cv2.imdecode(coded, cv2.IMREAD_UNCHANGED), np.float32)[order]


def opencv_nlmeans(noisy: np.ndarray) -> np.ndarray:
    return cv2.fastNlMeansDenoising(np.clip(np.rint(noisy), 0, 255).astype(np.uint8), None, 25, 7, 21).astype("f4")


def row(label: str, values: Any) -> float:
    print(f"{label:<34}" + "".join(f"{value:8.2f}" for value in values) + f"  | {np.mean(values):.3f}", flush=True)
    return float(np.mean(values))


def scored(label: str, clean: list[np.ndarray], method: Callable[[np.ndarray], np.ndarray]) -> float:
    """Print the PSNR of `method(clean image)` for each image, and the published row if there is one."""
    mean = row(label, [psnr(method(image), image) for image in clean])
    if label in PUBLISHED:
        row("  published", PUBLISHED[label])
    return mean


def heading(title: str, names: tuple[str, ...]) -> None:
    print(f"\n{title:<34}" + "".join(f"{name[:7]:>8}" for name in names) + "  | mean")


def on_noise(chain: str | list[Any], sigma: float | None = SIGMA) -> Callable[[np.ndarray], np.ndarray]:
    return lambda clean: denoised(add_noise(clean, SIGMA), chain, sigma)


def guided_part(folder: Path) -> Iterator[Target]:
    heading("On a guide, sigma 25", GRAY)
    clean = images(folder)
    guides = {id(image): opencv_nlmeans(add_noise(image, SIGMA)) for image in clean}

    def on_guide(stage: Any) -> Callable[[np.ndarray], np.ndarray]:
        return lambda image: denoised(add_noise(image, SIGMA), [stage], SIGMA, guides[id(image)])

    guide = scored("OpenCV's NL-means, the guide", clean, lambda image: guides[id(image)])
    yield Target("da3d, dB", scored("da3d", clean, on_guide("da3d")), least=28.58)
    scored("Sparse DDID", clean, on_guide({"da3d": {"regression": False}}))
    scored("one DDID step", clean, on_guide({"ddid": {"iterations": 1}}))
    yield Target("ddf over OpenCV's NL-means, dB", scored("ddf", clean, on_guide("ddf")) - guide, least=0.4)
    own = scored("nlm", clean, on_noise(["nlm"]))
    yield Target("ddf over nlm, dB", scored("nlm, ddf", clean, on_noise(["nlm", "ddf"])) - own, least=0.4)


def gray_part(folder: Path) -> Iterator[Target]:
    heading("Gray, sigma 25", GRAY)
    yield Target("ddid, dB", scored("ddid", images(folder), on_noise(["ddid"])), least=29.83)
    ddid2 = scored("ddid2", images(folder), on_noise(["ddid2"]))
    yield Target("ddid2, dB", ddid2, least=29.95)
    yield Target("photo over ddid2, dB", scored("photo", images(folder), on_noise("photo")) - ddid2, least=0)
    blind = scored("photo, no sigma given", images(folder), on_noise("photo", None))
    yield Target("photo with no sigma over ddid2, dB", blind - ddid2, least=0)


def colour_part(folder: Path) -> Iterator[Target]:
    heading("Colour, sigma 25", COLOUR)
    ddid2 = scored("ddid2, colour", images(folder, colour=True), on_noise(["ddid2"]))
    yield Target("ddid2 in colour, dB", ddid2, least=31.32)
    photo = scored("photo", images(folder, colour=True), on_noise("photo"))
    yield Target("photo over ddid2 in colour, dB", photo - ddid2, least=0)


def deblock_part(folder: Path) -> Iterator[Target]:
    for label, colour in (("deblock", False), ("deblock, colour", True)):
        heading("JPEG quality 10, sigma 40", COLOUR if colour else GRAY)
        clean = images(folder, colour)
        scored("input", clean, lambda image: jpeg(image, 10))
        mean = scored(label, clean, lambda image: denoised(jpeg(image, 10), "deblock", 40))
        scored("deblock, no sigma given", clean, lambda image: denoised(jpeg(image, 10), "deblock", None))
        if not colour:
            yield Target("deblock, dB", mean, least=28.80)


def neighbourhood_part(folder: Path) -> Iterator[Target]:
    sigmas, cameraman, flat = (5, 20, 50), images(folder)[GRAY.index("cameraman")], cartoon()

    def error(clean: np.ndarray, chain: Any, sigma: int, guide: np.ndarray | None = None) -> float:
        return float(np.mean(np.square(denoised(add_noise(clean, sigma), chain, sigma, guide) - clean)))

    def show(label: str, ours: list[float], theirs: tuple[float, ...], on_cartoon: float) -> None:
        pairs = "".join(f"{a:9.1f} ({b:5.1f})" for a, b in zip(ours, theirs, strict=True))
        print(f"{label:<34}{pairs}{on_cartoon:13.1f}")

    columns = "".join(f"cameraman {sigma}".rjust(17) for sigma in sigmas)
    print(f"\n{'Squared error (published)':<34}{columns}   cartoon 50")
    on_flat = {}
    for label, (chain, published) in NEIGHBOURHOOD.items():
        if "curvelet" not in chain or find_spec("curvelets"):
            on_flat[label] = error(flat, chain, 50)
            show(label, [error(cameraman, chain, sigma) for sigma in sigmas], published, on_flat[label])
    oracle = {sigma: [{"yaroslavsky": {"bandwidth": 30 / sigma}}] for sigma in sigmas}
    errors = [error(cameraman, chain, sigma, cameraman) for sigma, chain in oracle.items()]
    show("weight oracle", errors, WEIGHT_ORACLE, error(flat, oracle[50], 50, flat))
    print(f"{'preset cartoon':<34}{error(flat, 'cartoon', 50):64.1f}")
    for prefilter in sorted({"box", "wavelet", "curvelet"} & set(on_flat)):
        ratio = on_flat[f"{prefilter}, yaroslavsky"] / min(on_flat[prefilter], on_flat["yaroslavsky"])
        yield Target(f"cartoon: error of {prefilter}, yaroslavsky over the better part's", ratio, most=1)


def speed_part(folder: Path, clip: Path) -> Iterator[Target]:
    from benchmarks.peers import yardstick

    noisy = add_noise(images(folder)[GRAY.index("boats")], SIGMA)
    guide, timed = opencv_nlmeans(noisy), partial(partial, denoised, noisy)
    calls: dict[str, Callable[[], object]] = {"Y": partial(yardstick, add_noise(read_gray(clip), 20))}
    calls |= {stage: timed([stage], SIGMA, guide) for stage in ("da3d", "ddf")}
    calls |= {stage: timed([stage], SIGMA) for stage in ("deblock", "ddid", "ddid2", "nlm")}
    calls |= {preset: timed(preset, SIGMA) for preset in ("cartoon", "photo")}
    seconds = median_times(calls)
    print("\nTime for 512x512 gray, two workers")
    for name, taken in seconds.items():
        print(f"{name:<34}{taken:8.3f} s{taken / seconds['Y']:8.2f} Y")
    yield Target("da3d, Y", seconds["da3d"] / seconds["Y"], most=0.7)
    yield Target("ddid2, Y", seconds["ddid2"] / seconds["Y"], most=50)


PARTS: Mapping[str, Callable[[Path], Iterator[Target]]] = {
    "guided": guided_part,
    "gray": gray_part,
    "colour": colour_part,
    "deblock": deblock_part,
    "neighbourhood": neighbourhood_part,
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("stills", type=Path)
    parser.add_argument("--clip", type=Path)
    parser.add_argument("--only", nargs="+", choices=[*PARTS, "speed"])
    arguments = parser.parse_args()
    parts = {**PARTS, "speed": partial(speed_part, clip=arguments.clip)} if arguments.clip else PARTS
    if "speed" in (arguments.only or ()) and not arguments.clip:
        parser.error("speed needs --clip")
    targets = [target for name in arguments.only or parts for target in parts[name](arguments.stills)]
    print()
    for target in targets:
        bound = f">= {target.least}" if target.most == np.inf else f"<= {target.most}"
        print(f"{'met   ' if target.is_met else 'MISSED'} {target.what}: {target.value:.3f} ({bound})")
    return int(not all(target.is_met for target in targets))


if __name__ == "__main__":
    sys.exit(main())
