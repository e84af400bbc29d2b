"""Dynamic textures, which no flow can follow, added to a clean clip: spray, rain, ripples, foliage and crowds."""

import cv2
import numpy as np

from tests.synthetic.simulator.fields import blurred, field, log_uniform


def spray(random: np.random.Generator, clip: np.ndarray) -> np.ndarray:
    """Add drops of many sizes that are elsewhere in each frame, over foam that boils."""
    shape = (*clip.shape[:3], 1)
    density = np.exp(random.uniform(0.3, 1.2) * field(random, (1, *shape[1:]), 30))
    cover = np.zeros(shape, np.float32)
    for size in (log_uniform(random, 0.6, 1), log_uniform(random, 1, 2.5)):
        drops = (random.random(shape) < density * log_uniform(random, 0.002, 0.03) / size**2) * random.random(
            shape
        ) ** 2
        cover += blurred(drops.astype(np.float32), size) * 2 * np.pi * size**2 * random.uniform(0.2, 0.8)
    boiling = _drifting(random, shape, log_uniform(random, 1.2, 3)) + 1.5 * _drifting(random, shape, 6)
    cover += (np.log(density) - random.uniform(0, 1)).clip(0, 1) * (0.6 + random.uniform(0.03, 0.15) * boiling)
    return clip + cover.clip(0, 1) * (random.uniform(190, 250) - clip)


def rain(random: np.random.Generator, clip: np.ndarray) -> np.ndarray:
    streaks, size = np.zeros(clip.shape[:3], np.uint8), np.array(clip.shape[2:0:-1])
    fall = log_uniform(random, 5, 25) * np.array([random.uniform(-0.5, 0.5), 1])
    count, brightest = int(size.prod() * log_uniform(random, 0.0005, 0.005)), log_uniform(random, 15, 70)
    for frame in streaks:
        for start in random.random((count, 2)) * size:
            ends = np.rint([start, start + fall * random.uniform(0.6, 1.2)]).astype(int).tolist()
            cv2.line(frame, *ends, brightest * random.uniform(0.4, 1), 1, cv2.LINE_AA)
    return clip + blurred(streaks.astype(np.float32), random.uniform(0.3, 0.9))[..., None]


def ripples(random: np.random.Generator, clip: np.ndarray) -> np.ndarray:
    """Show the picture through waves, which also gather the light."""
    waves = _drifting(random, (*clip.shape[:3], 3), log_uniform(random, 2, 8))
    light = 1 + random.uniform(0.01, 0.1) * waves[..., 2:] * np.abs(waves[..., :1])
    return _warped(clip, log_uniform(random, 0.7, 4) * waves[..., :2]) * light


def foliage(random: np.random.Generator, clip: np.ndarray) -> np.ndarray:
    """Add small leaves that each tremble in their own way."""
    shape = (1, *clip.shape[1:3], 1)
    leaves = np.tanh(2 * field(random, shape, log_uniform(random, 0.7, 2))) * (1 + field(random, shape, 12)).clip(
        0.2, 2
    )
    gusts = log_uniform(random, 0.3, 1.5) * _drifting(random, (*clip.shape[:3], 2), log_uniform(random, 2, 5))
    return _warped(clip * (1 + random.uniform(0.08, 0.3) * leaves), gusts)


def crowd(random: np.random.Generator, clip: np.ndarray) -> np.ndarray:
    """Move each patch of the picture in its own way."""
    (count, rows, columns), side = clip.shape[:3], round(log_uniform(random, 8, 28))
    speeds = random.normal(0, log_uniform(random, 0.7, 4), (rows // side + 2, columns // side + 2, 2)).astype(
        np.float32
    )
    speeds = cv2.resize(speeds, (columns, rows), interpolation=cv2.INTER_NEAREST)
    speeds = _warped(speeds[None], side / 3 * field(random, (1, rows, columns, 2), side / 3))
    return _warped(clip, speeds * (np.arange(count, dtype=np.float32) - count // 2)[:, None, None, None])


KINDS = {kind.__name__: kind for kind in (spray, rain, ripples, foliage, crowd)}


def _drifting(random: np.random.Generator, shape: tuple[int, ...], size: float) -> np.ndarray:
    """Return a smooth field that keeps part of its pattern from frame to frame."""
    values, memory = field(random, shape, size), random.uniform(0.3, 0.9)
    for index in range(1, len(values)):
        values[index] = memory * values[index - 1] + np.sqrt(1 - memory**2) * values[index]
    return values


def _warped(clip: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    grid = np.stack(np.meshgrid(np.arange(clip.shape[2]), np.arange(clip.shape[1])), axis=-1)
    frames = (
        cv2.remap(frame, np.float32(grid + shift), None, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT)
        for frame, shift in zip(np.float32(clip), shifts, strict=True)
    )
    return np.stack(list(frames))
