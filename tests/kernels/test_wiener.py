import numpy as np
import pytest

from tests.stages.group_filters import twins
from vdenoise.kernels.blocks import BLOCK
from vdenoise.kernels.compiler import kernel
from vdenoise.kernels.memory import aligned
from vdenoise.kernels.wiener import wiener, wiener_scratch


@kernel
def _wiener(rows, count, model, beta, work, out):
    return wiener(rows, count, model, np.float32(beta), work, out)


def filtered(rows, model, beta, room):
    """After a larger group has left its values in every array."""
    (count, width), work = rows.shape, wiener_scratch(room, rows.shape[1])
    stacks = [aligned(room + BLOCK, width) for _ in range(3)]
    stacks[0][:] = stacks[1][:] = 50 * np.random.default_rng(0).standard_normal(stacks[0].shape)
    _wiener(stacks[0], room, stacks[1], beta, work, stacks[2])
    stacks[0][:count], stacks[1][:count] = rows, model
    rank = _wiener(stacks[0], count, stacks[1], beta, work, stacks[2])
    return stacks[2][:count], rank


def group(count, width, strongest):
    rng = np.random.default_rng(count)
    directions = np.linalg.qr(rng.standard_normal((width, width)))[0][:12]
    model = rng.standard_normal((count, 12)) * np.geomspace(strongest, 0.1, 12) @ directions
    rows = model + rng.standard_normal((count, width))
    return rows - rows.mean(0), model - model.mean(0)


@pytest.mark.parametrize(
    ("count", "room", "width"), [(36, 36, 128), (48, 48, 224), (21, 64, 64), (17, 17, 16), (5, 36, 128), (1, 1, 16)]
)
def test_it_matches_its_twin(count, room, width):
    rows, model = group(count, width, 30)
    (result, rank), (expected, expected_rank) = filtered(rows, model, 1.4, room), twins.wiener(rows, model, 1.4)
    np.testing.assert_allclose(result, expected, atol=2e-3)
    assert rank == pytest.approx(expected_rank, abs=2e-3)


@pytest.mark.parametrize("strongest", [1e3, 1e4, 1e5])
def test_detail_far_above_the_noise_comes_through(strongest):
    rows, model = group(36, 128, strongest)
    assert np.abs(filtered(rows, model, 1, 36)[0] - model).std() < 2e-4 * strongest + 0.3
