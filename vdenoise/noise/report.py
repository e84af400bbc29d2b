"""Describing a noise profile for people: in words, in numbers and as a plot."""

from dataclasses import replace

import numpy as np

from vdenoise.frames import CHROMA_TO_RGB, LUMA_SHARES, Floats
from vdenoise.noise.defects.model import NAMES
from vdenoise.noise.model import SHADING_SIZE, SPECTRUM_SIZE, PlaneNoise
from vdenoise.noise.profile import Profile

_PLANE_NAMES = {"gray": ["gray"], "yuv": ["Y", "U", "V"], "rgb": ["luma", "red-blue", "green-magenta"]}
_AMOUNTS = [
    (0.3, "no"),
    (1.5, "very light"),
    (3.0, "light"),
    (7.0, "moderate"),
    (15.0, "heavy"),
    (np.inf, "very heavy"),
]
_BAND = np.rint(np.hypot(*np.mgrid[:SPECTRUM_SIZE, :SPECTRUM_SIZE])).astype(int)
_SIZES = {"fine": _BAND >= 16, "medium": (_BAND >= 6) & (_BAND < 16), "coarse": _BAND < 6}
_EVERY_SIZE = 0, 2 * SPECTRUM_SIZE
_WHITE = 1.2  # The most that the levels at the three sizes of white noise differ by.
_BLOTCHY = 1.8


def summary(profile: Profile) -> str:
    """Describe the noise in one line, such as "moderate soft-grained noise, sigma 5.7 (chroma 3.6, 3.7)"."""
    noise, luma = profile.noise, _full_range_luma(profile)
    amount = _amount_word(luma.sigma)
    kind = "" if amount == "no" else f" {_grain_word(luma)}"
    if amount == "no" and (amount := _amount_word(_colour_level(profile, _EVERY_SIZE))) != "no":
        kind = " colour"
    chroma = f" (chroma {', '.join(_number(plane.sigma, profile) for plane in noise[1:])})" if noise[1:] else ""
    codec = ", and the codec's own error" if noise[0].compression > noise[0].sigma else ""
    return f"{amount}{kind} noise, sigma {_number(noise[0].sigma, profile)}{chroma}{codec}"


def describe(profile: Profile) -> str:
    """Describe the noise in a few sentences and a table."""
    line = summary(profile)
    frames = "1 frame" if profile.frames == 1 else f"{profile.frames} frames"
    lines = [f"{line[0].upper()}{line[1:]}, measured on {frames}.", *_remarks(profile), *_defects(profile), ""]
    headings = ["sigma", "dark", "middle", "bright", *_SIZES, "frozen"]
    names = _PLANE_NAMES[profile.colour]
    width = max(len(name) for name in ["plane", *names])
    lines.append("plane".ljust(width) + "".join(f"{heading:>8}" for heading in headings))
    for name, plane in zip(names, profile.noise, strict=True):
        numbers = [plane.sigma, *_by_brightness(plane), *_by_size(plane)]
        cells = (format(number, "8.2f" if 0.5 < profile.gain < 2 else "8.2g") for number in numbers)
        lines.append(name.ljust(width) + "".join(cells) + f"{plane.persistence:8.0%}")
    legend = [
        "All are standard deviations in 8-bit levels: overall, by brightness, and as the white noise that",
        "would be as strong at that size of grain. 'frozen' is the share that carries over to the next frame.",
    ]
    return "\n".join([*lines, "", *legend])


def plot_png(profile: Profile) -> bytes:
    """Plot the level by brightness and the spectrum of each plane, as a PNG."""
    from vdenoise.plotting import Chart, Curve, charts_png  # Pillow is slow to load, and rarely needed.

    luma_span = np.sqrt(3) if profile.colour == "rgb" else 1
    frequency = (np.arange(SPECTRUM_SIZE) + 0.5) / (2 * SPECTRUM_SIZE)
    levels, spectra, colours = [], [], ["#222222", "#0072b2", "#d55e00"]
    for name, plane, colour in zip(_PLANE_NAMES[profile.colour], profile.noise, colours, strict=False):
        levels.append(Curve(name, colour, plane.brightness / luma_span, plane.levels))
        power = np.bincount(_BAND.ravel(), plane.spectrum.ravel()) / np.bincount(_BAND.ravel())
        spectra.append(Curve(name, colour, frequency, plane.sigma * np.sqrt(power[:SPECTRUM_SIZE])))
    across = "cycles per sample (blotches left, fine grain right)"
    charts = [
        Chart("Level by brightness", "brightness (8-bit levels)", "sigma (8-bit levels)", levels, from_zero=True),
        Chart("Spectrum", across, "sigma of white noise as strong", spectra, from_zero=True),
    ]
    return charts_png(summary(profile), [charts], (1100, 440))


def _by_brightness(plane: PlaneNoise) -> Floats:
    """Return the level near the dark end, in the middle and near the bright end of what the clip shows."""
    return plane.sigma_at(plane.brightness[0] + np.ptp(plane.brightness) * np.array([0.1, 0.5, 0.9], np.float32))


def _by_size(plane: PlaneNoise) -> list[float]:
    """Return, for each size of grain, the sigma of white noise that is as strong there."""
    return [plane.sigma * float(np.sqrt(plane.spectrum[bands].mean())) for bands in _SIZES.values()]


def _full_range_luma(profile: Profile) -> PlaneNoise:
    """Return the noise of the picture's brightness in full range, which is the same however it is stored."""
    luma = profile.noise[0]
    if profile.colour != "rgb":
        return luma.scaled(profile.gain * (255 / 219 if profile.limited_range else 1))
    shares = LUMA_SHARES.tolist()
    parts = [plane.scaled(profile.gain * abs(share)) for plane, share in zip(profile.noise, shares, strict=True)]
    variance = sum(part.sigma**2 for part in parts)
    return replace(
        luma,
        sigma=float(np.sqrt(variance)),
        levels=np.linalg.norm([part.sigma_at(luma.brightness) for part in parts], axis=0),
        spectrum=np.sum([part.sigma**2 / variance * part.spectrum for part in parts], axis=0),
    )


def _colour_level(profile: Profile, band: tuple[int, int]) -> float:
    """Return the sigma of white noise in R, G and B whose colour is as strong, in this band of luma's frequencies."""
    down, across = profile.subsampling
    frequency = np.hypot(*(np.mgrid[:SPECTRUM_SIZE, :SPECTRUM_SIZE] + 0.5) / np.reshape([down, across], (2, 1, 1)))
    chosen = (frequency >= band[0]) & (frequency < band[1])
    gain = 1 if profile.colour == "rgb" else CHROMA_TO_RGB * (255 / 224 if profile.limited_range else 1)
    powers = [plane.sigma**2 * plane.spectrum[chosen].mean() for plane in profile.noise[1:] if chosen.any()]
    return float(profile.gain * gain * np.sqrt(np.mean(powers or [0]) * down * across))


def _number(level: float, profile: Profile) -> str:
    return format(level, ".1f" if 0.5 < profile.gain < 2 else ".3g")


def _amount_word(sigma: float) -> str:
    return next(word for limit, word in _AMOUNTS if sigma < limit)


def _grain_word(plane: PlaneNoise) -> str:
    fine, medium, coarse = sizes = _by_size(plane)
    if max(sizes) < _WHITE * min(sizes):
        return "white"
    if coarse > _BLOTCHY * medium:
        return "blotchy"
    return "soft-grained" if medium > 1.4 * fine else "fine-grained"


def _remarks(profile: Profile) -> list[str]:
    luma, remarks = _full_range_luma(profile), []
    if _amount_word(luma.sigma) != "no":
        tones = _by_brightness(luma)
        place = ("shadows", "midtones", "brightest parts")[tones.argmax()]
        is_even = tones.max() <= 1.2 * tones.min()
        remarks.append("It is even from dark to bright." if is_even else f"It is strongest in the {place}.")
    if _amount_word(luma.sigma) != "no" and luma.shading.max() > 1.3 * luma.shading.min():
        corners, middle = luma.shading[:: SHADING_SIZE - 1, :: SHADING_SIZE - 1], luma.shading[1:-1, 1:-1]
        remarks.append(
            "It rises towards the corners." if corners.min() > middle.mean() else "It varies over the frame."
        )
    if _colour_level(profile, (0, 4)) > max(_BLOTCHY * _colour_level(profile, (4, 8)), 10):
        remarks.append("The colour has coarse blotches.")
    if _amount_word(luma.sigma) != "no" and luma.persistence > 0.2:
        remarks.append("Some of it carries over from frame to frame, as compression leaves it.")
    return remarks


def _defects(profile: Profile) -> list[str]:
    if (defects := profile.defects) is None:
        return []
    counts = {"hot": defects.hot_pixels, "dead": defects.dead_pixels}
    names = [f"{count} {kind} pixel{'s' * (count > 1)}" for kind, count in counts.items() if count]
    for kind, name in NAMES.items():
        if sigma := next((size for plane in defects.planes if (size := getattr(plane, kind))), None):
            names.append(f"{name} (sigma {_number(sigma, profile)})")
    return [f"Sensor defects: {', '.join(names)}." if names else "No sensor defects were found."]
