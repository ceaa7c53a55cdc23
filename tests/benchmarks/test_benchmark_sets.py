"""The fits, the wide boxes and the sets without gradients are what they claim to be."""

from itertools import product

import numpy as np
import pytest
from scipy.optimize import Bounds, minimize

from benchmarks.problems import SPLITS, load
from benchmarks.problems.easy_minima import descents
from benchmarks.problems.regression import MODELS
from benchmarks.problems.regression.__main__ import best_points


def both(*sets):
    return [case for name, split in product(sets, SPLITS) for case in load(name, split)]


def test_minimisers_attain_f_star_and_starts_are_feasible():
    for case in both("fits", "fits-zero", "wide", "wide-moved", "svensson"):
        assert np.all((case.lower <= case.x_star) & (case.x_star <= case.upper)), case.name
        assert abs(case.fun(case.x_star) - case.f_star) <= 0.01 * case.tolerance, case.name
        assert np.all((case.lower < case.x0) & (case.x0 < case.upper)), case.name
        assert case.f_star < case.fun(case.x0) + case.tolerance < np.inf, case.name


def test_derivatives_of_fits_match_differences():
    rng = np.random.default_rng(0)
    for case in both("fits"):
        x = case.x_star * rng.uniform(0.98, 1.02, case.n)
        pairs = [(case.fun, case.jac), *([case.squares] if case.squares else [])]
        for (function, derivative), step in product(pairs, np.diag(1e-6 * x)):
            change = (function(x + step) - function(x - step)) / 2
            slack = 1e-4 * np.abs(change).max() + 1e-13 * np.abs(function(x)).max()
            assert np.abs(derivative(x) @ step - change).max() <= slack, case.name
        if case.squares:
            assert np.sum(case.squares.residuals(x) ** 2) / case.fun(x) == pytest.approx(1)


def test_overflow_is_a_quiet_nan():
    rng, failures = np.random.default_rng(0), 0
    for case in both("fits-zero", "wide-moved"):
        for x in [case.lower, case.upper, *rng.uniform(case.lower, case.upper, (10, case.n))]:
            f, g = case.fun(x), case.jac(x)
            assert np.isnan(f) or case.f_star - case.tolerance <= f < np.inf, case.name
            assert g.shape == (case.n,)
            failures += np.isnan(f)
    assert failures > 0


@pytest.mark.parametrize("name", ["mgh10", "thurber", "three-arcs", "dwell-times"])
def test_a_fresh_search_finds_the_stored_minimum(name):
    model = next(model for models in MODELS.values() for model in models if model.name == name)
    for kind, set_name in [("decades", "fits"), ("zero", "fits-zero")]:
        case = next(case for case in both(set_name) if case.family == name)
        assert abs(best_points(model, kind, 6, 99, [])[0][0] - case.f_star) <= 0.01 * case.tolerance


@pytest.mark.parametrize(
    "name", ["thomson-angles-n44-1", "thomson-vectors-n66-1", "mixture-2d-n11-1"]
)
def test_a_few_descents_find_the_minima_of_the_easy_set(name):
    case = next(case for case in both("easy") if case.name == name)
    assert abs(descents(case, 3).min() - case.f_star) <= 0.01 * case.tolerance


def test_no_model_is_in_both_splits():
    tune, report = (MODELS[split] for split in SPLITS)
    assert not {model.name for model in tune} & {model.name for model in report}
    assert not {model.formula for model in tune} & {model.formula for model in report}


def test_the_boxes_of_fits_span_six_decades_or_reach_zero():
    for case, zero in zip(both("fits"), both("fits-zero"), strict=True):
        assert np.abs(np.log10(case.upper / case.lower)) == pytest.approx(6)
        assert np.all(zero.lower * zero.upper == 0)
        assert zero.f_star <= case.f_star + 1e-6 * case.tolerance


def test_moved_boxes_hold_the_same_minima_far_from_zero():
    for case, moved in zip(load("wide"), load("wide-moved"), strict=True):
        width = case.upper - case.lower
        assert moved.upper - moved.lower == pytest.approx(width)
        assert np.all(np.abs(moved.x_star) > 0.09 * width), case.name
        bounds = Bounds(moved.lower, moved.upper)
        found = minimize(moved.fun, moved.x_star, jac=moved.jac, bounds=bounds, method="L-BFGS-B")
        assert abs(found.fun - case.f_star) <= 0.01 * case.tolerance, case.name


def test_bbob_attains_its_minima_on_different_instances():
    pytest.importorskip("ioh")
    for tune, report in zip(load("bbob-6", "tune"), load("bbob-6", "report"), strict=True):
        assert not np.array_equal(tune.x_star, report.x_star) or tune.family in {
            "bbob-f5",
            "bbob-f20",
            "bbob-f24",  # these minimisers differ only in signs, by chance
        }
        for case in (tune, report):
            assert abs(case.fun(case.x_star) - case.f_star) <= 0.01 * case.tolerance, case.name
