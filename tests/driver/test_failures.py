"""Failed evaluations, and the gate's promises whatever fails."""

import numpy as np
import pytest
from helpers import BOX, METHODS, A, well, well_hess, well_jac
from hypothesis import given
from hypothesis import strategies as st

import bgo


@pytest.mark.parametrize("n", [1, 2])
@pytest.mark.parametrize("budget", [None, 30_000])
def test_when_everything_fails_the_run_says_so(solve, method, derivatives, n, budget):
    result = solve(lambda x: np.nan, bounds=BOX[:n], method=method, max_evals=budget, **derivatives)
    assert not result.success and "no finite value" in result.message
    assert result.nfail == result.nfev <= 300
    assert result.status == bgo.Status.NO_FINITE_VALUE and not result.minima


def test_a_gradient_that_always_fails_is_no_success(method):
    result = bgo.minimize(well, bounds=BOX, jac=lambda x: x * np.nan, method=method, rng=0)
    assert not result.success and not result.minima
    assert result.fun == well(result.x)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("failing", ["fun", "jac", "hess"])
def test_a_region_of_failures_is_worked_around(solve, global_method, failing, bad):
    functions = {"fun": well, "jac": well_jac, "hess": well_hess}
    sound, failures = functions[failing], []

    def broken(x):
        if x[0] <= 0:
            return sound(x)
        failures.append(x)
        return np.full_like(sound(x), bad)

    functions[failing] = broken
    result = solve(x0=[1, 1], bounds=BOX, method=global_method, max_evals=600, rng=0, **functions)
    assert result.x == pytest.approx([A, A], abs=1e-6)
    assert result.nfail == len(failures) > 0


def test_a_descent_shrinks_its_step_after_a_failure(derivatives):
    def fenced(x):
        return well(x) if x.min() > -1.04 else np.nan

    result = bgo.minimize_local(fenced, [-0.3, -0.4], bounds=BOX, **derivatives)
    assert result.x == pytest.approx([A, A], abs=1e-6)
    assert result.success and result.nfail > 0


def test_the_edge_of_a_failing_region_is_not_called_a_minimum():
    result = bgo.minimize_local(
        lambda x: x[0] if x[0] > 0.25 else np.nan, [1], bounds=BOX[:1], jac=np.ones_like
    )
    assert result.x == pytest.approx([0.25], abs=1e-6)
    assert result.status == -17 and not result.minima


@given(
    method=st.sampled_from(METHODS),
    hessian=st.sampled_from([None, "dense", "product", "sparse_product"]),
    first=st.sampled_from(["differences", "gradient", "joint"]),
    preconditioner=st.booleans(),
    n=st.integers(1, 4),
    batch_size=st.integers(1, 5),
    budget=st.integers(1, 150),
    rate=st.floats(0, 0.9),
    seed=st.integers(0, 1000),
)
def test_the_gate_keeps_its_promises(
    method, hessian, first, preconditioner, n, batch_size, budget, rate, seed
):
    rng, values, failures, codes = np.random.default_rng(seed), {}, 0, []
    problem = bgo.Problem(
        None,
        [(-1.7, 1.3)] * n,
        hessian,
        gradient=first != "differences",
        joint=first == "joint",
        preconditioner=preconditioner,
    )
    run = bgo.iterate(problem, method=method, max_evals=budget, batch_size=batch_size, rng=seed)
    for request in run:
        x = request.x
        codes.append(request.code)
        assert x.min() >= -1.7 and x.max() <= 1.3
        if rng.random() < rate:
            failures += 1
            request.fail()
            continue
        if request.code in (2, 23):
            values[x.tobytes()] = well(x)
        request.reply(truth(request))
    declared = {"differences": {2}, "gradient": {2, 3}, "joint": {23}}[first]
    declared |= {{None: 0, "dense": 4, "product": 5, "sparse_product": 7}[hessian]}
    result = run.result
    assert set(codes) <= declared | {6 * preconditioner}
    assert result.nfev == codes.count(2) + codes.count(23) <= budget
    assert result.nfail == failures
    assert result.fun == min(values.values(), default=np.inf)
    assert not values or values[result.x.tobytes()] == result.fun


def truth(request):
    match request:
        case bgo.Objective(x):
            return well(x)
        case bgo.Gradient(x):
            return well_jac(x)
        case bgo.ObjectiveAndGradient(x):
            return well(x), well_jac(x)
        case bgo.Hessian(x):
            return well_hess(x)
        case bgo.HessianProduct(x, v):
            return well_hess(x) @ v
        case bgo.SparseHessianProduct(x, index, values):
            return index, well_hess(x)[index, index] * values
        case bgo.Preconditioner(x, v):
            return v / (1 + x * x)
