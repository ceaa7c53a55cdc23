"""The same answer whatever the offsets, sizes and bounds of the variables."""

import numpy as np
import pytest
from helpers import Spy
from scipy.optimize import rosen, rosen_der, rosen_hess

import bgo

with_and_without = pytest.mark.parametrize("given", [False, True], ids=["differences", "gradient"])


def disguised(given, start=(-1.2, 1.0), offset=0.0, size=1.0, height=1.0, **keywords):
    """Minimise Rosenbrock's function of (x - offset) / size. Returns the point in its own terms."""
    offset, size = np.asarray(offset), np.asarray(size)
    result = bgo.minimize(
        lambda x: height * rosen((x - offset) / size),
        offset + size * np.array(start),
        jac=(lambda x: height * rosen_der((x - offset) / size) / size) if given else None,
        **{"bounds": None, "method": "local", "rng": 0} | keywords,
    )
    assert result.success and not result.cautions
    return (result.x - offset) / size


@with_and_without
@pytest.mark.parametrize("offset", [[3e4, 0], [-2e6, 2e6], [1e9, 0], [1e9, 1e9]], ids=str)
def test_an_offset_does_not_end_a_descent_early(given, offset):
    assert disguised(given, offset=offset) == pytest.approx([1, 1], abs=1e-3)


@with_and_without
@pytest.mark.parametrize("method", ["local", "auto"])
@pytest.mark.parametrize(
    ("size", "bounds"),
    [
        ([1e-20, 1], (0, 1e6)),
        ([1e-9, 1], (0, np.inf)),
        ([1e12, 1], (0, np.inf)),
        ([-1e-9, -1], (-np.inf, 0)),
    ],
    ids=str,
)
def test_a_start_gives_the_size_in_a_loose_box(given, method, size, bounds):
    found = disguised(given, (0.3, 0.3), size=size, bounds=[bounds] * 2, method=method)
    assert found == pytest.approx([1, 1], abs=1e-4)


@with_and_without
@pytest.mark.parametrize("height", [1e-30, 1e30])
def test_the_scale_of_f_is_immaterial(given, height):
    assert disguised(given, height=height) == pytest.approx([1, 1], abs=1e-5)


@with_and_without
def test_a_smooth_well_far_from_zero_is_not_taken_for_a_kink(given):
    def height(x):
        return np.sqrt(1 + (x - 1e8) ** 2)

    jac = (lambda x: (x - 1e8) / height(x)) if given else None
    result = bgo.minimize_local(lambda x: height(x).sum(), [1e8 + 0.6, 1e8 - 0.9], jac=jac)
    assert result.fun == pytest.approx(2, abs=1e-9) and not result.cautions


@with_and_without
def test_an_ill_conditioned_bowl_is_solved(given):
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0]
    roots = np.logspace(0, 5, 6)[:, None] * axes
    jac = (lambda x: 2 * (roots @ (x - 1)) @ roots) if given else None
    result = bgo.minimize_local(lambda x: np.sum((roots @ (x - 1)) ** 2), np.zeros(6), jac=jac)
    assert result.success and result.x == pytest.approx(np.ones(6), abs=1e-3)


@pytest.mark.parametrize("n", [40, 200])
def test_one_way_down_among_many_ways_up_is_found(n):
    stiffness = np.append(np.geomspace(2, 2000, n - 1), -1)

    def saddle(x):
        g = stiffness * x
        g[-1] += x[-1] ** 3
        return 0.5 * stiffness @ x**2 + 0.25 * x[-1] ** 4, g

    result = bgo.minimize_local(saddle, np.append(np.ones(n - 1), 0), jac=True)
    assert result.fun == pytest.approx(-0.25)


@pytest.mark.parametrize(
    ("fun", "bounds"),
    [
        (lambda t: np.cosh(t) + 5 * np.sin(5 * t), (-50, 70)),
        (lambda t: t**4 / 100 + 10 * np.sin(3 * t), (-900, 1300)),
        (np.sqrt, (0, 3)),
        (lambda t: np.abs(t - 0.5), (-2, 3)),
    ],
    ids=["cosh", "quartic", "root", "corner"],
)
def test_walls_and_corners_do_not_keep_ugo_from_ending(fun, bounds):
    result = bgo.minimize(lambda x: fun(x[0]), bounds=[bounds], rng=0)
    grid = np.linspace(-5, 5, 200_001).clip(*bounds)
    assert result.fun <= fun(grid).min() + 1e-9
    assert result.success and result.stopped_by == "converged"


@pytest.mark.parametrize("scale", ["log", ["log", "linear", "log"]], ids=str)
@pytest.mark.parametrize("known", [(), ("jac",), ("jac", "hess"), ("jac", "hessp")], ids=str)
def test_a_logarithmic_scale_does_not_show_from_outside(method, scale, known):
    centre, start = np.array([2, 0.7, 1]), [0.37, 1.1, 0.3]
    box = np.array([(0, 1.5), (1e-3, np.inf), (0.3, 0.3)])
    derivatives = {
        "jac": lambda x: 2 * (x - centre),
        "hess": lambda x: 2 * np.eye(3),
        "hessp": lambda x, v: 2 * v,
    }
    spy = Spy(lambda x: np.sum((x - centre) ** 2))
    given = {name: derivatives[name] for name in known}
    result = bgo.minimize(
        spy, start, bounds=box, scale=scale, method=method, max_evals=200, rng=0, **given
    )
    assert spy.points[0].tolist() == start
    assert (box[:, 0] <= spy.points).all() and (spy.points <= box[:, 1]).all()
    assert result.x[0] == 1.5 and result.x[1] == pytest.approx(0.7, abs=1e-6)
    assert result.jac is None or result.jac[:2] == pytest.approx([-1, 0], abs=1e-5)


@pytest.mark.parametrize(("scale", "share"), [("auto", 0.0), ("log", 0.5)])
def test_multistart_samples_on_the_scale_that_was_asked_for(scale, share):
    spy = Spy(lambda x: 1.0)
    bgo.minimize(
        spy,
        bounds=[(1e-4, 1e4)] * 2,
        jac=np.zeros_like,
        method="multistart",
        scale=scale,
        max_evals=3000,
        rng=0,
    )
    inside = [x for x in spy.points if (x > 1e-4).all() and (x < 1e4).all()]
    assert np.mean(np.array(inside) < 1) == pytest.approx(share, abs=0.15)


@pytest.mark.parametrize(("centre", "width"), [(1550.0, 0.002), (1e6, 10.0), (1.7e9, 600.0)])
def test_the_first_step_does_not_leap_over_a_narrow_peak(centre, width):
    t = centre + width * np.linspace(-5, 5, 60)

    def peak(p):
        return p[0] / (1 + ((t - p[1]) / p[2]) ** 2) + p[3]

    y = peak([1, centre + 0.5 * width, width, 0.1])
    result = bgo.minimize_local(lambda p: np.sum((peak(p) - y) ** 2), [2, centre, 2.5 * width, 0])
    assert (result.x[1] - centre) / width == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_a_parabola_over_calendar_years_is_fitted_from_values(seed):
    years = np.arange(1990.0, 2020.0)
    columns = np.vander(years, 3)
    y = columns @ [0.010001, -40, 4e4] + 0.1 * np.random.default_rng(seed).normal(size=30)
    result = bgo.minimize_local(lambda p: np.sum((columns @ p - y) ** 2), [0, 0, 0])
    assert result.fun == pytest.approx(np.polyfit(years - 2005, y, 2, full=True)[1][0], rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_a_large_variable_is_moved_although_noise_hides_its_slope(seed):
    rng = np.random.default_rng(seed)
    result = bgo.minimize_local(
        lambda x: 1 + (x[0] / 1e6 - 1) ** 2 + (x[1] - 1) ** 2 + 1e-4 * rng.normal(),
        [1, 2],
        bounds=[(0, 1e8), (0, 10)],
    )
    assert result.x == pytest.approx([1e6, 1], rel=0.03)


@pytest.mark.parametrize("power", [1, 2])
def test_a_gentle_rise_from_a_bound_is_no_plateau(power):
    result = bgo.minimize_local(
        lambda x: 1 + (x[0] / 1e5) ** power + (x[1] - 1) ** 2, [0, 0], bounds=[(0, 1e6), (-5, 5)]
    )
    assert result.fun == pytest.approx(1) and not result.cautions


@pytest.mark.parametrize("seed", range(4))
def test_an_inflection_is_not_listed(seed):
    result = bgo.minimize(
        lambda x: x[0] ** 3 + x[1] ** 2,
        bounds=[(-1, 2)] * 2,
        jac=lambda x: [3 * x[0] ** 2, 2 * x[1]],
        rng=seed,
    )
    assert [minimum.fun for minimum in result.minima] == pytest.approx([-1])


def test_a_high_descent_that_runs_away_does_not_make_f_unbounded():
    offset = np.array([1.7e9, 0])
    result = bgo.minimize(
        lambda x: rosen(x - offset),
        offset + np.array([-1.2, 1]),
        bounds=[(None, None)] * 2,
        jac=lambda x: rosen_der(x - offset),
        hess=lambda x: rosen_hess(x - offset),
        rng=0,
    )
    assert result.success and result.fun < 1e-9


def test_a_function_that_fails_only_on_its_bounds():
    cost = np.array([1, 10, 25])
    with np.errstate(all="ignore"):
        result = bgo.minimize_local(
            lambda x: x @ (np.log(x) + cost),
            np.ones(3),
            bounds=[(0, 10)] * 3,
            jac=lambda x: np.log(x) + 1 + cost,
        )
    assert result.success and result.fun == pytest.approx(-np.exp(-1.0 - cost).sum(), rel=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_differences_do_not_crawl_over_a_flat_bottom(seed):
    start = np.random.default_rng(seed).uniform(-2, 2, 4)
    result = bgo.minimize_local(
        lambda x: 5 + np.sum((x - 0.3) ** 4), start, bounds=[(-2, 2)] * 4, max_evals=2000
    )
    assert result.success and result.fun == pytest.approx(5, abs=1e-10)
