import numpy as np
import pytest
from scipy import ndimage

from tests.stages.footage import shifted, texture, with_noise
from vdenoise.flow import registration
from vdenoise.flow.registration import add_in_register, followed, guessed, refined, thumbnails, undone
from vdenoise.kernels.tiles import PHASES, sinc_taps


def plain_tile(plane, row, column, shift):
    """Sample 16x16 pixels of the mirrored plane with the Lanczos taps."""
    indices, taps = [], []
    for corner, size in zip((16 * row + shift[1], 16 * column + shift[0]), plane.shape, strict=True):
        whole, phase = divmod(int(np.floor(corner * PHASES + 0.5)), PHASES)
        places = whole + np.arange(16)[:, None] + np.arange(-2, 4)
        places = np.maximum(places, -1 - places)
        indices.append(np.maximum(np.minimum(places, 2 * size - 1 - places), 0))
        taps.append(np.float64(sinc_taps()[phase]))
    return np.einsum("yixj,i,j->yx", plane[indices[0]][:, :, indices[1]], *taps)


def plain_in_register(plane, shifts):
    tiles = [[plain_tile(plane, y, x, shift) for x, shift in enumerate(row)] for y, row in enumerate(shifts)]
    return np.block(tiles)[: plane.shape[0], : plane.shape[1]]


def plain_refined(reference, plane, guesses, variance, slope):
    grid, inner = guesses.shape[:2], np.s_[1:-1, 1:-1]
    tensors, sides, chances = np.zeros((*grid, 2, 2)), np.zeros((*grid, 2)), np.zeros(grid)
    for at in np.ndindex(grid):
        tile = plain_tile(reference, *at, (0, 0))
        slopes = np.array([ndimage.sobel(tile, axis)[inner].ravel() / 8 for axis in (1, 0)])
        slopes -= slopes.mean(axis=1, keepdims=True)
        tensor = slopes @ slopes.T
        weaker = tensor.diagonal().min()
        chances[at] = min(slope * 14**2 / 2, registration.MOST_NOISE * weaker)
        tensors[at] = np.where(np.eye(2), tensor - chances[at], tensor * (1 - chances[at] / weaker))
        sides[at] = tensors[at] @ guesses[at] - slopes @ (plain_tile(plane, *at, guesses[at]) - tile)[inner].ravel()
    out = np.zeros_like(guesses)
    for at in np.ndindex(grid):
        apart, shift = np.abs(np.indices(grid) - np.reshape(at, (2, 1, 1))).max(axis=0), np.zeros(2)
        alike = (1 + np.square(guesses - guesses[at]).sum(axis=2) / registration.ALIKE**2) ** -2
        wide, near = apart <= registration.WIDE, (apart == 0) + registration.NEIGHBOUR * (apart == 1)
        for shares, proof in ((wide, registration.WIDE_PROOF), (near, registration.PROOF)):
            tensor, side, chance = (np.tensordot(shares * alike, one, 2) for one in (tensors, sides, chances))
            prior = (variance / registration.DOUBT**2 + 1e-3 * tensor.trace()) * np.eye(2)
            way = guesses[at] + np.linalg.solve(tensor + prior, side - tensor @ guesses[at]).clip(-1, 1) - shift
            score = (max(way @ tensor @ way - registration.UNSURE * chance * way @ way, 0) / (proof * variance)) ** 2
            shift = shift + way * score / (score + 1)
        out[at] = shift
    return out


@pytest.mark.parametrize("shape", [(16, 16), (70, 133), (9, 20)])
def test_the_kernels_match_their_twins(shape):
    reference, plane = with_noise(texture(*shape), 5), with_noise(shifted(texture(*shape), 0.6, -0.3), 5, seed=2)
    grid = -(-shape[0] // 16), -(-shape[1] // 16)
    guesses = np.float32(np.random.default_rng(0).normal((0.6, -0.3), 0.3, (*grid, 2)))
    expected = plain_refined(reference, plane, guesses, 50, 9)
    np.testing.assert_allclose(refined(reference, [plane], guesses[None], 50, 9)[0], expected, atol=1e-3)
    total = reference.copy()
    add_in_register(plane, guesses, 0.25, total)
    np.testing.assert_allclose(total, reference + plain_in_register(plane, guesses) / 4, atol=1e-3)


@pytest.mark.parametrize(("shift", "error"), [((0, 0), 0.01), ((0.3, -0.4), 0.08), ((-6.5, 3.2), 0.08)])
def test_a_shift_is_found_under_noise_and_a_change_of_light(shift, error):
    reference = with_noise(texture(128, 160), 12)
    plane = with_noise(shifted(texture(128, 160), *shift) + 6, 12, seed=2)
    guess = guessed(thumbnails(reference), thumbnails(plane), plane.shape, 12)
    found = refined(reference, [plane], guess[None], 2 * 12**2, 0.375 * 12**2)[0]
    assert np.abs(found - shift)[1:-1, 1:-1].mean() < error


def test_shifts_are_undone_and_followed():
    shifts = np.float32(np.stack(np.meshgrid(np.linspace(2, 5, 12), np.linspace(-3, 1, 9)), axis=-1))
    np.testing.assert_allclose(followed(shifts, undone(shifts))[1:-1, 1:-1], 0, atol=0.03)
