"""Constraints: published optima, KKT conditions recomputed, and constraints that none meets."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from helpers import BOX, Spy, well, well_jac
from scipy import optimize, sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

import bgo
from benchmarks.constrained import designs

DISC = NonlinearConstraint(lambda x: x @ x, -np.inf, 1)
CIRCLE = NonlinearConstraint(lambda x: x @ x, 1, 1)
ANGLES = np.linspace(0, 2 * np.pi, 200_001)
ON_CIRCLE = np.sum([(v * v - 1) ** 2 + 0.3 * v for v in (np.cos(ANGLES), np.sin(ANGLES))], 0).min()


def points(result):
    return [x.tolist() for x, _ in result.history]


@pytest.mark.parametrize("task", designs.TUNE + designs.REPORT, ids=lambda task: task.name)
def test_published_optima_are_reached(task):
    target = task.f_star + 1e-5 * abs(task.f_star)
    fun = Spy(task.fun)
    given = {"constraints": task.constraints(), "target": target, "max_evals": 1000 * task.n}
    result = bgo.minimize(fun, bounds=task.bounds, rng=0, **given)
    assert result.success and result.fun == pytest.approx(task.f_star, rel=1e-5)
    assert result.fun == task.fun(result.x)
    assert result.maxcv == pytest.approx(task.violation(result.x), abs=1e-12)
    lower, upper = np.transpose(task.bounds)
    assert ((lower <= fun.points) & (fun.points <= upper)).all()


@pytest.mark.parametrize("exact", ["", "f", "c", "fc", "fch"])
@pytest.mark.parametrize("seed", range(6))
def test_kkt_conditions_hold_in_any_units(seed, exact):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(3, 9))
    aim, a, units = rng.normal(0, 3, n), rng.normal(size=(2, n)), 10 ** rng.uniform(-8, 8, 4)
    centres = rng.normal(0, 0.3, (2, n))

    def balls(x):
        return units[1:3] * ((x - centres) ** 2).sum(axis=1)

    def slopes(x):
        return 2 * units[1:3, None] * (x - centres)

    def jac(x):
        return units[0] * ((x - aim) + 0.4 * x**3)

    radii = units[1:3] * (1 + (centres**2).sum(axis=1))
    result = bgo.minimize_local(
        lambda x: units[0] * np.sum(0.5 * (x - aim) ** 2 + 0.1 * x**4),
        rng.uniform(-3, 3, n),
        bounds=[(-0.5, 3)] * n,
        jac=jac if "f" in exact else None,
        hess=(lambda x: units[0] * np.diag(1 + 1.2 * x**2)) if "h" in exact else None,
        constraints=[
            NonlinearConstraint(balls, -np.inf, radii, slopes if "c" in exact else "2-point"),
            LinearConstraint(units[3] * a, [0, -np.inf], 0),
        ],
    )
    x, (of_balls, of_planes) = result.x, result.multipliers
    assert result.success
    assert (balls(x) <= radii * (1 + 1e-12)).all() and abs(a[0] @ x) < 1e-12 and a[1] @ x < 1e-12
    rest = (jac(x) - of_balls @ slopes(x) - units[3] * of_planes @ a) / units[0]
    assert np.abs(rest[x > -0.5]).max() < 1e-4 and (rest > -1e-4).all()
    assert (of_balls <= 0).all() and of_planes[1] <= 0
    assert np.abs(of_balls * (balls(x) - radii)).max() < 1e-8 * units[0]


@pytest.mark.parametrize("method", ["auto", "multistart"])
@pytest.mark.parametrize("constraint", [DISC, CIRCLE])
def test_the_answer_is_the_best_feasible_point(method, constraint, derivatives):
    seen = []
    given = {"method": method, "history": True, "callback": seen.append} | derivatives
    result = bgo.minimize(well, bounds=BOX, constraints=constraint, max_evals=700, rng=0, **given)
    assert result.success and result.fun == pytest.approx(ON_CIRCLE, abs=1e-8)
    assert min(f for _, f in result.history) < result.fun - 0.1
    assert all(each.x @ each.x < 1 + 1e-7 for each in [*seen, *result.minima])
    assert len(result.minima) >= 3 and result.jac == pytest.approx(well_jac(result.x), abs=1e-5)
    known = [each for each in result.history if each.maxcv == each.maxcv]
    assert all(each.maxcv >= each.x @ each.x - 1 for each in known)
    assert len(known) > 0.9 * result.nfev


def test_an_infeasible_value_meets_no_target():
    result = bgo.minimize(well, bounds=BOX, constraints=DISC, target=-0.2, max_evals=500, rng=0)
    assert not result.success and result.fun == pytest.approx(ON_CIRCLE, abs=1e-8)


def test_a_constraints_unit_changes_no_point():
    def run(unit):
        given = NonlinearConstraint(lambda x: unit * (x @ x), unit, unit)
        return bgo.minimize(well, bounds=BOX, constraints=given, rng=0, history=True, max_evals=300)

    assert points(run(1.0)) == points(run(2.0**-60)) == points(run(2.0**60))


@pytest.mark.parametrize("start", [[1, 0], [0, 0], [0, 1]])
def test_a_maximum_along_the_constraint_is_left(start):
    result = bgo.minimize_local(lambda x: x[0] - x[1] ** 2, start, constraints=CIRCLE)
    assert result.success and result.fun == pytest.approx(-1.25)


@pytest.mark.parametrize(
    "constraints",
    [
        [CIRCLE, CIRCLE, DISC],
        [CIRCLE, NonlinearConstraint(lambda x: 3 * np.sqrt(x @ x), 3, 3)],
        [DISC, LinearConstraint([[1, 1], [2, 2], [0, 0]], [-(2**0.5), -(8**0.5), 0], np.inf)],
        NonlinearConstraint(lambda x: (x @ x - 1) ** 3, -np.inf, 0),
    ],
)
def test_redundant_and_degenerate_constraints_work(constraints):
    result = bgo.minimize(np.sum, bounds=BOX, constraints=constraints, rng=0, max_evals=600)
    assert result.success and result.fun == pytest.approx(-(2**0.5), abs=1e-6)


@pytest.mark.parametrize("method", ["auto", "multistart", "local"])
def test_the_worst_constraint_is_named_if_none_is_feasible(method):
    far = {"type": "ineq", "fun": lambda x, d: [1.0, x[0] - d], "args": (3,)}
    result = bgo.minimize(well, bounds=BOX, constraints=[far], method=method, rng=0)
    assert not result.success and result.status == bgo.Status.INFEASIBLE and not result.minima
    assert (result.x[0], result.maxcv, result.fun) == (2, 1, well(result.x))
    assert "value 1 of constraints[0] is violated by 1" in result.message
    assert result.nfev < 5000


def test_the_tolerance_can_be_set():
    apart = NonlinearConstraint(lambda x: [x[0], x[0]], [1, -np.inf], [np.inf, 1 - 1e-5])
    given = {"bounds": BOX, "constraints": apart, "rng": 0}
    assert not bgo.minimize(well, attempts_max=5, **given).success
    result = bgo.minimize(well, max_evals=500, options={"feasibility_tolerance": 1e-4}, **given)
    assert result.success and result.x == pytest.approx([1, -1.0355787], abs=1e-3)


def test_nan_is_a_failed_point():
    holed = NonlinearConstraint(lambda x: np.nan if x[0] > 0 else x @ x, 1, 1)
    result = bgo.minimize(well, [1, 1], bounds=BOX, constraints=holed, rng=0)
    assert result.fun == pytest.approx(ON_CIRCLE, abs=1e-8) and result.nfail > 0


@pytest.mark.parametrize("seed", range(3))
def test_noise_in_f_is_no_failure(seed):
    rng = np.random.default_rng(seed)
    noisy = lambda x: well(x) + 1e-6 * rng.normal()  # noqa: E731
    result = bgo.minimize(noisy, bounds=BOX, constraints=CIRCLE, rng=seed, max_evals=3000)
    assert result.success and well(result.x) == pytest.approx(ON_CIRCLE, abs=1e-4)


@pytest.mark.parametrize("budget", range(1, 30, 4))
def test_the_budget_holds(budget):
    fun = Spy(well)
    result = bgo.minimize(fun, bounds=BOX, constraints=DISC, max_evals=budget, rng=0)
    assert len(fun.points) == result.nfev <= budget
    feasible = [f for x, f in zip(fun.points, fun.values, strict=True) if x @ x <= 1]
    assert result.fun <= min(feasible, default=np.inf) and result.fun == well(result.x)


def by_requests(exact=False, **keywords):
    line = LinearConstraint([1, -1], -np.inf, 3)
    given = {"constraint_bounds": (1, 1), "constraint_jacobian": exact, "constraints": line}
    run = bgo.iterate(bgo.Problem(bounds=BOX, gradient=False, **given), rng=0, **keywords)
    asked = []
    for request in run:
        asked.append((type(request), request.x.tolist()))
        match request:
            case bgo.Constraints(x):
                request.reply(x @ x)
            case bgo.ConstraintJacobian(x):
                request.reply(sparse.csr_matrix(2 * x))
            case bgo.Objective(x):
                request.reply(well(x))
    return run.result, asked


@pytest.mark.parametrize("exact", [False, True])
def test_constraints_are_asked_next_to_f(exact):
    result, asked = by_requests(exact, max_evals=400, history=True)
    for before, (kind, x) in pairwise(asked):
        assert kind is not bgo.Constraints or before[1] == x
    assert any(kind is bgo.ConstraintJacobian for kind, _ in asked) == exact
    assert result.fun == pytest.approx(ON_CIRCLE, abs=1e-8) and len(result.multipliers) == 2
    circle = NonlinearConstraint(CIRCLE.fun, 1, 1, (lambda x: 2 * x) if exact else "2-point")
    given = [LinearConstraint([1, -1], -np.inf, 3), circle]
    same = bgo.minimize(well, bounds=BOX, constraints=given, rng=0, max_evals=400, history=True)
    assert points(same) == points(result)


def test_who_evaluates_changes_nothing():
    def run(fun=well, **keywords):
        square = lambda x: (x * x).sum(axis=-1)  # noqa: E731
        two = [NonlinearConstraint(square, 1, 1), {"type": "ineq", "fun": lambda x: x + 1}]
        given = {"constraints": two, "batch_size": 4, "max_evals": 600, "history": True}
        return bgo.minimize(fun, bounds=BOX, rng=0, **given, **keywords)

    plain = run()
    assert points(run(lambda xs: [well(x) for x in xs], vectorized=True)) == points(plain)
    assert points(run(workers=2)) == points(plain)
    with ThreadPoolExecutor(3) as pool:
        assert run(workers=pool, asynchronous=True).fun == pytest.approx(ON_CIRCLE, abs=1e-8)


@pytest.mark.parametrize("exact", [False, True])
def test_a_checkpoint_resumes_and_knows_its_best_feasible_point(tmp_path, exact):
    path = tmp_path / "run.db"
    first, before = by_requests(exact, max_evals=150, checkpoint=path)
    assert bgo.read_journal(path).fun == first.fun
    second, after = by_requests(exact, max_evals=400, checkpoint=path)
    whole, asked = by_requests(exact, max_evals=400)
    assert second.fun == whole.fun and len(before) + len(after) <= len(asked) + 4
    with pytest.warns(RuntimeWarning, match="warm start"):
        warm, _ = by_requests(exact, max_evals=450, checkpoint=path, batch_size=2)
    assert warm.fun == pytest.approx(ON_CIRCLE, abs=1e-8) and warm.maxcv < 1e-8
    with pytest.raises(ValueError, match="under constraints"):
        bgo.minimize(well, bounds=BOX, checkpoint=path)


def test_scipy_passes_constraints_on():
    seen, given = [], {"bounds": BOX, "constraints": DISC, "options": {"rng": 0}}
    result = optimize.minimize(well, [1, 1], method=bgo.minimize, callback=seen.append, **given)
    assert result.fun == pytest.approx(ON_CIRCLE, abs=1e-8) and isinstance(seen[0], np.ndarray)


def test_fractions_that_sum_to_one_have_the_errors_of_the_reduced_model():
    t = np.linspace(0, 5, 40)

    def mixture(t, a, b, c, height):
        return height * (a * np.exp(-t) + b * np.cos(t) + c)

    y = mixture(t, 0.5, 0.3, 0.2, 4) + 0.02 * np.random.default_rng(0).normal(size=t.size)
    one = LinearConstraint([1, 1, 1, 0], 1, 1)
    popt, pcov = bgo.curve_fit(mixture, t, y, bounds=(0, [1, 1, 1, 9]), constraints=one, rng=0)
    p, cov = optimize.curve_fit(lambda t, a, b, h: mixture(t, a, b, 1 - a - b, h), t, y, [0.5] * 3)
    kept = np.ix_([0, 1, 3], [0, 1, 3])
    assert popt[[0, 1, 3]] == pytest.approx(p, rel=1e-5) and pcov[kept] == pytest.approx(cov, 1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_two_peaks_can_be_ordered(seed):
    t = np.linspace(0, 10, 80)

    def peaks(t, a, first, b, second):
        return a * np.exp(-((t - first) ** 2)) + b * np.exp(-((t - second) ** 2))

    y = peaks(t, 1, 3, 2, 7) + 0.02 * np.random.default_rng(seed).normal(size=t.size)
    order = {"type": "ineq", "fun": lambda p: p[3] - p[1]}
    given = {"bounds": (0, 10), "constraints": order, "max_evals": 1500, "rng": seed}
    popt, _ = bgo.curve_fit(peaks, t, y, [2, 7, 1, 3], **given)
    assert popt == pytest.approx([1, 3, 2, 7], abs=0.05)


def test_a_large_problem_meets_its_kkt_conditions():
    rng = np.random.default_rng(0)
    a, aim = rng.normal(size=(1000, 200)), rng.normal(size=200)
    given = {"jac": lambda x: x - aim, "constraints": LinearConstraint(a, -np.inf, 1)}
    result = bgo.minimize_local(lambda x: 0.5 * np.sum((x - aim) ** 2), np.zeros(200), **given)
    (multipliers,) = result.multipliers
    assert result.success and (a @ result.x).max() < 1 + 1e-12 and (multipliers <= 0).all()
    assert result.x - aim == pytest.approx(multipliers @ a, abs=1e-5)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"constraints": LinearConstraint([1, 1], 5, 6)}, "no point satisfies"),
        (
            {"constraints": [LinearConstraint([1, 1], 1, 2), LinearConstraint([1e-9] * 2, -1, 0)]},
            r"constraints\[1\] together",
        ),
        ({"constraints": LinearConstraint([1, 1, 1], 0, 1)}, "column for each"),
        ({"constraints": NonlinearConstraint(well, [0, 2], 1)}, "value 1 .* lower > upper"),
        ({"constraints": NonlinearConstraint(well, [0, 0], [1, 1, 1])}, "shape"),
        ({"constraints": NonlinearConstraint(well, 0, 1, keep_feasible=True)}, "keep_feasible"),
        ({"constraints": {"type": "less", "fun": well}}, "'eq' or 'ineq'"),
        ({"constraints": {"type": "eq", "func": well}}, "'fun'"),
        ({"constraints": well}, "LinearConstraint"),
        ({"constraints": NonlinearConstraint(well, np.zeros(10**5), 1)}, "limit"),
        ({"constraints": DISC, "method": "probe"}, "probe"),
        ({"constraints": DISC, "options": {"trb": {"model": 5}}}, "trb.model"),
    ],
)
def test_bad_constraints_are_refused_before_any_call(given, words):
    fun = Spy(well)
    with pytest.raises((TypeError, ValueError), match=words):
        bgo.minimize(fun, bounds=BOX, **given)
    assert not fun.points


def test_a_reply_of_the_wrong_shape_may_be_given_again():
    run = bgo.iterate(bgo.Problem([1, 1], BOX, constraint_bounds=([0, 0], [1, 1])))
    next(run).reply(0.0)
    request = next(run)
    with pytest.raises(ValueError, match=r"\(2,\), got \(3,\)"):
        request.reply([1, 2, 3])
    request.reply([0.5, 0.5])
    assert (run.result.fun, run.result.maxcv) == (0, 0)


@pytest.mark.parametrize("method", ["auto", "local"])
def test_a_wrong_derivative_is_no_success(method):
    given = {"bounds": BOX, "method": method, "rng": 0, "max_evals": 500}
    halved = NonlinearConstraint(CIRCLE.fun, 1, 1, lambda x: x * [2, 1])
    result = bgo.minimize(well, [0.3, 0.8], jac=well_jac, constraints=halved, **given)
    assert not result.success and "Jacobian seems wrong" in result.cautions[0]
    result = bgo.minimize(
        well, [0.3, 0.8], jac=lambda x: well_jac(x) - 0.3, constraints=CIRCLE, **given
    )
    assert not result.success and "gradient seems wrong" in result.cautions[0]


def test_an_unbounded_direction_is_reported():
    result = bgo.minimize_local(np.sum, [1, 1], constraints=LinearConstraint([1, -1], 0, 0))
    assert result.status == bgo.Status.UNBOUNDED


@pytest.mark.parametrize("seed", range(6))
def test_a_tiny_logarithmic_variable_is_no_minimum(seed):
    rng = np.random.default_rng(seed)
    best, weights = rng.uniform(0.5, 2, (2, 4))
    start = best * np.append(10 ** -rng.uniform(6, 13), rng.uniform(0.5, 1.5, 3))
    ellipsoid = NonlinearConstraint(lambda x: weights @ (x**2 - best**2), 0, 0)
    result = bgo.minimize_local(
        lambda x: 100 + (x - best) @ (x - best),
        start,
        bounds=[(1e-15, 10)] * 4,
        constraints=ellipsoid,
        scale="log",
    )
    assert result.success and result.x == pytest.approx(best, abs=1e-3)


# journal_v3.sqlite must never be regenerated. It holds 40 values of `well` on the circle, with
# the constraint's Jacobians.
def test_a_journal_of_format_3_opens_and_resumes(tmp_path):
    path = shutil.copy(Path(__file__).parents[1] / "fixtures/journal_v3.sqlite", tmp_path)
    journal = bgo.read_journal(path)
    assert journal.nfev == 40 and all(f == pytest.approx(well(x)) for x, f in journal.history)
    assert journal.x @ journal.x == pytest.approx(1, abs=1e-7)
    assert journal.fun > min(f for _, f in journal.history)
    with pytest.warns(RuntimeWarning, match="warm start"):
        result, asked = by_requests(True, max_evals=40, checkpoint=path, batch_size=2)
    assert all(kind is not bgo.Objective for kind, _ in asked)
    assert result.fun == pytest.approx(journal.fun, abs=1e-7)


@pytest.mark.parametrize("lower", [-np.inf, 3])
@pytest.mark.parametrize("digits", [4, 7])
@pytest.mark.parametrize("printed", [False, True])
def test_noisy_and_rounded_constraints_are_met_within_their_noise(lower, digits, printed):
    rng = np.random.default_rng(digits)
    weights, g = rng.uniform(0.5, 3, 3), rng.normal(size=3)

    def measured(x):
        exact = weights @ x**2
        return round(exact, digits) if printed else exact + 10.0**-digits * rng.normal()

    given = {"constraints": NonlinearConstraint(measured, lower, 3), "max_evals": 400}
    result = bgo.minimize(lambda x: g @ x, bounds=[(-3, 3)] * 3, rng=0, **given)
    assert result.success and len(result.minima) == 1
    assert result.fun == pytest.approx(-np.sqrt(3 * g**2 @ (1 / weights)), abs=10.0 ** (1 - digits))


@pytest.mark.parametrize("seed", range(2))
def test_a_constraint_that_is_the_largest_of_several_is_met(seed):
    g = np.random.default_rng(seed).normal(size=2)
    square = NonlinearConstraint(lambda x: np.abs(x).max(), -np.inf, 1)
    given = {"bounds": [(-3, 3)] * 2, "constraints": square, "max_evals": 1500, "rng": 0}
    assert bgo.minimize(lambda x: g @ x, **given).fun == pytest.approx(-np.abs(g).sum(), abs=1e-5)


def test_a_run_ends_though_only_samples_are_feasible():
    yes_or_no = {"type": "ineq", "fun": lambda x: 1.0 if x[0] > 1 else -1.0}
    given = {"constraints": yes_or_no, "options": {"patience": 50}, "rng": 0}
    result = bgo.minimize(lambda x: x @ x, bounds=[(-3, 3)] * 2, **given)
    assert result.x[0] > 1 and not result.success and result.cautions
