"""Families of constrained problems: restoration, raw units, kinks, and linear geometry."""

import numpy as np
import pytest
from helpers import BOX, Spy
from scipy import optimize
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import bgo
from benchmarks.constrained import families

SIZES = {"collocation": 20, "portfolio": 30, "turnover": 8, "largest": 4, "equilibrium": 9}
SIZES |= {"raw_units": 4, "entropy": 5}


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", SIZES)
def test_the_known_least_value_is_reached(name, seed, exact):
    instance = getattr(families, name)(np.random.default_rng([2, seed]), SIZES[name])
    assert families.solve("bgo", instance, exact)[0] == "right"


@pytest.mark.parametrize("seed", range(8))
def test_a_linear_f_does_not_run_away_from_curved_constraints(seed):
    instance = families.minimax(np.random.default_rng([2, seed]), 3 + seed % 3)
    assert families.solve("bgo", instance, exact=seed % 4 > 0)[0] == "right"


def test_a_fall_that_only_the_cuts_promise_denies_no_success():
    rng = np.random.default_rng(25)
    factors, _ = rng.normal([0.14, 0, 0], [0.05, 0.06, 0.04], (10, 3)), rng.uniform(size=10)
    risk = factors @ factors.T + np.diag(rng.uniform(0.1, 0.35, 10) ** 2)
    old = np.random.default_rng(26).dirichlet(np.ones(10))
    trades = np.hstack([np.eye(10), -np.eye(10)])  # purchases and sales, which makes it smooth
    smooth = optimize.minimize(
        lambda z: (old + trades @ z) @ risk @ (old + trades @ z),
        np.zeros(20),
        bounds=Bounds(0, np.append(1 - old, old)),
        constraints=[
            LinearConstraint(trades.sum(axis=0), 0, 0),
            LinearConstraint(np.ones(20), 0, 0.3),
        ],
        tol=1e-14,
    )
    whole = {"type": "eq", "fun": lambda w: w.sum() - 1}
    near = {"type": "ineq", "fun": lambda w: 0.3 - np.abs(w - old).sum()}
    given = {"bounds": [(0, 1)] * 10, "constraints": [whole, near], "rng": 0}
    result = bgo.minimize_local(lambda w: w @ risk @ w, old, **given)
    assert result.success and result.fun == pytest.approx(smooth.fun, rel=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_a_feasible_point_is_found_from_where_the_slopes_mislead(seed):
    """Flows over lines, in thousands, against angles below 1. The anchor is feasible."""
    rng = np.random.default_rng(seed)
    anchor = np.append(rng.uniform(400, 1100, 2), rng.uniform(-0.4, 0.4, 2))

    def flows(x):
        lines = 1000 * np.sin(np.array([[-x[2], -x[3]], [x[2], x[2] - x[3]], [x[3], x[3] - x[2]]]))
        return lines.sum(axis=1) - [x[0], x[1], 0]

    balanced = NonlinearConstraint(flows, flows(anchor), flows(anchor))
    box = [(0, 1200)] * 2 + [(-0.55, 0.55)] * 2
    result = bgo.minimize_local(lambda x: x[:2] @ [3, 2], [0] * 4, bounds=box, constraints=balanced)
    assert result.success and result.maxcv < 1e-6 and result.fun <= anchor[:2] @ [3, 2] + 1e-3


@pytest.mark.parametrize("n", [2, 4])
def test_a_start_at_which_every_slope_vanishes_is_left(n):
    product = NonlinearConstraint(np.prod, 1, np.inf)
    result = bgo.minimize_local(lambda x: x @ x, np.zeros(n), constraints=product)
    assert result.success and result.fun == pytest.approx(n)


@pytest.mark.parametrize("seed", range(4))
def test_infeasible_is_said_at_a_minimum_of_the_violation_and_not_before(seed):
    centres = np.random.default_rng(seed).normal(size=3) + np.outer([-2, 2], [1, 0, 0])
    apart = NonlinearConstraint(lambda x: ((x - centres) ** 2).sum(axis=1), -np.inf, 1)
    result = bgo.minimize_local(np.sum, [5, 5, 5], constraints=apart)
    assert result.status == bgo.Status.INFEASIBLE
    assert result.x[1:] == pytest.approx(centres[0, 1:], abs=0.3)
    hurried = bgo.minimize_local(np.sum, [5, 5, 5], constraints=apart, max_evals=6)
    assert hurried.status == bgo.Status.ITERATION_LIMIT and "no feasible point" in hurried.message


@pytest.mark.parametrize("seed", range(8))
def test_a_constraint_whose_slope_vanishes_on_its_boundary(seed):
    cubed = NonlinearConstraint(lambda x: (x @ x - 1) ** 3, -np.inf, 0)
    result = bgo.minimize(np.sum, bounds=BOX, constraints=cubed, rng=seed, max_evals=1500)
    assert result.success and result.fun == pytest.approx(-(2**0.5), abs=1e-6)


def shares(seed, n=5):
    """A convex f on the simplex, with a cap on two shares together, and its minimum by SciPy."""
    aim = np.random.default_rng(seed).normal(0.2, 0.3, n)
    rules = [
        LinearConstraint(np.ones(n), 1, 1, keep_feasible=True),
        LinearConstraint(np.arange(n) < 2, ub=0.3, keep_feasible=True),
    ]

    def fun(x):
        return 1 + np.sum((x - aim) ** 2 + 0.3 * (x - aim) ** 4)

    loose = [LinearConstraint(each.A, each.lb, each.ub) for each in rules]
    given = {"bounds": [(0, 1)] * n, "constraints": loose, "tol": 1e-14}
    return fun, rules, optimize.minimize(fun, np.ones(n) / n, method="SLSQP", **given)


@pytest.mark.parametrize("method", ["local", "auto", "multistart"])
@pytest.mark.parametrize("seed", range(3))
def test_no_point_leaves_a_kept_constraint(seed, method):
    fun, rules, truth = shares(seed)
    spy, given = Spy(fun), {"bounds": [(0, 1)] * 5, "max_evals": 600, "method": method}
    result = bgo.minimize(spy, np.full(5, 0.9), constraints=rules, rng=seed, **given)
    points = np.array(spy.points)
    assert np.abs(points.sum(axis=1) - 1).max() < 1e-13 and points[:, :2].sum(axis=1).max() <= 0.3
    assert result.success and result.fun == pytest.approx(truth.fun, abs=1e-8)
    assert np.isnan(result.multipliers[0]).all() and np.isfinite(result.multipliers[1]).all()
    assert np.isnan(result.jac).all()


@pytest.mark.parametrize("seed", range(3))
def test_once_f_has_failed_outside_no_point_leaves(seed):
    fun, (total, cap), truth = shares(seed)
    spy = Spy(lambda x: fun(x) if abs(x.sum() - 1) < 1e-12 else np.nan)
    rules = [LinearConstraint(total.A, 1, 1), LinearConstraint(cap.A, ub=cap.ub)]
    result = bgo.minimize(spy, bounds=[(0, 1)] * 5, constraints=rules, rng=seed, max_evals=600)
    assert result.success and result.fun == pytest.approx(truth.fun, abs=1e-8)
    assert result.nfail == np.isnan(spy.values).sum() == 1


@pytest.mark.parametrize("n", [4, 10])
def test_samples_are_drawn_among_ordered_variables(n):
    wanted, gaps = np.linspace(0.7, 3, n) ** 2, LinearConstraint(np.diff(np.eye(n), axis=0), 0.01)
    spy = Spy(lambda x: 1 + np.sum((x - wanted) ** 2) if (np.diff(x) > 0).all() else np.nan)
    result = bgo.minimize(spy, bounds=[(0, 10)] * n, constraints=gaps, rng=0, max_evals=60 * n)
    assert result.success and result.x == pytest.approx(wanted, abs=1e-5) and result.nfail <= 1
    assert (np.diff(spy.points[: 2 * n]) > 0.011).mean() > 0.9  # and not piled up on the faces


def test_a_fit_of_kept_fractions_has_its_errors_and_intervals():
    t = np.linspace(0, 5, 40)

    def mixture(t, a, b, c):
        assert abs(a + b + c - 1) < 1e-12
        return a * np.exp(-t) + b * np.cos(t) + c

    y = mixture(t, 0.5, 0.3, 0.2) + 0.02 * np.random.default_rng(0).normal(size=t.size)
    given = {"constraints": LinearConstraint([1, 1, 1], 1, 1, True), "intervals": 0.95, "rng": 0}
    popt, pcov, info, *_ = bgo.curve_fit(mixture, t, y, bounds=(0, 1), full_output=True, **given)
    p, cov = optimize.curve_fit(lambda t, a, b: mixture(t, a, b, 1 - a - b), t, y, [0.5, 0.5])
    assert popt[:2] == pytest.approx(p, rel=1e-5) and pcov[:2, :2] == pytest.approx(cov, 1e-3)
    halves = np.ptp(info["result"].intervals[:2], axis=1) / 2
    assert halves == pytest.approx(2.0244 * cov.diagonal() ** 0.5, rel=0.02)  # Student's t


def test_integers_keep_to_a_kept_inequality():
    weights, values = np.array([3, 5, 4, 6.0]), np.array([4, 7, 5, 9.0])
    spy, room = Spy(lambda x: -values @ x), LinearConstraint(weights, ub=17, keep_feasible=True)
    result = bgo.minimize(spy, bounds=[(0, 3)] * 4, constraints=room, integrality=True, rng=0)
    grid = np.indices([4] * 4).reshape(4, -1).T
    assert result.fun == -(grid @ values)[grid @ weights <= 17].max()
    assert (np.array(spy.points) @ weights <= 17).all()


def test_constraints_that_leave_one_point_end_the_search():
    pinned = LinearConstraint([[1, 1], [1, -1]], [1, 0], [1, 0])
    result = bgo.minimize(np.sum, bounds=BOX, jac=np.ones_like, constraints=pinned, max_evals=10**6)
    assert result.success and result.x == pytest.approx([0.5, 0.5]) and result.nfev < 10


@pytest.mark.parametrize("upper", [5, 1])
@pytest.mark.parametrize(("total", "is_met"), [(0.3, True), (0.3001, False)])
def test_rounding_among_fixed_variables_is_no_violation(upper, total, is_met):
    box = Bounds([0.2, 1, 0.1], [0.2, upper, 0.1])
    rule = {"type": "eq", "fun": lambda x: 7 * (x[0] + x[2] - total)}
    result = bgo.minimize(lambda x: (x[1] - 2) ** 2, bounds=box, constraints=rule, method="local")
    assert result.success == is_met == (result.status != bgo.Status.INFEASIBLE)


PLAIN = {"type": "ineq", "fun": lambda x: 1 - x.sum()}
WITH_ARGS = {"type": "ineq", "fun": lambda x, a, b: a - b * x.sum()}


@pytest.mark.parametrize(
    "form",
    [
        lambda: iter([PLAIN]),
        lambda: np.append(PLAIN, PLAIN),
        lambda: np.array(PLAIN),
        lambda: {"one": PLAIN}.values(),
        lambda: {LinearConstraint(np.ones(3), ub=1)},
        lambda: WITH_ARGS | {"args": np.ones(2)},
        lambda: WITH_ARGS | {"args": range(1, 3), "fun": lambda x, a, b: b - a - x.sum()},
        lambda: PLAIN | {"type": "INEQ", "jac": None, "name": "total"},
        lambda: {"type": "ineq", "fun": lambda x, v: 1 - v @ x, "args": np.ones(3)},
        lambda: NonlinearConstraint(np.sum, -np.inf, np.array([[1.0]])),
    ],
)
@pytest.mark.filterwarnings("ignore:.*'name'")
def test_the_forms_that_scipy_takes(form):
    box = [(np.array([-9.0]), np.array([9.0])), (None, np.array([9.0])), (np.array([-9]), 9)]
    given = {"bounds": box, "constraints": form()}
    result = bgo.minimize_local(lambda x: np.sum((x - [1, 2.5, 0]) ** 2), [0.2, 0.3, 0.1], **given)
    assert result.success and result.fun == pytest.approx(25 / 12)
