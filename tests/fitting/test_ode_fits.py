"""Fits through an ODE solver, whose changing steps make the model slightly rough."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from helpers import Spy
from scipy import optimize
from scipy.integrate import solve_ivp

import bgo
from benchmarks.fits.table import tasks
from benchmarks.fits.versus import families, run

T = np.linspace(0, 10, 25)
LOWER, UPPER = [0.05, 1], [5, 50]


def logistic(p):
    """The exact solution, from 0.2."""
    return p[1] / (1 + (p[1] / 0.2 - 1) * np.exp(-p[0] * T))


DATA = logistic([1.1, 8]) + 0.1 * np.random.default_rng(0).normal(size=T.size)


def residuals(p):
    path = solve_ivp(lambda _, y: p[0] * y * (1 - y / p[1]), (0, 10), [0.2], t_eval=T, rtol=1e-3)
    return path.y[0] - DATA


@pytest.mark.parametrize("door", ["minimize", "least_squares"])
def test_a_fit_through_a_loose_solver_matches_the_exact_fit(door):
    if door == "minimize":
        box = optimize.Bounds(LOWER, UPPER)
        result = bgo.minimize(lambda p: np.sum(residuals(p) ** 2), bounds=box, rng=0)
    else:
        result = bgo.least_squares(residuals, bounds=(LOWER, UPPER), rng=0)
    exact = optimize.least_squares(lambda p: logistic(p) - DATA, [1.1, 8])
    assert result.success and result.x == pytest.approx(exact.x, rel=3e-3)
    assert sum(m.x == pytest.approx(exact.x, rel=0.03) for m in result.minima) == 1


def test_the_example_recovers_its_pendulum(tmp_path, monkeypatch):
    pytest.importorskip("matplotlib").use("agg")
    monkeypatch.chdir(tmp_path)
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "fit_pendulum.py"))
    pytest.importorskip("matplotlib.pyplot").close("all")
    given = (example[name] for name in ("angle", "t", "measured"))
    popt, pcov = optimize.curve_fit(*given, p0=[0.6, 0.4, 2.0])  # from the truth
    assert example["popt"] == pytest.approx(popt, rel=1e-3)
    assert example["pcov"].diagonal() == pytest.approx(pcov.diagonal(), rel=0.02)
    assert (tmp_path / "pendulum.png").stat().st_size > 0


@pytest.mark.filterwarnings("ignore::scipy.optimize.OptimizeWarning")
@pytest.mark.parametrize("name", ["epidemic", "second order", "chain"])
def test_a_fit_with_no_bounds_is_as_good_as_scipys(name):
    (task,) = tasks(name, families("tune", "odes")[name], 1)
    assert not run(task, 0, "odes").wrong


def in_doubt(p):
    """Too few points for a verdict."""
    return logistic(p)[::4] - DATA[::4]


def test_the_search_goes_outwards_and_keeps_the_signs_at_first():
    result = bgo.least_squares(fun := Spy(in_doubt), [1, 7], max_evals=3000, rng=0)
    ratios = np.array(fun.points) / result.x
    assert ratios[:100].min() > 0 and ratios[:100].max() < 20
    assert ratios.min() < -1 and ratios.max() > 100


def test_the_search_stops_widening_where_calls_fail():
    def fun(p):
        return in_doubt(p) if 0 < p[0] < 10 else np.nan

    result = bgo.least_squares(fun, [1, 7], max_evals=3000, rng=0)
    assert 0 < result.nfail < 0.05 * result.nfev
