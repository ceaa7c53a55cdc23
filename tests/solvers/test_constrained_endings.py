"""How a descent under constraints ends at `gtol`, and what it does when a Jacobian fails.

The nearest point to c on the unit sphere is c / |c|.
"""

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

import bgo


def sphere(jac=lambda x: 2 * x):
    return NonlinearConstraint(lambda x: x @ x, 1, 1, jac=jac)


@pytest.mark.parametrize("seed", range(4))
def test_gtol_bounds_the_gradient_along_the_constraint(seed):
    rng = np.random.default_rng(seed)
    weights, centre, start = rng.uniform(1, 9, 6), rng.normal(size=6), rng.normal(size=6)

    def jac(x):
        return 2 * weights * (x - centre)

    slopes = []
    for gtol in (1e-2, 1e-5):
        result = bgo.minimize_local(
            lambda x: weights @ (x - centre) ** 2, start, jac=jac, constraints=sphere(), gtol=gtol
        )
        x, g = result.x, jac(result.x)
        assert result.success and x @ x == pytest.approx(1, abs=1e-7)
        slopes.append(np.linalg.norm(g - (g @ x) * x))
        assert slopes[-1] <= gtol
    assert slopes[0] > 1e-5  # so it was gtol that ended the descent


def nearest(centre, jac, **keywords):
    given = {"jac": lambda x: 2 * (x - centre), "constraints": sphere(jac), "rng": 0} | keywords
    return bgo.minimize(lambda x: np.sum((x - centre) ** 2), bounds=[(-3, 3)] * 3, **given)


@pytest.mark.parametrize("failure", [np.nan, [np.nan, 1, 1]])
@pytest.mark.parametrize("seed", range(3))
def test_a_descent_steps_back_from_a_failed_jacobian(seed, failure):
    centre, start = np.random.default_rng(seed).uniform(-2, 2, (2, 3))
    calls = []

    def jac(x):
        calls.append(x)
        return failure if len(calls) in (2, 4) else 2 * x

    result = nearest(centre, jac, x0=start, method="local")
    assert result.success and result.nfail == 2
    assert result.x == pytest.approx(centre / np.linalg.norm(centre), abs=1e-6)


def test_a_search_goes_round_a_region_where_the_jacobian_fails():
    result = nearest(
        np.array([2.0, 1, 2]), lambda x: 2 * x if x[0] > 0 else np.nan, x0=[-1, 1, 1], max_evals=200
    )
    assert result.success and result.nfail and result.x == pytest.approx([2 / 3, 1 / 3, 2 / 3])


def test_a_jacobian_that_never_works_gives_no_success():
    result = nearest(np.ones(3), lambda x: np.nan, x0=[1, 0, 0], method="local")
    assert not result.success and result.nfail and not result.minima


def test_a_rippled_constraint_that_nothing_meets_is_given_up_soon():
    """While no point is feasible, f is no guide, so each handful of samples gets a descent."""
    for seed in range(3):
        centre, rates = np.random.default_rng(seed).uniform([[-2], [2]], [[2], [4]], (2, 2))

        def rippled(x, centre=centre, rates=rates):
            return np.sum(0.3 * (x - centre) ** 2 + 1 - np.cos(rates * (x - centre)))

        never = NonlinearConstraint(rippled, -np.inf, -0.5)
        result = bgo.minimize(lambda x: x @ x, bounds=[(-4, 4)] * 2, constraints=never, rng=seed)
        assert result.status == bgo.Status.INFEASIBLE and result.nfev < 5000
