"""The subproblem solvers, against eigendecompositions and brute force."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, optimize, sparse

from bgo.model.box import Box
from bgo.solvers.models.limited import LimitedMemory
from bgo.solvers.subproblem.cauchy import cauchy_point
from bgo.solvers.subproblem.direct import solve_direct
from bgo.solvers.subproblem.gltr import solve_gltr
from bgo.solvers.subproblem.matrices import DenseMatrix
from bgo.solvers.subproblem.sparse import Pattern, SparseMatrix

seeds, radii = st.integers(0, 10**6), st.sampled_from([1e-3, 0.3, 1.0, 30.0])


def returned(solver):
    """The value of a generator that should ask nothing."""
    with pytest.raises(StopIteration) as finished:
        next(solver)
    return finished.value.value


def instance(seed, n, kind):
    rng = np.random.default_rng(seed)
    axes, values = np.linalg.qr(rng.normal(size=(n, n)))[0], np.sort(rng.normal(size=n))
    weights = rng.normal(size=n)
    if kind in ("definite", "singular"):
        values += (kind == "definite") * 0.1 - values[0]
    if kind in ("hard", "nearly hard"):
        values[0], weights[0] = values[0] - 3, 1e-9 * (kind != "hard")
    return axes * values @ axes.T, axes @ weights * (kind != "stationary")


def least_value(h, g, radius, metric=None):
    """By duality: the maximum over lam of -(g.(H + lam M)^+ g + lam radius^2) / 2."""
    values, axes = linalg.eigh(h, metric)
    squares, floor = (g @ axes) ** 2, max(0.0, -values[0])

    def dual(log_gap):
        gap = np.exp(log_gap)
        return 0.5 * (np.sum(squares / (values + floor + gap)) + (floor + gap) * radius**2)

    grid = np.linspace(-40, 20, 241)
    near = min(grid, key=dual)
    return -optimize.minimize_scalar(dual, bounds=(near - 0.3, near + 0.3), method="bounded").fun


def assert_optimal(h, g, radius, s, lam, metric=None):
    m = np.eye(len(g)) if metric is None else metric
    best = least_value(h, g, radius, metric)
    assert np.sqrt(s @ m @ s) <= radius * (1 + 1e-6)
    assert g @ s + 0.5 * s @ h @ s == pytest.approx(best, rel=1e-5, abs=1e-10)
    assert lam >= 0 and linalg.eigvalsh(h + lam * m)[0] >= -1e-7
    assert np.linalg.norm(h @ s + lam * m @ s + g) <= 1e-3 * (np.linalg.norm(g) + radius)


KINDS = ["definite", "singular", "indefinite", "hard", "nearly hard", "stationary"]


@pytest.mark.parametrize("kind", KINDS)
@given(seed=seeds, n=st.integers(1, 8), radius=radii, weighted=st.booleans())
def test_the_direct_solver_is_optimal(kind, seed, n, radius, weighted):
    h, g = instance(seed, n, kind)
    metric = instance(seed + 1, n, "definite")[0] if weighted else None
    wrapped = DenseMatrix(metric) if weighted else None
    s, lam, _ = solve_direct(DenseMatrix(h), g, radius, wrapped, rtol=1e-9)
    assert_optimal(h, g, radius, s, lam, metric)


@given(seed=seeds, kind=st.sampled_from(KINDS), radius=radii, power=st.integers(-100, 100))
def test_its_default_accuracy_keeps_most_of_the_decrease_at_any_scale(seed, kind, radius, power):
    h, g = instance(seed, 6, kind)
    s = solve_direct(DenseMatrix(h * 10.0**power), g * 10.0**power, radius).s
    assert g @ s + 0.5 * s @ h @ s <= 0.8 * least_value(h, g, radius) + 1e-10


@pytest.mark.parametrize("shift", [-1.0, 30.0])
@pytest.mark.parametrize("narrow", [True, False])
def test_sparse_factorisations_of_a_submatrix_are_optimal(narrow, shift):
    rng, n = np.random.default_rng(0), 220
    half = (
        sparse.diags(rng.normal(size=n - 2), 2)
        if narrow
        else sparse.random(n, n, 0.03, random_state=0)
    )
    shuffle = rng.permutation(n)
    whole = (half + half.T + shift * sparse.identity(n)).tocsr()[shuffle][:, shuffle]
    pattern, free = Pattern(whole), np.flatnonzero(rng.random(n) < 0.8)
    assert pattern.narrow == narrow
    g = rng.normal(size=free.size)
    s, lam, _ = solve_direct(SparseMatrix(whole, pattern).restrict(free), g, 2.0, rtol=1e-9)
    assert_optimal(whole.toarray()[np.ix_(free, free)], g, 2.0, s, lam)


@pytest.mark.parametrize("kind", ["definite", "singular", "indefinite"])
@given(seed=seeds, n=st.integers(1, 8), radius=radii, weighted=st.booleans())
def test_gltr_is_optimal_inside_and_on_the_boundary(kind, seed, n, radius, weighted):
    h, g = instance(seed, n, kind)
    metric = instance(seed + 1, n, "definite")[0] if weighted else None
    inverse = DenseMatrix(np.linalg.inv(metric)) if weighted else None
    s, lam, _ = returned(solve_gltr(DenseMatrix(h), g, radius, inverse))
    assert_optimal(h, g, radius, s, lam, metric)


@given(seed=seeds, n=st.integers(2, 8), radius=radii)
def test_in_the_hard_case_gltr_is_optimal_over_all_that_it_can_see(seed, n, radius):
    h, g = instance(seed, n, "hard")
    seen = np.linalg.eigh(h)[1][:, 1:]
    s = returned(solve_gltr(DenseMatrix(h), g, radius)).s
    best = least_value(seen.T @ h @ seen, g @ seen, radius)
    assert g @ s + 0.5 * s @ h @ s <= best * (1 - 1e-5)


@given(seed=seeds, steps=st.integers(1, 7), rank_one=st.booleans())
def test_the_compact_form_equals_the_latest_updates_applied_in_turn(seed, steps, rank_one):
    n, memory, rng = 6, 3, np.random.default_rng(seed)
    h, g = instance(seed, n, "definite")
    model, pairs = LimitedMemory(None, n, 7.0, memory, rank_one), rng.normal(size=(steps, n))
    for s in pairs:
        model.update(s, h @ s, None)
    b = np.eye(n) * ((h @ s) @ (h @ s) / (s @ h @ s))
    for s in pairs[-memory:]:
        y, bs = h @ s, b @ s
        if rank_one:
            b += np.outer(y - bs, y - bs) / ((y - bs) @ s)
        else:
            b += np.outer(y, y) / (y @ s) - np.outer(bs, bs) / (bs @ s)
    compact = model.matrix
    assert returned(compact.times(g)) == pytest.approx(b @ g, rel=1e-6, abs=1e-8)
    if not rank_one:
        s, lam, _ = solve_direct(compact.restrict(np.arange(4)), g[:4], 0.3, rtol=1e-9)
        assert_optimal(b[:4, :4], g[:4], 0.3, s, lam)


def boxed(seed, n):
    rng = np.random.default_rng(seed)
    lower, upper = -rng.choice([0, 0.1, 1, np.inf], n), rng.choice([0.05, 0.5, np.inf], n)
    return *instance(seed, n, "indefinite"), Box(lower, upper)


@given(seed=seeds, n=st.integers(1, 8), radius=radii, exact=st.booleans())
def test_the_cauchy_point_gives_sufficient_decrease(seed, n, radius, exact):
    h, g, box = boxed(seed, n)
    move = returned(cauchy_point(DenseMatrix(h), box, np.zeros(n), g, radius, exact))
    s, pg = move.x, np.linalg.norm(box.project(-g))
    assert np.array_equal(box.project(s), s) and np.linalg.norm(s) <= radius * (1 + 1e-12)
    assert move.decrease == pytest.approx(-g @ s - 0.5 * s @ h @ s)
    assert move.g == pytest.approx(g + h @ s)
    reach = min(1, radius / np.linalg.norm(g), 1 / np.linalg.norm(h, 2))
    assert move.decrease >= 0.005 * pg**2 * reach


@given(seed=seeds, n=st.integers(1, 8), radius=radii)
def test_the_exact_cauchy_point_is_the_first_minimiser_on_the_path(seed, n, radius):
    h, g, box = boxed(seed, n)
    path = box.project(-np.outer(np.geomspace(1e-7, 1e5, 60_000), g))
    path = path[np.linalg.norm(path, axis=1) <= radius]
    values = path @ g + 0.5 * np.sum(path @ h * path, axis=1)
    first = np.argmax(np.append(np.diff(values), 1) > 1e-14)
    move = returned(cauchy_point(DenseMatrix(h), box, np.zeros(n), g, radius, exact=True))
    assert move.x == pytest.approx(path[first], abs=2e-3 * np.linalg.norm(path[first]) + 1e-12)
