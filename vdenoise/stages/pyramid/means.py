"""The coarse scale of the pyramid in time: the means of blocks of frames, and the motion between them."""

from dataclasses import dataclass, replace

import numpy as np

from vdenoise.flow.registration import blended, guessed, refined, scaled, thumbnails, undone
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
    """Average the window's own frames along their motion."""
    frames = [window.noisy[index] for index in window.own]
    key, noise = frames[len(frames) // 2], window.noise[window.own[len(frames) // 2]]
    shifts = _registered(key[0], [frame[0] for frame in frames], noise[0], steps=1)
    planes = tuple(
        blended(own, shifts_of(own[0], shifts, key[0]), [1 / len(own)] * len(own)) for own in zip(*frames, strict=True)
    )
    left = tuple(noise_of_mean(plane, len(frames)) for plane in noise)
    return Block(planes, left, noise, list(map(undone, shifts)), len(frames))


def linked(earlier: Block, block: Block) -> Block:
    """Return the block with its link to the one before, if that is another."""
    if earlier is block:
        return block
    return replace(block, link=_registered(earlier.planes[0], [block.planes[0]], block.noise[0], steps=2)[0])


def shifts_of(plane: Floats, shifts: Floats, luma: Floats) -> Floats:
    """Return a plane's own version of several shifts of the luma."""
    return shifts if plane.shape == luma.shape else np.stack([scaled(one, luma.shape, plane.shape) for one in shifts])


def _registered(reference: Floats, planes: list[Floats], noise: PlaneNoise, steps: int) -> Floats:
    small, sigma = thumbnails(reference), noise.sigma * float(noise.dct_variance(2, 2)[0, 0]) ** 0.5
    still = scaled(np.zeros((1, 1, 2), np.float32), reference.shape, reference.shape)
    shifts = np.stack(
        [still if one is reference else guessed(small, thumbnails(one), reference.shape, sigma) for one in planes]
    )
    slope = noise.sigma**2 * float(np.mean(noise.spectrum * (_SOBEL + _SOBEL.T)))
    for _ in range(steps):
        shifts = refined(reference, planes, shifts, 2 * noise.sigma**2, slope)
    return shifts
