"""Stencils and verdicts on arrays, against functions whose truth is known."""

import numpy as np
import pytest

from bgo.model.accuracy import Accuracy
from bgo.model.box import Box
from bgo.model.requests import at_once
from bgo.model.space import Space
from bgo.solvers.measure import stencil
from bgo.solvers.measure.noise import PLACES, noise_level


def finish(solver):
    """The value of a generator that has nothing to ask."""
    with pytest.raises(StopIteration) as stop:
        next(solver)
    return stop.value.value


def quadratic(seed, n):
    """A stencil at zero on g.x + x.Hx / 2, whose vector is the gradient; and g and H."""
    rng = np.random.default_rng(seed)
    g, h = rng.normal(size=n), rng.normal(size=(n, n))
    h = h + h.T

    def values(x):
        return at_once((x, x @ g + 0.5 * np.sum(x @ h * x, axis=1), g + x @ h))

    return stencil.Stencil(values, np.zeros(n), 0.0, g), g, h


@pytest.mark.parametrize("seed", range(4))
def test_a_stencil_in_any_basis_recovers_a_quadratic(seed):
    (around, g, h), box = quadratic(seed, 4), Box(np.full(4, -50.0), np.full(4, 50.0))
    basis = np.random.default_rng(seed + 9).normal(size=(3, 4))
    ahead, behind = (finish(around.along(side * basis, box)).slopes for side in (1, -1))
    mixed = finish(around.mixed(basis, ahead, box))
    assert (ahead - behind) / 2 == pytest.approx(basis @ g)
    assert mixed + np.diag(ahead + behind) == pytest.approx(basis @ h @ basis.T)


@pytest.mark.parametrize("most", [5, 12, 1000])
def test_a_stencil_along_the_axes_is_the_same_in_parts(most, monkeypatch):
    monkeypatch.setattr(stencil, "MOST_COORDINATES", most)
    (around, g, h), steps = quadratic(0, 5), np.linspace(0.1, 0.5, 5)
    secants = finish(around.along_axes(steps))
    assert secants.rows == pytest.approx(h)
    assert secants.slopes == pytest.approx(g + 0.5 * steps * h.diagonal())


def test_noise_is_seen_beneath_a_smooth_trend():
    rng, trend = np.random.default_rng(0), np.polyval([0.2, 1, -3, 5], PLACES)
    levels = [noise_level(trend + 1e-6 * rng.normal(size=PLACES.size)) for _ in range(100)]
    assert np.median(levels) == pytest.approx(1e-6, rel=0.3)
    assert noise_level(trend) < 1e-14


@pytest.mark.parametrize("curvature", [1e-20, 1.0, 1e20])
def test_the_depth_of_a_well_ignores_the_far_corners_of_a_loose_box(curvature):
    accuracy, places = Accuracy(), np.array([[1e9], [3e3], [2.0], [1e-4]])
    space = Space(Box(np.array([-1e12]), np.array([1e12])), np.ones(1))
    accuracy.highest = curvature * 1e48
    values = curvature * (places[:, 0] ** 2 + (places[:, 0] / 100) ** 4)
    accuracy.gauge_depth(space, np.zeros(1), 0.0, places, values)
    assert accuracy.scale(0.0) / curvature == pytest.approx(1, rel=1e-3)
