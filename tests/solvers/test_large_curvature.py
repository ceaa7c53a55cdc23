"""A sparse Hessian in logarithms, and the Lanczos method once its store is full."""

import numpy as np
import pytest
from helpers import Spy
from scipy import optimize, sparse

import bgo
from bgo.solvers.subproblem import gltr
from bgo.solvers.subproblem.matrices import DenseMatrix


@pytest.mark.parametrize("fixed", [False, True])
@pytest.mark.parametrize("n", [5, 300])
def test_a_sparse_hessian_gives_newtons_steps_in_logarithms(n, fixed):
    """f is quadratic in log x, so with the right chain rule a step inside the region is exact."""
    rng = np.random.default_rng(n)
    best = 10 ** rng.uniform(-2, 2, n)
    a = sparse.diags([-1.0, 2.5, -1.0], [-1, 0, 1], (n, n)).tocsr()

    def jac(x):
        return a @ np.log(x / best) / x

    def hess(x):
        return sparse.diags(1 / x) @ a @ sparse.diags(1 / x) - sparse.diags(jac(x) / x)

    fun = Spy(lambda x: 0.5 * np.log(x / best) @ (a @ np.log(x / best)))
    bounds = [(best[0], best[0]) if fixed else (1e-4, 1e4)] + [(1e-4, 1e4)] * (n - 1)
    start = np.clip(best * np.exp(rng.uniform(-1, 1, n)), *np.transpose(bounds))
    result = bgo.minimize_local(fun, start, bounds=bounds, jac=jac, hess=hess, scale="log")
    assert result.success and result.x == pytest.approx(best, rel=1e-8)
    before, after = np.array(fun.values[:-1]), np.array(fun.values[1:])
    assert ((before > 1e-2) & (after < 1e-8 * before)).any()


STORE = 10


def krylov_basis(h, g, size):
    basis = g[:, None] / np.linalg.norm(g)
    while basis.shape[1] < size:
        basis = np.linalg.qr(np.c_[basis, h @ basis[:, -1]])[0]
    return basis


def krylov_step(h, g, size, radius=np.inf):
    """The minimiser of a convex model in a ball, among the first so many Krylov vectors."""
    q = krylov_basis(h, g, size)

    def step(lam):
        return -q @ np.linalg.solve(q.T @ h @ q + lam * np.eye(size), q.T @ g)

    if np.linalg.norm(step(0)) <= radius:
        return step(0)
    return step(optimize.brentq(lambda lam: np.linalg.norm(step(lam)) - radius, 0, 1e6))


@pytest.fixture(params=range(3))
def model(request, monkeypatch):
    monkeypatch.setattr(gltr, "MOST_VALUES", 0)  # as with very many variables
    rng = np.random.default_rng(request.param)
    return np.diag(rng.uniform(0.01, 10, 80)), rng.normal(size=80)


def solved(h, g, radius):
    with pytest.raises(StopIteration) as finished:
        next(gltr.solve_gltr(DenseMatrix(h), g, radius))
    return finished.value.value[0]


def test_a_store_that_fills_on_the_boundary_gives_the_best_step_in_its_span(model):
    radius = np.linalg.norm(krylov_step(*model, 5))
    assert solved(*model, radius) == pytest.approx(krylov_step(*model, STORE, radius), abs=1e-6)


def test_a_step_that_leaves_the_region_after_the_store_is_full_stops_at_the_boundary(model):
    inside, outside = (krylov_step(*model, STORE + k) for k in (2, 3))
    between = 0.7 * inside + 0.3 * outside
    assert solved(*model, np.linalg.norm(between)) == pytest.approx(between, abs=1e-6)


def test_a_full_store_does_not_limit_a_step_inside_the_region(model):
    h, g = model
    assert solved(h, g, 1e6) == pytest.approx(-g / h.diagonal(), abs=1e-5)
