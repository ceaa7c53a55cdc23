"""The same answer whatever the offsets, sizes and bounds of the variables."""

import numpy as np
import pytest
from helpers import Spy
from scipy.optimize import rosen, rosen_der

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
@pytest.mark.parametrize(
    "start", [[1e-12, 1e-12], [1e-12, 0.5], [1e-30, 1e-30], [1e-30, 0.5]], ids=str
)
def test_a_tiny_start_may_mean_nothing(given, start):
    assert disguised(given, start) == pytest.approx([1, 1], abs=1e-4)


@pytest.mark.parametrize("low", [0, -np.inf])
def test_a_rounded_zero_in_the_start_is_no_size(low):
    """A string under a load, from a half wave whose last point is sin(pi)."""
    n = 9
    stiffness = 2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)
    result = bgo.minimize_local(
        lambda x: 0.5 * x @ stiffness @ x - 0.1 * x.sum(),
        np.sin(np.pi * np.arange(1, n + 1) / n),
        bounds=[(low, np.inf)] * n,
        jac=lambda x: stiffness @ x - 0.1,
        hess=lambda x: stiffness,
        gtol=1e-8,
    )
    assert result.x == pytest.approx(np.linalg.solve(stiffness, np.full(n, 0.1)), abs=1e-6)
    assert result.success and result.nfev <= 10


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
