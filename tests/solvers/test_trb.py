"""TRB under each model, norm and form of Hessian, judged by KKT conditions recomputed."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import Bounds, rosen, rosen_der, rosen_hess, rosen_hess_prod
from scipy.sparse.linalg import aslinearoperator

import bgo
from benchmarks.local.scale import grid_problem


def kkt(x, g, lower, upper):
    return np.linalg.norm(x - np.clip(x - g, lower, upper))


SETTINGS = [
    {},
    *({"model": model} for model in (2, 5, 6)),
    *({"norm": norm, "semi_bandwidth": 1} for norm in (-1, 1, 2, 3)),
    {"non_monotone": 5},
    {"exact_gcp": True, "norm": 1},
    {"accurate_bqp": True, "more_toraldo": 3},
    {"retrospective_trust_region": True},
    {"advanced_start": 5, "initial_radius": 1e-3, "maximum_radius": 0.5},
]


@pytest.mark.parametrize("direct", [False, True])
@pytest.mark.parametrize("settings", SETTINGS, ids=str)
@pytest.mark.parametrize("second", [{"hess": rosen_hess}, {"hessp": rosen_hess_prod}], ids=list)
def test_every_setting_reaches_a_kkt_point(second, settings, direct):
    lower, upper = np.array([-2, 0.3, -np.inf, 0.2, -1, -1]), np.array([0.6, 0.3, 2, np.inf, 2, 2])
    options = {"trb": settings | {"subproblem_direct": direct}}
    result = bgo.minimize_local(
        rosen,
        [-1.2, 1, -1, 2, 0.5, 1.5],
        bounds=Bounds(lower, upper),
        jac=rosen_der,
        gtol=1e-7,
        options=options,
        **second,
    )
    assert result.success and result.nfev < 150
    assert kkt(result.x, rosen_der(result.x), lower, upper) <= 1e-7


@pytest.mark.parametrize("model", [1, 3])
def test_first_order_models_converge_too(model):
    result = bgo.minimize_local(
        lambda x: x @ x + x[0],
        [3, 2],
        bounds=[(0, 4), (-4, 4)],
        jac=lambda x: 2 * x + [1, 0],
        gtol=1e-6,
        options={"trb": {"model": model}},
    )
    assert result.success and result.x == pytest.approx([0, 0], abs=1e-6)


@given(seed=st.integers(0, 10**6), n=st.integers(1, 12), exact=st.booleans())
def test_nonconvex_box_qps_end_at_second_order_points(seed, n, exact):
    rng = np.random.default_rng(seed)
    h, c = rng.normal(size=(n, n)), rng.normal(size=n)
    h = h + h.T + 2 * np.eye(n)
    result = bgo.minimize_local(
        lambda x: 0.5 * x @ h @ x + c @ x,
        rng.uniform(-1, 1, n),
        bounds=[(-1, 1)] * n,
        jac=lambda x: h @ x + c,
        hess=(lambda x: h) if exact else None,
    )
    free = np.abs(result.x) < 1
    assert result.success and kkt(result.x, h @ result.x + c, -1, 1) < 1e-5
    assert np.linalg.eigvalsh(h[np.ix_(free, free)]).min(initial=0) >= -1e-9


@pytest.mark.parametrize("hess", [None, rosen_hess])
def test_the_iterates_do_not_depend_on_the_scale_of_f(hess):
    def points(c):
        result = bgo.minimize_local(
            lambda x: c * rosen(x),
            [-1.2, 1, 0.3],
            jac=lambda x: c * rosen_der(x),
            hess=hess and (lambda x: c * hess(x)),
            history=True,
        )
        return [row.x.tolist() for row in result.history]

    assert points(2.0**-80) == points(1.0) == points(2.0**80)


@pytest.mark.parametrize(
    ("form", "settings"),
    [
        ("gradient", {}),
        ("operator", {}),
        ("structure", {}),
        ("matrix", {"subproblem_direct": True, "norm": 1, "exact_gcp": True}),
        ("matrix", {"subproblem_direct": True}),
        *(("matrix", {"subproblem_direct": False, "norm": norm}) for norm in (0, 2, 3)),
    ],
    ids=str,
)
@pytest.mark.parametrize("n", [400, 4900])  # band storage, and SuperLU
def test_obstacle_problems_with_a_fixed_variable(n, form, settings):
    task = grid_problem("quartic obstacle", n)
    task.upper[7] = task.lower[7]
    row, col = sparse.tril(task.hess(task.x0)).nonzero()
    second = {
        "gradient": {},
        "operator": {"hess": lambda x: aslinearoperator(task.hess(x))},
        "matrix": {"hess": task.hess},
        "structure": {
            "hess": lambda x: np.asarray(task.hess(x)[row, col]).ravel(),
            "hess_structure": bgo.HessianStructure.coordinate(n, row, col, base=0),
        },
    }[form]
    result = bgo.minimize_local(
        task.fun,
        task.x0,
        bounds=Bounds(task.lower, task.upper),
        jac=task.jac,
        gtol=1e-7,
        options={"trb": settings},
        **second,
    )
    assert result.success and result.nfev < (300 if form == "gradient" else 15)
    assert kkt(result.x, task.jac(result.x), task.lower, task.upper) <= 1e-7


@pytest.mark.parametrize("wrong", [lambda x: -rosen_der(x), lambda x: rosen_der(x)[::-1]])
def test_a_wrong_gradient_is_suspected(method, wrong):
    result = bgo.minimize(rosen, [-1.2, 0], bounds=[(-2, 2)] * 2, jac=wrong, method=method, rng=0)
    assert "check_derivatives" in result.message


def test_kinks_and_noise_raise_no_such_suspicion(method):
    rng = np.random.default_rng(0)
    for fun, jac in (
        (lambda x: np.abs(x - 0.3).sum(), lambda x: np.sign(x - 0.3)),
        (lambda x: rosen(x) + 1e-9 * rng.normal(), rosen_der),
    ):
        result = bgo.minimize(fun, [-1.2, 0], bounds=[(-2, 2)] * 2, jac=jac, method=method, rng=0)
        assert "check_derivatives" not in result.message and result.fun < 1e-3


def test_limits_that_are_missed_have_their_own_status():
    def status(jac=rosen_der, **trb):
        return bgo.minimize_local(rosen, [-1.2, 1], jac=jac, options={"trb": trb}).status

    rng = np.random.default_rng(0)
    assert status(maxit=3) == -18
    assert status(stop_pg_absolute=1e-9, stop_s=1e-2) == -17
    noisy = bgo.minimize_local(
        lambda x: 1 + x @ x,
        [1, 1],
        jac=lambda x: 2 * x + 1e-9 * rng.normal(size=2),
        hess=lambda x: 2 * np.eye(2),
        gtol=1e-14,
    )
    assert noisy.status == -16


@given(seed=st.integers(0, 10**6), n=st.sampled_from([1, 2, 5, 160]), base=st.integers(0, 1))
def test_the_storage_schemes_agree(seed, n, base):
    rng, kind = np.random.default_rng(seed), bgo.HessianStructure
    lower = np.tril(rng.normal(size=(n, n)) * (rng.random((n, n)) < 3 / n))
    csr, (row, col) = sparse.csr_matrix(lower), lower.nonzero()
    twice = np.tile(row, 2) + base, np.tile(col, 2) + base  # duplicates are summed
    for structure, values in (
        (kind.dense(n), lower[np.tril_indices(n)]),
        (kind.coordinate(n, *twice, base=base), np.tile(lower[row, col] / 2, 2)),
        (kind.sparse_by_rows(n, csr.indptr + base, csr.indices + base, base=base), csr.data),
    ):
        full = sparse.csr_matrix(structure.matrix(values)).toarray()
        assert np.array_equal(full, lower + np.tril(lower, -1).T)
    diagonal = sparse.csr_matrix(kind.diagonal(n).matrix(lower.diagonal())).toarray()
    assert np.array_equal(diagonal, np.diag(lower.diagonal()))


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda s: s.coordinate(2, [0], [1], base=0), "above the diagonal"),
        (lambda s: s.coordinate(2, [1, 2], [1, 1], base=0), r"row\[1\] = 2"),
        (lambda s: s.coordinate(2, [1, 1], [1], base=0), r"\(2,\).*\(1,\)"),
        (lambda s: s.sparse_by_rows(2, [0, 2, 1], [0, 0], base=0), "ptr"),
        (lambda s: s.dense(10**6), "at most"),
    ],
)
def test_a_bad_structure_is_refused(build, words):
    with pytest.raises(ValueError, match=words):
        build(bgo.HessianStructure)


def test_a_met_gtol_stands_on_a_faint_concave_slope():
    result = bgo.minimize_local(
        lambda x: -1e-9 * x @ x,
        [1.0, 1.0],
        bounds=[(-100, 100)] * 2,
        jac=lambda x: -2e-9 * x,
        hess=lambda x: -2e-9 * np.eye(2),
        gtol=1e-6,
    )
    assert result.success and result.norm_pg <= 1e-6 and result.nfev < 60
