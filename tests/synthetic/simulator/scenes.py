"""Clean scenes, as (frames, rows, columns, 3) float32 RGB in 0..255."""

from collections.abc import Sequence
from functools import cache
from itertools import islice
from pathlib import Path

import av
import cv2
import numpy as np

from tests.synthetic.simulator import dynamic_textures
from tests.synthetic.simulator.fields import field, log_uniform

_LONGEST_SIDE = 640  # Shrinking a source also removes its own noise.


def scene(random: np.random.Generator, shape: tuple[int, int, int], sources: Sequence[Path]) -> tuple[str, np.ndarray]:
    if sources and random.random() < 0.75:
        path = sources[random.integers(len(sources))]
        name, clip = path.stem.replace(" ", "")[:12], _excerpt(random, _read(path), shape)
    else:
        name = str(random.choice(["leaves", "fabric", "drawn"]))
        clip = _filmed(random, _leaves(random, 2 * max(shape[1:]), name), shape)
    clip = clip[:, :, ::-1] if random.random() < 0.5 else clip
    clip = clip[..., random.permutation(3)] if random.random() < 0.3 else clip
    gray = clip.mean(axis=3, keepdims=True)
    clip = gray + (clip - gray) * random.choice([0.3, 1, 1, 1, 1.5])
    return name, np.ascontiguousarray((clip * random.choice([0.35, 0.6, 1, 1])).clip(0, 255), np.float32)


def action(random: np.random.Generator, shape: tuple[int, int, int], sources: Sequence[Path]) -> tuple[str, np.ndarray]:
    """Return a dynamic texture, a fast pan, a clip with its own motion, or a whip pan over saturated patches."""
    kind = str(random.choice([*dynamic_textures.KINDS, "spray", "pan", "other", "other"]))
    if kind in dynamic_textures.KINDS:
        name, clip = scene(random, shape, sources)
        return f"{kind} {name}", np.float32(dynamic_textures.KINDS[kind](random, clip).clip(0, 255))
    if kind == "pan":
        name, still = scene(random, (1, 2 * shape[1], 2 * shape[2]), sources)
        return f"pan {name}", _filmed(random, still[0], shape, fastest=80).clip(0, 255)
    clips = [path for path in sources if path.parent.name == "clean"]
    if clips and random.random() < 0.7:
        path = clips[random.integers(len(clips))]
        return path.stem, np.ascontiguousarray(_excerpt(random, _read(path), shape, own_motion=1).clip(0, 255))
    side, cells = 2 * max(shape[1:]), round(log_uniform(random, 8, 50))
    colours = random.choice([0.0, 60, 190, 255], (random.choice([1, cells, cells]), cells, 3)).astype(np.float32)
    picture = cv2.resize(colours, (side, side), interpolation=cv2.INTER_NEAREST)
    picture += random.choice([0, 4]) * field(random, (1, side, side, 1), 1.2)[0]
    return "patches", _filmed(random, picture, shape, fastest=80).clip(0, 255)


@cache
def _read(path: Path) -> np.ndarray:
    if cv2.haveImageReader(str(path)):
        return cv2.imread(str(path))[None, ..., ::-1].copy()
    with av.open(str(path)) as container:
        pictures = (frame.to_ndarray(format="rgb24") for frame in islice(container.decode(video=0), 48))
        return np.stack([_scaled(one, min(_LONGEST_SIDE / max(one.shape), 1)) for one in pictures])


def _scaled(picture: np.ndarray, factor: float) -> np.ndarray:
    size = round(picture.shape[1] * factor), round(picture.shape[0] * factor)
    return cv2.resize(picture, size, interpolation=cv2.INTER_AREA if factor < 1 else cv2.INTER_CUBIC)


def _excerpt(
    random: np.random.Generator, source: np.ndarray, shape: tuple[int, int, int], own_motion: float = 0.75
) -> np.ndarray:
    count, rows, columns = shape
    least = max((rows + 1) / source.shape[1], (columns + 1) / source.shape[2])
    factor = log_uniform(random, least, max(least, 1 if random.random() < 0.8 else 1.8))
    if len(source) < count or (count > 1 and random.random() < 1 - own_motion):
        return _filmed(random, _scaled(source[random.integers(len(source))].astype(np.float32), factor), shape)
    start = random.integers(len(source) - count + 1)
    clip = np.stack([_scaled(frame.astype(np.float32), factor) for frame in source[start : start + count]])
    top, left = random.integers(clip.shape[1] - rows + 1), random.integers(clip.shape[2] - columns + 1)
    return clip[:, top : top + rows, left : left + columns]


def _filmed(
    random: np.random.Generator, picture: np.ndarray, shape: tuple[int, int, int], fastest: float = 10
) -> np.ndarray:
    """Film a picture with a camera that stands, pans or shakes, with pieces of it moving in front."""
    count, rows, columns = shape
    grid = np.stack(np.meshgrid(np.arange(columns), np.arange(rows)), axis=-1).astype(np.float32)
    frames = np.zeros((count, rows, columns, 3), np.float32)
    for layer in range(1 + random.integers(4) * (count > 1)):
        speed = 0 if layer == 0 and random.random() < 0.35 else log_uniform(random, 0.03 * fastest, fastest)
        origin = random.random(2) * np.maximum(np.array(picture.shape[1::-1]) - (columns, rows), 0)
        velocity, warp = speed * random.normal(0, 0.7, 2), speed * random.normal(0, 0.0015, (2, 2))
        ripple = speed * random.choice([0, 0.15]) * field(random, (1, rows, columns, 2), 14)[0]
        centre, radii = random.random(2) * (columns, rows), random.uniform(12, 70, 2)
        for index, frame in enumerate(frames):
            time = index - count // 2
            places = grid + time * (velocity + grid @ warp + ripple) + random.normal(0, 0.15 * speed, 2)
            seen = (places + origin.round()).astype(np.float32)
            view = cv2.remap(picture, seen, None, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT)
            cover = (20 * (1 - np.linalg.norm((places - centre) / radii, axis=-1))).clip(0, 1) if layer else 1.0
            frame += np.asarray(cover, np.float32)[..., None] * (view - frame)
    return frames


def _leaves(random: np.random.Generator, side: int, style: str) -> np.ndarray:
    """Draw dead leaves: piled discs of all sizes, with the statistics of photographs. The style 'drawn' is flat."""
    picture = np.full((side, side, 3), random.uniform(40, 220, 3), np.uint8)
    smallest = 14 if style == "drawn" else log_uniform(random, 3, 20)
    saturation = random.uniform(5, 45)
    radii = np.minimum(smallest / np.sqrt(random.random(int(0.25 * (side / smallest) ** 2))), side / 4)
    for radius in np.sort(radii)[::-1] if random.random() < 0.5 else radii:
        centre, axes = random.integers(side, size=2).tolist(), (int(radius), int(radius * random.uniform(0.2, 1)))
        colour, angle = (random.uniform(20, 235) + random.normal(0, saturation, 3)).tolist(), random.uniform(0, 180)
        cv2.ellipse(picture, centre, axes, angle, 0, 360, colour, -1, cv2.LINE_AA)
        if style == "drawn":
            cv2.ellipse(picture, centre, axes, angle, 0, 360, (20, 20, 20), 1, cv2.LINE_AA)
    if style == "drawn":
        return picture.astype(np.float32)
    shape = (1, side, side, 1)
    texture = sum(width**0.4 * field(random, shape, width) for width in (log_uniform(random, 0.4, 1.2), 2.5))
    where = 1 if style == "fabric" else field(random, shape, 20).clip(0, 1)
    shaded = picture * (1 + 0.12 * field(random, shape, 25)) + log_uniform(random, 2, 12) * texture * where
    return cv2.GaussianBlur(shaded[0].astype(np.float32), (0, 0), random.uniform(0.3, 0.9))
