"""UGO's minorants, and the minima that it finds, against fine grids."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bgo
from benchmarks.local.univariate import ours, score, sines
from bgo.solvers.ugo import Sample, least_constant, minorant


@given(seed=st.integers(0, 10**6), left=st.floats(0, 4), width=st.floats(0.01, 1))
def test_the_minorant_is_smooth_and_below_f(seed, left, width):
    fgh = sines(seed)[0]
    s = np.linspace(0, width, 300)
    f, _, h = np.array([fgh(left + t) for t in s]).T
    a, b = Sample(left, *fgh(left)), Sample(left + width, *fgh(left + width))
    m = 1.01 * np.abs(h).max()
    assert least_constant(a, b) <= m
    w, y, t, low = minorant(a, b, m)
    pieces = (
        lambda s: a.f + a.g * s - 0.5 * m * s**2,
        lambda s: low + 0.5 * m * (s - t) ** 2,
        lambda s: b.f + b.g * (s - width) - 0.5 * m * (s - width) ** 2,
    )
    assert 0 < w < y < width
    assert (np.piecewise(s, [s < w, (w <= s) & (s <= y), s > y], pieces) <= f + 1e-9).all()
    assert pieces[0](w) == pytest.approx(pieces[1](w)) and pieces[1](y) == pytest.approx(
        pieces[2](y)
    )
    assert m * (y - t) == pytest.approx(b.g - m * (y - width))


@pytest.mark.parametrize("second", [False, True])
def test_sums_of_sines_are_solved_in_few_evaluations(second):
    found, points = score(lambda fgh: ours(fgh, second), range(200))
    assert found >= 99 and points <= 1.5 * 35


@pytest.mark.parametrize(
    "settings",
    [
        {"lipschitz_estimate_used": 1, "global_lipschitz_constant": 4000.0},
        {"lipschitz_estimate_used": 2},
        {"next_interval_selection": 2},
        {"initial_points": 20, "reliability_parameter": 2.0},
    ],
    ids=str,
)
@pytest.mark.parametrize("batch_size", [1, 3])
def test_every_variant_finds_the_minimum(settings, batch_size):
    for seed in range(10):
        fgh, least = sines(seed)
        result = bgo.minimize(
            lambda x, fgh=fgh: fgh(x[0])[:2],
            bounds=[(0, 5)],
            jac=True,
            batch_size=batch_size,
            options={"ugo": settings},
        )
        assert result.fun <= least + 1e-9 and result.ugo.f_eval > result.trb.f_eval


def test_an_island_between_failures_is_found():
    result = bgo.minimize(
        lambda x: (x[0] - 3.2) ** 2 if 3 < x[0] < 3.5 else np.nan, bounds=[(0, 5)]
    )
    assert result.x == pytest.approx([3.2], abs=1e-6)


def test_an_interval_without_a_confirmed_minimum_is_no_success():
    result = bgo.minimize(lambda x: x[0] if x[0] > 0.3 else np.nan, bounds=[(0, 1)], rng=0)
    assert not result.success and not result.minima and result.stopped_by == "stalled"
