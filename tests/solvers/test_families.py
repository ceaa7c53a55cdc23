"""The rules of a descent, each on a seeded family of the problems that call for it."""

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der, rosen_hess, rosen_hess_prod

import bgo
from benchmarks.local import families
from benchmarks.local.scale import grid_problem
from benchmarks.local.verdicts import score

with_and_without = pytest.mark.parametrize("given", [False, True], ids=["differences", "gradient"])

# Some members of these are not solved within the budget; see the benchmark for the shares.
HARD = families.power_law, families.rippled, families.narrow_peak
SLOW = families.kinked, families.power_law


def name_of(family):
    return family.__name__


@pytest.fixture(autouse=True)
def quiet():
    with np.errstate(all="ignore"):
        yield


@pytest.mark.parametrize("family", [f for f in families.FAMILIES if f not in HARD], ids=name_of)
def test_every_member_is_solved_and_says_so(family):
    for given in [True] if family in families.ABOUT_GRADIENTS else [True, False]:
        for seed in range(2 if family in SLOW else 6):
            found = score(family, given, seed)
            assert found.right and not found.false_alarm, (given, seed)


@with_and_without
def test_the_first_step_seldom_leaps_over_a_narrow_peak(given):
    assert sum(score(families.narrow_peak, given, seed).right for seed in range(10)) >= 8


@pytest.mark.parametrize("seed", range(8))
def test_newtons_method_passes_an_inflection_that_lies_across_the_axes(seed):
    """In the rotated variables z, f is 1 + z0^3 + z0^4 plus squares, and least at z0 = -3/4."""
    rng, n = np.random.default_rng(seed), 2 + seed
    axes = np.linalg.qr(rng.normal(size=(n, n)))[0]
    curve = np.polynomial.Polynomial([1, 0, 0, 1, 1])
    result = bgo.minimize_local(
        lambda x: curve(axes[0] @ x) + np.sum((axes[1:] @ x) ** 2),
        rng.uniform(0.3, 1, n) @ axes,
        jac=lambda x: np.append(curve.deriv()(axes[0] @ x), 2 * axes[1:] @ x) @ axes,
        hess=lambda x: axes.T * np.append(curve.deriv(2)(axes[0] @ x), [2] * (n - 1)) @ axes,
    )
    assert result.fun == pytest.approx(curve(-0.75))


def test_each_kind_of_slip_in_a_gradient_is_caught_or_harmless():
    assert all(score(families.wrong_gradient, True, seed).right for seed in range(30))


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("method", ["local", "auto"])
def test_a_right_gradient_is_not_blamed_for_ripples(method, seed):
    """The ripples grow finer with x[1], until they are narrower than the gap between floats."""
    rng = np.random.default_rng(seed)
    centre, rate = rng.uniform(-800, 800, 2), rng.uniform(20, 80)

    def fun(x):
        u, v = x - centre
        phase = rate * np.exp(v)
        value = np.sin(rate * u) + np.sin(phase) + (u * u + v * v) / 4
        return value, [rate * np.cos(rate * u) + u / 2, phase * np.cos(phase) + v / 2]

    start, box = centre + rng.uniform(0, 200, 2), np.c_[centre - 700, centre + 500]
    result = bgo.minimize(fun, start, bounds=box, jac=True, method=method, max_evals=600, rng=seed)
    assert "check_derivatives" not in str(result)


def points_of(fun, x0, unit, derivatives, **keywords):
    scaled = {name: lambda *a, d=d: unit * d(*a) for name, d in derivatives.items()}
    result = bgo.minimize_local(
        lambda x: unit * fun(x), x0, max_evals=250, history=True, rng=0, **scaled, **keywords
    )
    return [row.x.tolist() for row in result.history]


@with_and_without
@pytest.mark.parametrize("family", families.FAMILIES, ids=name_of)
def test_no_point_depends_on_the_unit_of_f(family, given):
    def points(unit):
        fun, jac, x0, _, bounds, _ = family(np.random.default_rng(1))
        return points_of(fun, x0, unit, {"jac": jac} if given else {}, bounds=bounds)

    assert points(2.0**-51) == points(2.0**40)


@pytest.mark.parametrize("trb", [{}, {"norm": 2}, {"subproblem_direct": False}], ids=str)
@pytest.mark.parametrize("form", ["dense", "products", "sparse", "limited"])
def test_nor_does_any_with_other_models(form, trb):
    task = grid_problem("quartic obstacle", 225)
    fun, x0, derivatives = {
        "dense": (rosen, [-1.2, 1, 0.3], {"jac": rosen_der, "hess": rosen_hess}),
        "products": (rosen, [-1.2, 1, 0.3], {"jac": rosen_der, "hessp": rosen_hess_prod}),
        "sparse": (task.fun, task.x0, {"jac": task.jac, "hess": task.hess}),
        "limited": (task.fun, task.x0, {"jac": task.jac}),
    }[form]
    one, other = (points_of(fun, x0, unit, derivatives, options={"trb": trb}) for unit in (1, 0.5))
    assert one == other


@with_and_without
@pytest.mark.parametrize("seed", range(6))
def test_a_level_way_to_infinity_is_not_unbounded(seed, given):
    """One variable runs away towards an asymptote, while the other still makes f fall."""
    rng = np.random.default_rng(seed)
    power, centre = rng.uniform(0.05, 0.3), rng.uniform(5, 50)

    def fun(x):
        return x[0] ** -power + 1e-3 * (x[1] - centre) ** 4

    def jac(x):
        return [-power * x[0] ** (-power - 1), 4e-3 * (x[1] - centre) ** 3]

    result = bgo.minimize(
        fun,
        [2, 0],
        bounds=[(1, None), (-100, 100)],
        jac=jac if given else None,
        scale=["log", "linear"],
        max_evals=600,
        rng=seed,
    )
    assert result.status != -7 and result.x[0] > 1e15


@with_and_without
@pytest.mark.parametrize("power", [0.0, 0.3, 1.0])
def test_a_fall_without_end_is_unbounded(power, given):
    """The slowest of these is that of -log x."""

    def fun(x):
        return (x[1] - 1) ** 2 - (x[0] ** power / power if power else np.log(x[0]))

    result = bgo.minimize_local(
        fun,
        [2, 0],
        bounds=[(1, None), (-5, 5)],
        jac=(lambda x: [-(x[0] ** (power - 1)), 2 * (x[1] - 1)]) if given else None,
        scale=["log", "linear"],
    )
    assert result.status == -7
