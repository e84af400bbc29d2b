"""The coarse scale of the pyramid in time: the means of blocks of frames, and the motion between them."""

from dataclasses import dataclass, replace

import numpy as np

from vdenoise.flow.registration import add_in_register, guessed, refined, scaled, thumbnails, undone
from vdenoise.frames import Floats, Planes
from vdenoise.noise.model import BAND_CENTRES, Noise, PlaneNoise
from vdenoise.stages.protocol import Window
from vdenoise.stages.pyramid.noise import noise_of_mean

_SOBEL = np.outer(np.sin(BAND_CENTRES) ** 2, np.cos(BAND_CENTRES / 2) ** 4)  # The share of each band that it passes.


@dataclass(frozen=True, eq=False)
class Block:
    """Some consecutive frames, in the geometry of the middle one.

    Attributes:
        planes: Their mean, or the plate that was made of it.
        noise: That of the mean, as the frames' own noise predicts it. `frame_noise` is the middle frame's.
        shifts: For each frame, the shifts from it to the block.
        link: The shifts from the block before to this one. None at the start of a scene.
        span: The number of frames that went into the planes.
    """

    planes: Planes
    noise: Noise
    frame_noise: Noise
    shifts: list[Floats]
    span: int
    link: Floats | None = None


def block_mean(window: Window) -> Block:
    """Average the window's own frames along their motion. It holds only two of them at a time."""
    count, middle = len(window.own), window.own[len(window.own) // 2]
    key, noise = window.noisy[middle], window.noise[middle]
    small, mean, ways = thumbnails(key[0]), tuple(plane / np.float32(count) for plane in key), []
    for index in window.own:
        if index == middle:
            ways.append(scaled(np.zeros((1, 1, 2), np.float32), key[0].shape, key[0].shape))
            continue
        frame = window.noisy[index]
        shifts = _registered(key[0], small, frame[0], noise[0], steps=1)
        for plane, total in zip(frame, mean, strict=True):
            add_in_register(plane, scaled(shifts, key[0].shape, plane.shape), 1 / count, total)
        ways.append(undone(shifts))
    return Block(mean, tuple(noise_of_mean(plane, count) for plane in noise), noise, ways, count)


def linked(earlier: Block, block: Block) -> Block:
    """Return the block with its link to the one before, if that is another."""
    if earlier is block:
        return block
    luma = earlier.planes[0]
    return replace(block, link=_registered(luma, thumbnails(luma), block.planes[0], block.noise[0], steps=2))


def _registered(reference: Floats, small: list[Floats], plane: Floats, noise: PlaneNoise, steps: int) -> Floats:
    coarse_sigma = noise.sigma * float(noise.dct_variance(2, 2)[0, 0]) ** 0.5  # Flow feels the low frequencies.
    shifts = guessed(small, thumbnails(plane), reference.shape, coarse_sigma)[None]
    slope = noise.sigma**2 * float(np.mean(noise.spectrum * (_SOBEL + _SOBEL.T)))
    for _ in range(steps):
        shifts = refined(reference, [plane], shifts, 2 * noise.sigma**2, slope)
    return np.asarray(shifts[0])
