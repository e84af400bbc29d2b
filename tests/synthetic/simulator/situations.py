"""Drawn clips in which a denoiser's guesses go wrong. Each returns the clip with noise and its truth, as RGB."""

from collections.abc import Callable
from functools import partial

import cv2
import numpy as np

from tests.synthetic.simulator import dynamic_textures, scenes
from tests.synthetic.simulator.fields import blurred, field

Shape = tuple[int, int, int]
Clips = tuple[np.ndarray, np.ndarray]


def plain(random: np.random.Generator, shape: Shape, sigma: float) -> Clips:
    return _with_noise(random, scenes.scene(random, shape, ())[1], sigma)


def dynamic_texture(kind: str, random: np.random.Generator, shape: Shape, sigma: float) -> Clips:
    return _with_noise(
        random, dynamic_textures.KINDS[kind](random, scenes.scene(random, shape, ())[1]).clip(0, 255), sigma
    )


def wall(random: np.random.Generator, shape: Shape, sigma: float) -> Clips:
    light = random.uniform(40, 160) + 6 * field(random, (1, *shape[1:], 1), 40)
    return _with_noise(random, np.float32(np.broadcast_to(light, (*shape, 3))), sigma)


def meteors(random: np.random.Generator, shape: Shape, sigma: float) -> Clips:
    """Draw in each frame a streak of three times the noise."""
    streaks = np.zeros(shape, np.uint8)
    for frame in streaks:
        start, turn = random.uniform(0.2, 0.8, 2) * shape[:0:-1], random.uniform(0, np.pi)
        ends = np.rint([start, start + 20 * np.array([np.cos(turn), np.sin(turn)])]).astype(int).tolist()
        cv2.line(frame, *ends, 255, 1, cv2.LINE_AA)
    return _with_noise(random, wall(random, shape, 0)[1] + streaks[..., None] * (3 * max(sigma, 2) / 255), sigma)


def fireflies(random: np.random.Generator, shape: Shape, sigma: float) -> Clips:
    """Draw soft spots of three times the noise, each in one frame."""
    spots = blurred(np.float32(random.random(shape) < 1e-4), 2) * (8 * np.pi * 3 * max(sigma, 2))
    return _with_noise(random, 0.5 * plain(random, shape, 0)[1] + spots[..., None], sigma)


def fade(random: np.random.Generator, shape: Shape, sigma: float) -> Clips:
    """Draw a quick dip to black, in which the noise fades too."""
    light = np.minimum(np.abs(np.arange(shape[0]) - shape[0] // 2) / 6, 1).astype(np.float32)[:, None, None, None]
    noisy, truth = plain(random, shape, sigma)
    return light * noisy, light * truth


def title(random: np.random.Generator, shape: Shape, sigma: float) -> Clips:
    """Draw lettering that fades in and stays."""
    light = np.minimum(np.arange(shape[0]) / (shape[0] / 3), 1).astype(np.float32)[:, None, None, None]
    return _with_noise(random, light * _slide(shape), sigma / 2)


def held(random: np.random.Generator, shape: Shape, sigma: float) -> Clips:
    """Hold each drawing and its grain for two or three frames, while a mouth moves in every one."""
    order, mouths = np.arange(shape[0]) // random.integers(2, 4), np.zeros((*shape, 1), np.uint8)
    for index, mouth in enumerate(mouths):
        cv2.ellipse(mouth, (shape[2] // 2, shape[1] // 2), (6, 1 + index % 4), 0, 0, 360, 80, -1)
    noisy, truth = plain(random, shape, sigma)
    return np.abs(noisy[order] - mouths), np.abs(truth[order] - mouths)


def blurred_sides(random: np.random.Generator, shape: Shape, sigma: float) -> Clips:
    noisy, truth = plain(random, shape, sigma)
    middle, sides = (np.abs(np.linspace(-1, 1, shape[2])) < random.uniform(0.3, 0.6))[:, None], blurred(truth, 6)
    return np.where(middle, noisy, sides), np.where(middle, truth, sides)


def webcam(random: np.random.Generator, shape: Shape, sigma: float) -> Clips:
    """Put a noisy box or disc in the corner of a slide."""
    (rows, columns), radius = shape[1:], shape[1] // 4
    down, across = np.abs(np.mgrid[:rows, :columns] - np.reshape([rows, columns], (2, 1, 1)) + radius + 5)
    inside = (np.maximum if random.random() < 0.5 else np.hypot)(down, across)[..., None] < radius
    noisy, truth = plain(random, shape, sigma)
    return np.where(inside, noisy, _slide(shape)), np.where(inside, truth, _slide(shape))


def scan_lines(random: np.random.Generator, shape: Shape, sigma: float) -> Clips:
    rows = np.where(np.arange(shape[1]) % random.integers(2, 5), 1, 0.65).astype(np.float32)[:, None, None]
    return _with_noise(random, rows * plain(random, shape, 0)[1], sigma)


KINDS: dict[str, Callable[[np.random.Generator, Shape, float], Clips]] = {
    **{kind.__name__: kind for kind in (plain, wall, meteors, fireflies, fade, title, held, scan_lines)},
    **{kind.__name__: kind for kind in (blurred_sides, webcam)},
    **{name: partial(dynamic_texture, name) for name in dynamic_textures.KINDS},
}


def _with_noise(random: np.random.Generator, truth: np.ndarray, sigma: float) -> Clips:
    noise = field(random, (*truth.shape[:3], 1)) + 0.5 * field(random, truth.shape)
    return np.float32(truth + sigma * noise), np.float32(truth)


def _slide(shape: Shape) -> np.ndarray:
    page = np.full((*shape[1:], 3), 230, np.uint8)
    for line, row in enumerate(range(20, shape[1], 22)):
        cv2.putText(page, f"point {line} of a talk", (6, row), cv2.FONT_HERSHEY_SIMPLEX, 0.5, (20,) * 3, 1, cv2.LINE_AA)
    return page.astype(np.float32)
