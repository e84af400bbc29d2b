"""Drawn clips of real things that look like film damage: a ball, rain, spray, glints, a hand, poles, changes of light.

Clips are float32 (frames, rows, columns, 1) in 0..255. Each drawing function changes its clip in place.
"""

from collections.abc import Callable

import cv2
import numpy as np


def drawn_clip(thing: str, seed: int, shape: tuple[int, int, int] = (16, 216, 288)) -> np.ndarray:
    """Draw one of `THINGS` before a landscape, under a camera that may pan and shake."""
    rng = np.random.default_rng([seed, list(THINGS).index(thing)])
    count, rows, columns = shape
    pan = rng.choice([0, 0.4, 1.5, 4]) * rng.uniform(-1, 1, 2) * [1, 0.3]
    camera = np.arange(count)[:, None] * pan + rng.choice([0, 0.3, 1]) * rng.standard_normal((count, 2))
    margin = int(np.abs(camera).max()) + 4
    world = _landscape(rng, rows + 2 * margin, columns + 2 * margin)
    moves = (np.array([[1, 0, -x - margin], [0, 1, -y - margin]]) for x, y in camera)
    clip = np.stack([cv2.warpAffine(world, move, (columns, rows), flags=cv2.INTER_CUBIC) for move in moves])
    THINGS[thing](clip, rng, camera)
    return np.clip(clip, 0, 255)[..., None]


def _landscape(rng: np.random.Generator, rows: int, columns: int) -> np.ndarray:
    """Draw a plain sky over rough ground, with some boxes."""

    def rough(scale: float) -> np.ndarray:
        values = cv2.GaussianBlur(rng.standard_normal((rows, columns), dtype=np.float32), (0, 0), scale)
        return values / values.std()

    sky = rng.uniform(110, 200) + 5 * rough(25)
    ground = rng.uniform(60, 130) + rng.uniform(2, 14) * rough(1.3) + rng.uniform(4, 20) * rough(6)
    world = np.where(np.arange(rows)[:, None] < rows * rng.uniform(0.1, 0.55) + 6 * rough(14), sky, ground)
    for _ in range(rng.integers(3, 14)):
        top, left = int(rows * rng.uniform(0.3, 0.95)), rng.integers(0, columns)
        world[top : top + rng.integers(5, 50), left : left + rng.integers(5, 50)] += rng.uniform(-50, 60)
    return cv2.GaussianBlur(world.astype(np.float32), (0, 0), 0.7)


def _stroke(
    frame: np.ndarray, start: np.ndarray, end: np.ndarray, width: float, tone: float, opacity: float = 1
) -> None:
    """Draw a line with round ends: a dot that moves while the shutter is open."""
    ends = np.array([start, end])
    low = np.maximum(ends.min(axis=0) - width - 2, 0).astype(int)
    part = frame[low[1] : max(int(ends[:, 1].max() + width + 3), 0), low[0] : max(int(ends[:, 0].max() + width + 3), 0)]
    y, x = np.indices(part.shape)
    offset, along = x + low[0] - start[0] + 1j * (y + low[1] - start[1]), complex(*(end - start)) + 1e-6
    distance = np.abs(offset - np.clip((offset / along).real, 0, 1) * along)
    part += opacity * np.clip((width / 2 - distance) / 1.3 + 0.5, 0, 1) * (tone - part)


def _ball(clip: np.ndarray, rng: np.random.Generator, camera: np.ndarray) -> None:
    size = np.array(clip.shape[:0:-1])
    for _ in range(rng.integers(1, 3)):
        place, width, tone = rng.uniform(0.2, 0.8, 2) * size, rng.uniform(3, 14), rng.choice([20, 240, 240])
        speed, shutter = (
            rng.uniform(5, 36) * np.array([rng.choice([-1, 1]), rng.uniform(-0.7, 0.7)]),
            rng.uniform(0, 0.5),
        )
        for frame, view in zip(clip, camera - camera.mean(axis=0), strict=True):
            blur = shutter * np.hypot(*speed)
            _stroke(frame, place - view, place - view + shutter * speed, width, tone, min(1, 0.3 + width / (blur + 1)))
            speed[1] += 0.8
            speed[(place + speed < 0.08 * size) | (place + speed > 0.92 * size)] *= -0.9
            place = place + speed


def _rain(clip: np.ndarray, rng: np.random.Generator, _: np.ndarray) -> None:
    fall, drops = rng.uniform(7, 26) * np.array([rng.uniform(-0.4, 0.4), 1]), rng.integers(15, 150)
    for frame in clip:
        for place in rng.uniform(0, 1, (drops, 2)) * frame.shape[::-1]:
            streak = fall * rng.uniform(0.7, 1.3) + rng.normal(0, 0.4, 2)
            _stroke(frame, place, place + streak, rng.uniform(1, 2), 240, rng.uniform(0.2, 0.7))


def _snow(clip: np.ndarray, rng: np.random.Generator, camera: np.ndarray) -> None:
    size, wind = np.array(clip.shape[:0:-1]), np.array([rng.uniform(-6, 6), rng.uniform(3, 14)])
    for _ in range(rng.integers(15, 120)):
        near = rng.uniform(0.5, 1.5)
        start, speed = rng.uniform(0, 1, 2) * size, near * wind + rng.normal(0, 1, 2)
        for time, (frame, view) in enumerate(zip(clip, camera, strict=True)):
            place = (start + time * speed - view) % size
            _stroke(frame, place, place + 0.2 * speed, 2.5 * near, 245, 0.85)


def _spray(clip: np.ndarray, rng: np.random.Generator, camera: np.ndarray) -> None:
    source, force = rng.uniform(0.3, 0.8, 2) * clip.shape[:0:-1], rng.uniform(4, 14)
    for _ in range(rng.integers(8, 40) * len(clip)):
        born, width, opacity = rng.uniform(-6, len(clip)), rng.uniform(1.2, 4), rng.uniform(0.4, 1)
        speed = force * rng.normal([0.3, -1], 0.45)
        for time in range(max(int(born) + 1, 0), min(int(born + rng.uniform(2, 8)), len(clip))):
            age = time - born
            place = source + age * speed + [0, 0.7 * age**2] - camera[time]
            _stroke(clip[time], place, place + 0.2 * speed, width, 245, opacity)


def _glints(clip: np.ndarray, rng: np.random.Generator, camera: np.ndarray) -> None:
    """Draw glitter on a patch of water, and some bright points that flare up."""
    size = np.array(clip.shape[:0:-1])
    middle, spread = rng.uniform(0.3, 0.7, 2) * size, rng.uniform(0.05, 0.18, 2) * size
    for _ in range(rng.integers(6, 30) * len(clip)):
        place, peak, life = rng.normal(middle, spread), rng.uniform(-1, len(clip)), rng.uniform(0.3, 0.9)
        for time in range(max(int(peak) - 1, 0), min(int(peak) + 3, len(clip))):
            at = place - camera[time]
            _stroke(clip[time], at, np.add(at, [1, 0]), 2.5, 255, np.exp(-0.5 * ((time - peak) / life) ** 2))
    for place in rng.uniform(0.1, 0.9, (5, 2)) * size:
        flare = rng.integers(len(clip))
        for time, (frame, view) in enumerate(zip(clip, camera, strict=True)):
            _stroke(frame, place - view, place - view, *((5, 255, 1) if time == flare else (3, 255, 0.4)))


def _hand(clip: np.ndarray, rng: np.random.Generator, camera: np.ndarray) -> None:
    """Draw an arm with fingers, waving fast."""
    elbow, length = rng.uniform(0.35, 0.65, 2) * clip.shape[:0:-1], rng.uniform(0.15, 0.3) * clip.shape[1]
    pace, tone = rng.uniform(0.5, 1.4), rng.choice([30, 215])
    for time, (frame, view) in enumerate(zip(clip, camera, strict=True)):
        angle = 1.1 * np.sin(pace * time)
        wrist = elbow - view + length * np.array([np.sin(angle), -np.cos(angle)])
        _stroke(frame, elbow - view, elbow - view + [0, length], length / 2, tone)
        _stroke(frame, elbow - view, wrist, length / 6, tone)
        for spread in angle + np.linspace(-0.8, 0.8, 5):
            _stroke(frame, wrist, wrist + length / 3.5 * np.array([np.sin(spread), -np.cos(spread)]), length / 22, tone)


def _poles(clip: np.ndarray, rng: np.random.Generator, camera: np.ndarray) -> None:
    """Draw thin uprights, some nearer than the landscape, and wires."""
    _, rows, columns = clip.shape
    drift = np.arange(len(clip))[:, None] * (camera[-1] - camera[0]) / len(clip) * [1, 0]
    for _ in range(7):
        foot = np.array([rng.uniform(0.05, 0.95) * columns, rows * rng.uniform(0.7, 1.2)])
        top = foot + np.array([rng.uniform(-0.03, 0.03), -1]) * rows * rng.uniform(0.5, 1.3)
        width, tone, nearness = rng.uniform(1, 4), rng.choice([25, 230]), rng.choice([0, 0, 0.5, 2])
        for frame, view in zip(clip, camera + nearness * drift, strict=True):
            _stroke(frame, foot - view, top - view, width, tone, 0.8)
    for height in rng.uniform(0.05, 0.3, 2) * rows:
        for frame, view in zip(clip, camera, strict=True):
            _stroke(frame, np.array([-80, height]) - view, np.array([columns + 80, height + 20]) - view, 1, 30)


def _fade(clip: np.ndarray, rng: np.random.Generator, _: np.ndarray) -> None:
    ramp = np.clip((np.arange(len(clip)) - rng.uniform(1, len(clip) / 2)) / rng.uniform(5, 20), 0, 1)
    ramp = ramp if rng.random() < 0.5 else ramp**2 * (3 - 2 * ramp)
    clip += ramp[:: rng.choice([-1, 1]), None, None].astype(np.float32) * (rng.choice([0, 0, 255]) - clip)


def _flash(clip: np.ndarray, rng: np.random.Generator, _: np.ndarray) -> None:
    at, gain = rng.integers(1, len(clip) - 2), rng.uniform(0.25, 0.9)
    across = np.linspace(1, rng.uniform(0.2, 1), clip.shape[2], dtype=np.float32)
    clip[at] *= 1 + gain * across
    clip[at + 1] *= 1 + gain * across * rng.choice([0, 0.4])


def _lamp(clip: np.ndarray, rng: np.random.Generator, _: np.ndarray) -> None:
    """Switch a light on, while a cloud's shadow passes."""
    x = np.linspace(0, 1, clip.shape[2], dtype=np.float32)
    clip[rng.integers(3, len(clip) - 3) :] *= 1 + rng.uniform(0.15, 0.4) * (1 - rng.uniform(0, 1) * x)
    for time, frame in enumerate(clip):
        frame *= 0.9 - 0.1 * np.tanh(4 * (x - time / 25))


THINGS: dict[str, Callable[[np.ndarray, np.random.Generator, np.ndarray], None]] = {
    "nothing": lambda *_: None,
    "ball": _ball,
    "rain": _rain,
    "snow": _snow,
    "spray": _spray,
    "glints": _glints,
    "hand": _hand,
    "poles": _poles,
    "fade": _fade,
    "flash": _flash,
    "lamp": _lamp,
}
