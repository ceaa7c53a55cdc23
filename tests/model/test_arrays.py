"""The BLAS helpers, against NumPy, on both sides of the length at which they work in pieces."""

import numpy as np
import pytest

from bgo.model.arrays import PIECE, abs_max, abs_sum, add_to, dot, gram, times


@pytest.mark.parametrize("n", [1, 7, PIECE, PIECE + 1, 3 * PIECE + 5])
def test_vector_helpers_cover_every_entry(n):
    x, y = np.random.default_rng(n).normal(size=(2, n))
    assert dot(x, y) == pytest.approx(np.sum(x * y))
    assert abs_sum(x) == pytest.approx(np.abs(x).sum())
    assert abs_max(x) == np.abs(x).max()
    expected = y + 0.3 * x
    assert add_to(y, 0.3, x) is y
    assert np.allclose(y, expected)
    x[-1] = np.nan
    assert np.isnan(abs_sum(x))


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("shape", [(1, 4), (3, 5), (5, 3)])
def test_matrix_helpers_take_either_layout(order, shape):
    rng = np.random.default_rng(0)
    a, v = np.array(rng.normal(size=shape), order=order), rng.normal(size=shape[1])
    assert np.allclose(times(a, v), a @ v)
    assert np.allclose(np.triu(gram(a)), np.triu(a @ a.T))
