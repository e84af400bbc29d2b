import numpy as np
import pytest

from vdenoise.kernels.compiler import kernel
from vdenoise.kernels.eigen import lanczos_scratch, leading_components
from vdenoise.kernels.memory import aligned


@kernel
def _leading(rows, count, floor, rank, work):
    return leading_components(rows, count, np.float32(floor), rank, work)


@pytest.mark.parametrize(
    ("count", "width", "strong", "rank"), [(150, 208, 9, 39), (60, 128, 30, 39), (40, 64, 20, 5), (9, 16, 0, 4)]
)
def test_leading_components_match_a_full_decomposition(count, width, strong, rank):
    rng = np.random.default_rng(count)
    directions = np.linalg.qr(rng.standard_normal((width, width)))[0][:strong]
    data = rng.standard_normal((count, strong)) * np.geomspace(300, 6, strong) @ directions
    data += 0.5 * rng.standard_normal((count, width))
    rows, work = aligned(count + 4, width), lanczos_scratch(rank, count, width, extra_steps=5)
    rows[:count] = data - data.mean(0)
    values, vectors = np.linalg.eigh(np.cov(data.T, bias=True))

    found = _leading(rows, count, 5, rank, work)
    assert found == min(strong, rank)
    np.testing.assert_allclose(work.values[:found], values[::-1][:found], rtol=0.01)
    assert np.all(np.abs(np.sum(work.vectors[:found] * vectors.T[::-1][:found], axis=1)) > 0.99)
