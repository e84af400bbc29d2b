"""A noise profile for people: in words, in numbers and as a plot."""

from io import BytesIO

import numpy as np

from vdenoise.frames import Floats
from vdenoise.noise.model import SPECTRUM_SIZE, Noise, PlaneNoise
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


def summary(noise: Noise, gain: float = 1.0) -> str:
    """One line, such as "moderate soft-grained noise, sigma 5.7 (chroma 3.6, 3.7)". See `Profile.gain`."""
    amount = next(word for limit, word in _AMOUNTS if max(plane.sigma for plane in noise) * gain < limit)
    style = ".1f" if 0.5 < gain < 2 else ".3g"
    kind = "" if amount == "no" else f" {_texture(noise[0])}"
    chroma = f" (chroma {', '.join(format(plane.sigma, style) for plane in noise[1:])})" if noise[1:] else ""
    return f"{amount}{kind} noise, sigma {noise[0].sigma:{style}}{chroma}"


def describe(profile: Profile) -> str:
    """A few sentences and a table."""
    line = summary(profile.noise, profile.gain)
    frames = "1 frame" if profile.frames == 1 else f"{profile.frames} frames"
    lines = [f"{line[0].upper()}{line[1:]}, measured on {frames}.", *_remarks(profile.noise), ""]
    headings = ["sigma", "dark", "middle", "bright", *_SIZES, "frozen"]
    names = _PLANE_NAMES[profile.colour]
    width = max(len(name) for name in ["plane", *names])
    lines.append("plane".ljust(width) + "".join(f"{heading:>8}" for heading in headings))
    for name, plane in zip(names, profile.noise, strict=True):
        numbers = [plane.sigma, *_by_tone(plane), *_by_size(plane)]
        cells = (format(number, "8.2f" if 0.5 < profile.gain < 2 else "8.2g") for number in numbers)
        lines.append(name.ljust(width) + "".join(cells) + f"{plane.persistence:8.0%}")
    legend = [
        "All are standard deviations in 8-bit levels: overall, by brightness, and as the white noise that",
        "would be as strong at that size of grain. 'frozen' is the share that carries over to the next frame.",
    ]
    return "\n".join([*lines, "", *legend])


def plot_png(profile: Profile) -> bytes:
    """The level by brightness and the spectrum of each plane."""
    from matplotlib.figure import Figure  # Slow to load, and rarely needed.

    figure = Figure(figsize=(10, 4), dpi=110, layout="constrained")
    figure.suptitle(summary(profile.noise, profile.gain))
    by_tone, by_size = figure.subplots(1, 2)
    luma_span = np.sqrt(3) if profile.colour == "rgb" else 1
    frequency = (np.arange(SPECTRUM_SIZE) + 0.5) / (2 * SPECTRUM_SIZE)
    colours = ["#222222", "#0072b2", "#d55e00"]
    for name, plane, colour in zip(_PLANE_NAMES[profile.colour], profile.noise, colours, strict=False):
        by_tone.plot(plane.brightness / luma_span, plane.levels, ".-", color=colour, label=name)
        power = np.bincount(_BAND.ravel(), plane.spectrum.ravel()) / np.bincount(_BAND.ravel())
        by_size.plot(frequency, plane.sigma * np.sqrt(power[:SPECTRUM_SIZE]), color=colour)
    by_tone.set(title="Level by brightness", xlabel="brightness (8-bit levels)", ylabel="sigma (8-bit levels)")
    by_size.set(title="Spectrum", xlabel="cycles per sample (blotches left, fine grain right)", xlim=(0, 0.5))
    by_size.set_ylabel("sigma of white noise as strong")
    by_tone.legend()
    for axes in (by_tone, by_size):
        axes.set_ylim(0, 1.1 * max(axes.get_ylim()[1], 0.5))
        axes.grid(alpha=0.3)
    picture = BytesIO()
    figure.savefig(picture, format="png")
    return picture.getvalue()


def _by_tone(plane: PlaneNoise) -> Floats:
    """The level near the dark end, in the middle and near the bright end of what the clip shows."""
    return plane.sigma_at(plane.brightness[0] + np.ptp(plane.brightness) * np.array([0.1, 0.5, 0.9], np.float32))


def _by_size(plane: PlaneNoise) -> list[float]:
    return [plane.sigma * float(np.sqrt(plane.spectrum[bands].mean())) for bands in _SIZES.values()]


def _texture(plane: PlaneNoise) -> str:
    fine, medium, coarse = _by_size(plane)
    if plane.is_white:
        return "white"
    if coarse > 1.8 * medium:
        return "blotchy"
    return "soft-grained" if medium > 1.4 * fine else "fine-grained"


def _remarks(noise: Noise) -> list[str]:
    if max(plane.sigma for plane in noise) < _AMOUNTS[0][0]:
        return []
    tones = _by_tone(noise[0])
    place = ("shadows", "midtones", "brightest parts")[tones.argmax()]
    remarks = [
        f"It is strongest in the {place}." if tones.max() > 1.2 * tones.min() else "It is even from dark to bright."
    ]
    if any(_texture(plane) == "blotchy" and _by_size(plane)[-1] > 3 for plane in noise[1:]):
        remarks.append("The colour has coarse blotches.")
    if noise[0].persistence > 0.2:
        remarks.append("Some of it carries over from frame to frame, as compression leaves it.")
    return remarks
