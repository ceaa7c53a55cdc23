"""The ends of profile intervals, against formulas, brute force and simulation."""

import math

import numpy as np
import pytest
from scipy import optimize, sparse, stats
from scipy.optimize import LinearConstraint, NonlinearConstraint

import bgo

Z = stats.norm.ppf(0.975)
RISE = Z * Z / 2
H = np.array([[2, 1.5, 0], [1.5, 2, 0.5], [0, 0.5, 1]])
ENDS = 1 + np.outer(Z * np.sqrt(np.linalg.inv(H).diagonal()), [-1, 1])
T = np.linspace(0, 5, 30)
ERRORS = np.random.default_rng(0).normal(size=T.size)


def bowl(x):
    return 0.5 * (x - 1) @ H @ (x - 1) + 5


def slope(x):
    return H @ (x - 1)


def round_bowl(x):
    return 0.5 * np.sum((x - 1) ** 2)


def local(fun, x0, bounds=None, **keywords):
    bounds = bounds or [(-9, 9)] * len(x0)
    return bgo.minimize_local(fun, x0, bounds=bounds, **({"intervals": 0.95} | keywords))


def fit(residuals, x0, **keywords):
    return bgo.least_squares(residuals, x0, **({"method": "local", "intervals": 0.95} | keywords))


def assert_ends(result, expected):
    expected = np.array(expected, float)
    assert result.intervals.shape == expected.shape
    assert (np.abs(result.intervals - expected) <= 0.01 * np.diff(expected)).all(), result.intervals


def says(result, words):
    return any(words in caution for caution in result.cautions)


def assert_crosses(profile, ends, level):
    """A profile, known by other means, passes the level within 1 % of the width from each end."""
    margin = 0.01 * (ends[1] - ends[0])
    for end, outwards in zip(ends, (-margin, margin), strict=True):
        assert profile(end - outwards) < level < profile(end + outwards)


@pytest.mark.parametrize(
    ("fun", "keywords"),
    [
        (bowl, {}),
        (bowl, {"jac": slope}),
        (bowl, {"jac": slope, "gtol": 1e-3}),
        (bowl, {"jac": slope, "hess": lambda x: H}),
        (bowl, {"jac": slope, "hessp": lambda x, v: H @ v}),
        (lambda x: (bowl(x), slope(x)), {"jac": True}),
        (lambda x: bowl(x) + 1e9, {}),
        (lambda x: np.float32(bowl(x)), {"dtype": np.float32}),
        (bowl, {"constraints": LinearConstraint([1, 1, 1], -100, 100)}),
    ],
)
def test_a_quadratic_has_its_normal_intervals(fun, keywords):
    result, plain = (local(fun, [0, 0, 0], intervals=level, **keywords) for level in (0.95, None))
    assert_ends(result, ENDS)
    assert result.success and result.cautions == [] and result.nfev - plain.nfev < 150
    assert (result.fun, result.nit, result.x.tolist()) == (plain.fun, plain.nit, plain.x.tolist())
    np.testing.assert_array_equal(result.jac, plain.jac)
    assert plain.intervals is None and plain.profiles is None


@pytest.mark.parametrize("method", ["auto", "probe", "multistart"])
def test_profiles_hold_the_least_values_after_a_global_search(method):
    result = bgo.minimize(bowl, bounds=[(-9, 9)] * 3, method=method, intervals=0.5, rng=0)
    variances = np.linalg.inv(H).diagonal()
    assert_ends(result, 1 + np.outer(stats.norm.ppf(0.75) * np.sqrt(variances), [-1, 1]))
    for profile, variance in zip(result.profiles, variances, strict=True):
        assert profile.x.size >= 3 and (np.diff(profile.x) > 0).all()
        assert profile.fun == pytest.approx(5 + 0.5 * (profile.x - 1) ** 2 / variance, abs=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_noise_does_not_narrow_the_intervals(seed):
    rng = np.random.default_rng(seed)
    assert_ends(local(lambda x: bowl(x) + 1e-3 * rng.normal(), [0, 0, 0]), ENDS)


@pytest.mark.parametrize("jac", [None, lambda p: sparse.csr_matrix(np.c_[T, T**0])])
def test_a_line_has_the_intervals_of_students_t(jac):
    known = stats.linregress(T, ERRORS)
    half = stats.t.ppf(0.975, T.size - 2) * np.array([known.stderr, known.intercept_stderr])
    result = fit(lambda p: p[0] * T + p[1] - ERRORS, [1, 1], jac=jac)
    assert result.intervals == pytest.approx(result.x[:, None] + np.outer(half, [-1, 1]), rel=1e-3)


def test_absolute_errors_and_counts_use_chi_squared():
    def mean(y, **keywords):
        keywords |= {"p0": [1], "bounds": (0, 99), "method": "local", "full_output": True}
        return bgo.curve_fit(lambda t, a: a, T[:4], y, intervals=0.95, **keywords)[2]["result"]

    assert_ends(mean([9, 10, 10, 11], sigma=4.0, absolute_sigma=True), [[10 - 2 * Z, 10 + 2 * Z]])
    ends = mean([0, 1, 0, 2], sigma="poisson").intervals[0]
    assert_crosses(lambda a: 4 * a - 3 - 3 * math.log(a / 0.75), ends, RISE)


def test_the_skewed_interval_of_mgh09_and_its_rival():
    u = np.array([4, 2, 1, 0.5, 0.25, 0.167, 0.125, 0.1, 0.0833, 0.0714, 0.0625])
    y = np.array([1957, 1947, 1735, 1600, 844, 627, 456, 342, 323, 235, 246]) / 1e4

    def residuals(b):
        return b[0] * (u * u + u * b[1]) / (u * u + u * b[2] + b[3]) - y

    def profile(i, value):
        rest = np.delete(result.x, i)
        for held in np.linspace(result.x[i], value, 5):
            found = optimize.least_squares(lambda v, h=held: residuals(np.insert(v, i, h)), rest)
            rest = found.x
        return found.cost

    result = fit(residuals, [[0.25, 0.39, 0.415, 0.39], [0.2, -0.4, -0.02, -0.18]])
    assert result.intervals[1] / result.x[1] == pytest.approx([-0.04, 6.9], abs=0.01)
    level = result.cost * (1 + stats.f.ppf(0.95, 1, 7) / 7)
    for i, ends in enumerate(result.intervals):
        assert_crosses(lambda value, i=i: profile(i, value), ends, level)
    assert says(result, "leave out another minimum") and says(result, "x[1]=-0.414")


def test_intervals_cover_the_truth_as_often_as_they_say():
    """Of 200 ends of each side, 20 should miss. The bounds are three standard deviations."""
    rng, truth, t = np.random.default_rng(0), np.array([2.0, 0.8]), T[::5]
    below = above = 0
    for _ in range(100):
        y = truth[0] * np.exp(-truth[1] * t) + 0.15 * rng.normal(size=t.size)
        ends = fit(lambda p, y=y: p[0] * np.exp(-p[1] * t) - y, truth, intervals=0.8).intervals
        below, above = below + np.sum(truth < ends[:, 0]), above + np.sum(truth > ends[:, 1])
    assert 7 <= below <= 33 and 7 <= above <= 33 and 23 <= below + above <= 57


def test_one_variable_on_a_logarithmic_scale_has_both_ends_to_two_digits():
    for lower in (1e-12, 0):
        result = bgo.minimize(
            lambda x: 0.5 * (math.log(x[0] / 1e-6) / 3) ** 2 if x[0] else math.nan,
            bounds=[(lower, 1e3)],
            scale="log",
            intervals=0.95,
        )
        assert result.intervals[0] == pytest.approx(1e-6 * np.exp([-3 * Z, 3 * Z]), rel=0.02)
        assert result.cautions == []


def test_a_large_offset_changes_nothing():
    def peak(offset):
        y, start = np.exp(-((T - 2) ** 2)) + 0.1 * ERRORS, [1, offset + 2, 1]
        box = [0, offset, 0.1], [5, offset + 5, 5]
        return fit(
            lambda p: p[0] * np.exp(-(((T + offset - p[1]) / p[2]) ** 2)) - y, start, bounds=box
        )

    assert_ends(peak(1.7e9), peak(0).intervals + np.array([[0], [1.7e9], [0]]))


@pytest.mark.parametrize("unit", [1e-9, 1e6, 1e9])
@pytest.mark.parametrize("bounded", [False, True])
def test_a_variable_whose_best_value_is_zero_may_have_any_unit(unit, bounded):
    units = np.array([1, unit, 1])
    bounds = [(-20 * each, 20 * each) if bounded else (None, None) for each in units]
    result = local(lambda x: bowl(x / units + 1), [0, 0, 0], bounds)
    assert_ends(result, (ENDS - 1) * units[:, None])


def test_bounds_and_fixed_variables():
    result = local(round_bowl, [2, 0, 3], [(2, 9), (0, 9), (3, 3)], variable_names=list("abc"))
    assert_ends(result, [[2, 1 + math.sqrt(1 + Z * Z)], [0, 1 + Z], [3, 3]])
    assert result.intervals[:2, 0].tolist() == [2, 0] and result.profiles[2].x.tolist() == [3]
    assert says(result, "do not limit a from below, b from below") and len(result.cautions) == 1
    assert local(round_bowl, [3], [(3, 3)]).intervals.tolist() == [[3, 3]]


def test_parameters_that_the_data_cannot_tell_apart_are_unlimited():
    result = fit(lambda p: (p[0] * p[1] - 2) * T - 0.1 * ERRORS, [1, 1], bounds=(0, 100))
    product = fit(lambda p: (p[0] - 2) * T - 0.1 * ERRORS, [1]).intervals[0, 0]
    assert result.intervals == pytest.approx(np.array([[product / 100, 100]] * 2), rel=0.02)
    result = local(lambda x: (x[0] + x[1]) ** 2, [1, 0], [(None, None)] * 2)
    assert result.intervals.tolist() == [[-math.inf, math.inf]] * 2 and abs(result.x).max() < 9
    assert says(result, "do not limit x[0] on either side, x[1] on either side")


def test_an_interval_ends_where_the_function_fails():
    result = local(lambda x: round_bowl(x) if x[0] > 0 else math.nan, [2, 2])
    assert_ends(result, [[0, 1 + Z], [1 - Z, 1 + Z]])
    assert says(result, "x[0] from below as far as the function works")


def test_constraints_shape_the_profiles_and_can_end_them():
    on_plane = local(round_bowl, [0, 0, 0], constraints=LinearConstraint([1, 1, 1], 3, 3))
    assert_ends(on_plane, [1 + Z * math.sqrt(2 / 3) * np.array([-1, 1])] * 3)
    circle = NonlinearConstraint(lambda x: x @ x, 1, 1)
    result, least = local(lambda x: -10 * x[0], [1, 1], constraints=circle), 1 - RISE / 10
    assert_ends(result, [[least, 1], math.sqrt(1 - least**2) * np.array([-1, 1])])
    assert says(result, "x[0] from above: the interval ends where the constraints do")
    cube = NonlinearConstraint(lambda x: x[0] ** 3, -np.inf, 8)
    assert_ends(local(round_bowl, [0], constraints=cube), [[1 - Z, 2]])


def test_a_continuous_variable_is_followed_through_the_values_of_an_integer():
    def fun(x):
        return 0.5 * ((x[0] - 7.2) / 3) ** 2 + 0.5 * ((x[1] - x[0]) / 0.1) ** 2

    result = local(fun, [5, 5], [(0, 30)] * 2, integrality=[1, 0])
    assert result.intervals[0].tolist() == [2, 13]
    room = [0.1 * math.sqrt(2 * (result.fun + RISE - fun([k, k]))) for k in (2, 13)]
    assert result.intervals[1] == pytest.approx([2 - room[0], 13 + room[1]], abs=0.02)


def test_whole_numbers_agree_with_enumeration():
    def fun(x):
        return 0.5 * ((x[0] - 70.2) / 9) ** 2 + 0.5 * ((x[1] - 0.8 * x[0]) / 2) ** 2

    grid = np.mgrid[:150, :150]
    within = grid[:, fun(grid) < fun(grid).min() + RISE]
    result = local(fun, [70, 56], [(0, 149)] * 2, integrality=[1, 1])
    assert result.intervals.tolist() == [[row.min(), row.max()] for row in within]


@pytest.mark.parametrize("fitting", [False, True])
def test_a_lower_minimum_on_a_profile_becomes_the_answer(fitting):
    def residuals(x):
        return np.array([x[0] ** 2 - 1, 0.3 * (x[0] + 1), x[1] - x[0], 0.5])

    def run(x0, **keywords):
        if fitting:
            return fit(residuals, x0, **keywords)
        return local(lambda x: 0.5 * np.sum(residuals(x) ** 2), x0, **keywords)

    result = run([1, 1])
    assert run([1, 1], intervals=None).x[0] > 0 and result.x == pytest.approx([-1, -1], abs=1e-5)
    assert_ends(result, run([-1, -1]).intervals)
    assert result.success and result.jac is not None and "lower point" in result.message


def test_exact_data_and_too_few_data():
    result = fit(lambda p: p[0] * np.exp(-p[1] * T) - 2 * np.exp(-0.3 * T), [1, 1])
    assert result.intervals == pytest.approx(np.array([[2, 2], [0.3, 0.3]]), rel=1e-9)
    assert result.cautions == []
    result = fit(lambda p: p - 1, [2, 2])
    assert np.isnan(result.intervals).all() and says(result, "leave none over")


def test_what_is_refused():
    for level in (0, 1, 95, math.nan, True, "0.95"):
        with pytest.raises((TypeError, ValueError), match="intervals must be a level"):
            local(bowl, [0, 0, 0], intervals=level)
    with pytest.raises(ValueError, match="robust"):
        fit(lambda p: p - ERRORS, [0], loss="huber")
    with pytest.raises(ValueError, match="limited to 500 free variables"):
        local(round_bowl, [0] * 501)


def test_a_lower_well_between_the_stops_of_a_profile_is_found():
    found = 0
    for barrier, tilt in np.random.default_rng(0).uniform([0.3, 0.1], [1, 0.6], (20, 2)):

        def fun(x, barrier=barrier, tilt=tilt):
            return barrier * ((x[0] ** 2 - 1) ** 2 + tilt * x[0]) + x[1] ** 2

        found += bgo.minimize_local(fun, [1, 0], intervals=0.95).x[0] < -1
    assert found >= 19
