"""How replies are read: residuals, Jacobians, masked values, and mistakes."""

import numpy as np
import pytest
from helpers import BOX, well, well_jac
from scipy import sparse

import bgo
from bgo.api import solve
from bgo.evaluation.callbacks import Callbacks
from bgo.model.loss import Loss
from bgo.model.requests import Block, ReplyChecks

BOUNDS = [(-2, 2), (0.5, 0.5), (-100, 100)]
DESIGN = np.random.default_rng(0).normal(size=(5, 3))
POINTS = np.array([[1.5, 3.0], [0.25, 0.5], [-1.0, 90.0]])
BEST = np.array([0.25, 0.5, 0.5])


def residuals(x):
    return DESIGN @ x - 1 if x[0] < 1 else np.nan


@pytest.fixture
def seen(script):
    """Has the search ask for the residuals at `POINTS`, then for the Jacobian at the best."""
    replies = {}

    def solver(plan, frame, record):
        ys = POINTS / frame.units
        replies["block"] = yield Block(bgo.Residuals, ys, "search")
        replies["jacobian"] = yield bgo.Jacobian(ys[1], "search")
        replies.update(units=frame.units, worst=record.accuracy.highest)

    script(solver)
    return replies


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("form", [np.array, sparse.coo_matrix])
def test_a_fit_reports_its_cost_residuals_and_gradient(seen, form, vectorized):
    functions = residuals, lambda x: form(DESIGN)
    fun, jac = [(lambda xs, f=f: list(map(f, xs))) if vectorized else f for f in functions]
    problem, loss = bgo.Problem(bounds=BOUNDS, residuals=True), Loss("cauchy")
    result = solve(problem, Callbacks(fun, jac=jac), loss=loss, vectorized=vectorized, history=True)
    (costs, rs), r = seen["block"], residuals(BEST)
    assert costs[0] == np.inf and rs[0] is None and np.array_equal(rs[1], r)
    assert result.cost == costs[1] == pytest.approx(np.log1p(r * r).sum() / 2)
    assert seen["worst"] == costs[2] == result.history[2].fun
    assert np.array_equal(
        sparse.csr_matrix(seen["jacobian"]).toarray(), DESIGN[:, ::2] * seen["units"]
    )
    assert np.array_equal(result.fun, r) and np.array_equal(result.x, BEST)
    rows = np.sqrt(np.fmax((1 - r * r) / (1 + r * r) ** 2, np.finfo(float).eps))  # as in SciPy
    assert sparse.csr_matrix(result.jac).toarray() == pytest.approx(rows[:, None] * DESIGN)
    assert result.grad == pytest.approx(DESIGN.T @ (r / (1 + r * r)))
    assert (result.nfev, result.njev, result.nfail) == (3, 1, 1)


def test_misshapen_residuals_and_jacobians_are_refused_and_can_be_given_again(seen):
    run = bgo.iterate(bgo.Problem(bounds=BOUNDS, residuals=True))
    next(run).reply(np.full(2, 1e200))  # the cost overflows, and a failure fixes no length
    next(run).reply(np.ones(5))
    request = next(run)
    with pytest.raises(ValueError, match=r"number of residuals changed.*\(5,\).*\(4,\)"):
        request.reply(np.ones(4))
    with pytest.raises(ValueError, match=r"shape \(m,\).*\(5, 1\)"):
        request.reply(np.ones((5, 1)))
    request.reply([2] * 5)
    request = next(run)
    assert isinstance(request, bgo.Jacobian)
    with pytest.raises(ValueError, match=r"Jacobian.*\(5, 3\).*\(3, 5\)"):
        request.reply(DESIGN.T)
    request.reply(np.nan)
    next(run).fail()  # the epilogue's own try
    assert next(run, None) is None and seen["jacobian"] is None
    assert (run.result.cost, run.result.jac, run.result.nfail) == (2.5, None, 3)


def test_a_scalar_is_one_residual():
    checks = ReplyChecks(bgo.Problem(bounds=BOX, residuals=True))
    cost, r = checks.residuals(3)
    assert (cost, r.tolist(), checks.jacobian([1, 2]).tolist()) == (4.5, [3.0], [[1.0, 2.0]])


@pytest.mark.parametrize("extra", [{"joint": True}, {"hessian": "dense"}, {"preconditioner": True}])
def test_residuals_exclude_other_derivatives(extra):
    with pytest.raises(ValueError, match=f"residuals=True cannot.*{next(iter(extra))}"):
        bgo.iterate(bgo.Problem(bounds=BOX, residuals=True, **extra))


def hidden(value):
    return np.ma.masked_array(np.zeros(np.shape(value)) - 99, mask=True)


MASKED = {
    "constant": {"fun": lambda x: np.ma.masked},
    "value": {"fun": lambda x: hidden([0])},
    "pair": {"fun": lambda x: (hidden(0), x), "jac": True},
    "whole pair": {"fun": lambda x: np.ma.masked, "jac": True},
    "vectorised": {"fun": lambda xs: hidden(xs[:, 0]), "vectorized": True},
    "gradient": {"jac": lambda x: np.ma.masked_array([1, 2], mask=[0, 1])},
    "listed gradient": {"jac": lambda x: [1.0, np.ma.masked]},
    "Hessian rows": {"jac": well_jac, "hess": lambda x: [hidden(x), x]},
    "product": {"jac": well_jac, "hessp": lambda x, v: hidden(v)},
    "sparse product": {"jac": well_jac, "sparse_hessp": lambda x, i, v: (i, hidden(v))},
}


@pytest.mark.parametrize("case", MASKED)
def test_masked_values_are_failures(case):
    keywords = {"fun": well, "bounds": BOX, "max_evals": 5, "rng": 0} | MASKED[case]
    result = bgo.minimize_local(x0=[1.5, 1.5], **keywords)
    asked = result.nfev if "fun" in MASKED[case] else result.nhev or result.njev
    assert result.nfail == asked > 0 and result.fun > -1


def test_masked_residuals_and_jacobians_are_failures():
    checks = ReplyChecks(bgo.Problem(bounds=BOX, residuals=True))
    assert checks.residuals(np.ma.masked_array([1, 2], mask=[0, 1])) is None
    assert checks.residuals(np.ma.masked_array([1, 2]))[0] == 2.5
    assert np.isnan(checks.jacobian(hidden(np.eye(2)))).all()


def test_a_vector_as_the_objective_points_to_least_squares():
    with pytest.raises(ValueError, match=r"sum of their squares.*bgo\.least_squares"):
        bgo.minimize(lambda x: x - 1, bounds=BOX)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"eval_timeout": -1}, "eval_timeout must be above 0"),
        ({"eval_timeout": 0, "workers": 1}, "eval_timeout must be above 0"),
        ({"asynchronous": True, "vectorized": True}, "vectorized=True and asynchronous=True"),
        ({"scale": "log"}, "bounds of one sign"),
        ({"noise": -1}, "noise must be at least 0"),
    ],
)
def test_keywords_that_cannot_work_are_refused(keywords, message):
    with pytest.raises(ValueError, match=message):
        bgo.minimize(well, bounds=BOX, **keywords)


def test_the_scale_and_noise_of_iterate_win_and_leave_the_problem_alone(script):
    problem, plans = bgo.Problem(bounds=[(1, 2)], scale="linear", noise=1), []
    script(lambda plan, *_: plans.append(plan) or ())
    list(bgo.iterate(problem, scale="log", noise=0))
    list(bgo.iterate(problem))
    assert [(p.problem.scale, p.problem.noise) for p in plans] == [("log", 0), ("linear", 1)]
