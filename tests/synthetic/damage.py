"""Seeded film damage. Clips are float32 (frames, rows, columns, channels) in 0..255, with one channel or three.

Each call draws its own kind of damage from wide ranges, so that many seeds stand for many reels.
"""

from dataclasses import dataclass
from functools import partial

import cv2
import numpy as np

_FINE = 4  # Shapes are drawn this many times larger, for smooth edges.


@dataclass(frozen=True)
class Damaged:
    """A damaged clip. `spots` numbers the cores of each frame's spots from 1; `touched` marks dirt and scratches."""

    frames: np.ndarray
    spots: np.ndarray
    touched: np.ndarray


def damaged(clip: np.ndarray, seed: int, *, flicker: bool = True, dirt: bool = True, scratches: bool = True) -> Damaged:
    """Return a copy of the clip with flicker, then scratches, then dirt."""
    flicker_rng, scratch_rng, dirt_rng = np.random.default_rng(seed).spawn(3)
    frames = flickering(clip, flicker_rng) if flicker else clip.copy()
    touched = add_scratches(frames, scratch_rng) if scratches else np.zeros(clip.shape[:3], bool)
    spots = add_dirt(frames, dirt_rng, touched) if dirt else np.zeros(clip.shape[:3], np.int32)
    return Damaged(np.clip(frames, 0, 255), spots, touched)


def grainy(clip: np.ndarray, seed: int, sigma: float | None = None) -> np.ndarray:
    """Add grain of a random size, strongest in the midtones."""
    rng = np.random.default_rng(seed)
    size, drawn = rng.uniform(0.35, 0.9), rng.uniform(2, 12)
    noise = rng.standard_normal(clip.shape, dtype=np.float32) * 0.5 + rng.standard_normal(
        (*clip.shape[:3], 1), np.float32
    )
    noise = np.stack([cv2.GaussianBlur(frame, (0, 0), size).reshape(frame.shape) for frame in noise])
    level = 0.5 + 2 * (clip / 255) * (1 - clip / 255)
    return np.clip(clip + (sigma or drawn) / noise.std() * level * noise, 0, 255).astype(np.float32)


def flickering(clip: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Apply a gain and an offset that change from frame to frame, over the whole frame and by region."""
    count, rows, columns, channels = clip.shape
    amount, memory = rng.uniform(0.01, 0.07), rng.choice([0, 0, 0.3, 0.6])

    def series(*shape: int) -> np.ndarray:
        values = rng.standard_normal((count, *shape))
        for index in range(1, count):
            values[index] = memory * values[index - 1] + np.sqrt(1 - memory**2) * values[index]
        return values

    knots = rng.integers(2, 5)
    gain = 1 + amount * (series(1, 1) + rng.uniform(0, 0.7) * series(knots, knots))
    gain = np.stack([cv2.resize(one, (columns, rows), interpolation=cv2.INTER_CUBIC) for one in gain])[..., None]
    tint = 1 + amount * rng.choice([0, 0.3]) * series(1, 1, channels)
    return (clip * gain * tint + amount * rng.uniform(0, 60) * series(1, 1, 1)).astype(np.float32)


def banded(clip: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Add the bands that a rolling shutter makes of a lamp on the mains."""
    count, rows = clip.shape[:2]
    turns = np.arange(rows) / rows * rng.uniform(1.5, 8) + np.arange(count)[:, None] * rng.uniform(0.12, 0.88)
    wave = np.tanh(rng.uniform(0.5, 2) * np.sin(2 * np.pi * turns))
    return np.clip(clip * (1 + rng.uniform(0.04, 0.15) * wave)[..., None, None], 0, 255).astype(np.float32)


def add_scratches(frames: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw one to three wandering lines in place, and return a mask of them."""
    count, rows, columns, _ = frames.shape
    touched, y, time = np.zeros(frames.shape[:3], bool), np.arange(rows)[:, None], np.arange(count)
    for _ in range(rng.integers(1, 4)):
        swing = rng.uniform(1, 5) * np.sin(time * rng.uniform(0.15, 0.8) + rng.uniform(0, 7))
        wander = swing if rng.random() < 0.5 else np.cumsum(rng.normal(0, rng.uniform(0.4, 1.5), count))
        place, slant = rng.uniform(0.05, 0.95) * columns, rng.choice([0, rng.uniform(-0.03, 0.03)])
        width = rng.uniform(0.35, 1.1) * _scale(rows, columns)
        top, bottom = (-9, rows + 9) if rng.random() < 0.7 else np.array([0, 0.5 * rows]) + rng.uniform(0, 0.5 * rows)
        tone, opacity, adds = rng.choice([10, 245]), rng.uniform(0.15, 0.7), rng.random() < 0.5
        for frame, mark, shift in zip(frames, touched, wander, strict=True):
            along = 1 + 0.25 * np.sin(y / rows * rng.uniform(2, 12) + rng.uniform(0, 7))
            along *= np.clip(np.minimum(y - top, bottom - y) / 8, 0, 1) * rng.uniform(0.8, 1.1)
            across = np.exp(-0.5 * ((np.arange(columns) - place - shift - slant * (y - rows / 2)) / width) ** 2)
            cover = (opacity * along * across)[..., None]
            frame += cover * ((tone - 128) * 0.8 if adds else tone - frame)
            mark |= cover[..., 0] > 0.004
    return touched


def add_dirt(frames: np.ndarray, rng: np.random.Generator, touched: np.ndarray) -> np.ndarray:
    """Draw dust, sparkle, hairs and dropouts in place, mark them in `touched`, and return the spots' numbers."""
    _, rows, columns, channels = frames.shape
    spots, scale = np.zeros(frames.shape[:3], np.int32), _scale(rows, columns)
    rate, size = np.exp(rng.uniform(np.log(1.5), np.log(30))), rng.uniform(1, 3.2) * scale
    light_share, least_opacity, blur = rng.choice([0, 0.3, 0.5, 1]), rng.uniform(0.3, 1), rng.uniform(0.3, 1) * scale
    variety, is_sharp = rng.choice([0.15, 0.5, 1, 1]), rng.random() < 0.25  # Some reels' spots are all alike.
    least_opacity, blur = 1 - variety * (1 - least_opacity), 0.3 if is_sharp else blur
    shapes = rng.choice(
        [partial(_speck, variety=variety), _hair, _dropout],
        1000,
        p=[0.4, 0, 0.6] if rng.random() < 0.1 else [0.88, 0.12, 0],
    )
    for frame, numbers, mark in zip(frames, spots, touched, strict=True):
        for number in range(1, rng.poisson(rate) + 1):
            cover = rng.choice(shapes)(rng, size, blur)
            top, left = (
                rng.integers(0, side) - part // 2 for side, part in zip((rows, columns), cover.shape, strict=True)
            )
            cover = cover[max(-top, 0) : rows - top, max(-left, 0) : columns - left]
            place = np.s_[max(top, 0) : max(top, 0) + len(cover), max(left, 0) : max(left, 0) + cover.shape[1]]
            tone = 255 - variety * rng.uniform(0, 55) if rng.random() < light_share else variety * rng.uniform(0, 45)
            colour = tone + rng.normal(0, 30, channels) * (rng.random() < 0.1)
            frame[place] += rng.uniform(least_opacity, 1) * cover[..., None] * (colour - frame[place])
            numbers[place][cover > 0.5 * cover.max()] = number
            mark[place] |= cover > 0.004
    return spots


def _scale(rows: int, columns: int) -> float:
    return max(1.0, (rows * columns / 150_000) ** 0.4)


def _speck(rng: np.random.Generator, size: float, blur: float, variety: float) -> np.ndarray:
    radius = float(np.clip(size * rng.lognormal(0, 0.55 * variety), 0.7, 6 * size))
    angles = np.linspace(0, 2 * np.pi, 24, endpoint=False)
    ragged = 1 + rng.uniform(0, 0.25) * sum(np.sin(k * angles + rng.uniform(0, 7)) for k in (2, 3, 5)) / 1.5
    outline = radius * ragged * (np.cos(angles) + 1j * rng.uniform(0.4, 1) * np.sin(angles))
    return _drawn(outline * np.exp(1j * rng.uniform(0, 7)), 0, blur)


def _hair(rng: np.random.Generator, size: float, blur: float) -> np.ndarray:
    heading = rng.uniform(0, 7) + np.cumsum(rng.normal(rng.normal(0, 0.08), 0.2, 16))
    return _drawn(np.cumsum(np.exp(1j * heading)) * size * rng.uniform(0.4, 1.8), rng.uniform(0.8, 2), blur * 0.7)


def _dropout(rng: np.random.Generator, size: float, _: float) -> np.ndarray:
    length = int(size * rng.uniform(4, 35))
    return np.tile(np.minimum(np.linspace(3, 0.2, length, dtype=np.float32), 1), (rng.integers(1, 3), 1))


def _drawn(points: np.ndarray, thickness: float, blur: float) -> np.ndarray:
    """Return the opacity of a filled outline or, given a thickness, of a curve. Points are complex numbers."""
    corners = np.stack([points.real, points.imag], axis=1)
    margin = 3 * blur + thickness + 1
    corners += margin - corners.min(axis=0)
    columns, rows = np.ceil(corners.max(axis=0) + margin).astype(int)
    canvas, fine = np.zeros((rows * _FINE, columns * _FINE), np.uint8), [np.rint(corners * _FINE).astype(np.int32)]
    if thickness:
        cv2.polylines(canvas, fine, False, 255, max(1, round(thickness * _FINE)))
    else:
        cv2.fillPoly(canvas, fine, 255)
    cover = cv2.resize(canvas.astype(np.float32) / 255, (columns, rows), interpolation=cv2.INTER_AREA)
    return cv2.GaussianBlur(cover, (0, 0), blur)
