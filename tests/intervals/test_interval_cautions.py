"""Intervals that may be too narrow say so, and those that are accurate do not."""

import numpy as np
import pytest
from scipy import optimize, stats

import bgo

Z = stats.norm.ppf(0.975)
RISE = Z**2 / 2


def profiled(fun, seed=0, **keywords):
    """The interval of x[0], and the cautions about its accuracy. The minimum is at 0."""
    given = {"bounds": [(-20, 20)] * 2, "intervals": 0.95, "rng": seed} | keywords
    result = bgo.minimize_local(fun, [0.1, 0.1], **given)
    assert result.success
    return result.intervals[0], " ".join(c for c in result.cautions if "too narrow" in c)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("noise", "error"), [(0.03, 0.15), (1e-5, 0.01)])
def test_noise_is_named_if_it_moves_the_ends(noise, error, seed):
    rng = np.random.default_rng(seed)
    ends, said = profiled(lambda x: 0.5 * x @ x + noise * rng.normal(), seed, noise=noise)
    assert ends == pytest.approx([-Z, Z], abs=error)
    assert ("f scatters by about 0.03" in said) if noise > 0.01 else not said


def test_the_rounding_of_a_large_f_is_named():
    ends, said = profiled(lambda x: 0.5 * x @ x + 1e14)
    assert "are rough" in said and ends == pytest.approx([-Z, Z], abs=0.15)


@pytest.mark.parametrize("seed", range(2))
def test_a_kink_at_the_minimum_is_named(seed):
    (low, high), said = profiled(lambda x: abs(x[0]) + 5 * abs(x[1] - 2 * x[0]), seed)
    assert "where f is not smooth" in said and -1.01 * RISE < low < 0 < high < 1.01 * RISE


@pytest.mark.parametrize("bend", [0.5, 2])
def test_a_profile_that_is_blocked_by_failures_is_named(bend):
    def valley(x):
        return 0.5 * x[0] ** 2 + 0.5 * (x[1] - bend * x[0] ** 2) ** 2

    ends, said = profiled(valley)
    assert ends == pytest.approx([-Z, Z], abs=0.01) and not said
    ends, said = profiled(lambda x: valley(x) if x[1] < 0.5 else np.nan)
    end = optimize.brentq(lambda u: valley([u, 0.5]) - RISE, 0.5, 2)
    assert ends == pytest.approx([-end, end], abs=0.01)
    assert "for x[0]" in said and "the other variables did not converge" in said
