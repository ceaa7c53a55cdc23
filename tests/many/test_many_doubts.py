"""Each flag is raised where it is due, and a set's trouble stays its own."""

import numpy as np
import pytest
from many_models import BOUNDS, P0, T, decay, decays, drawn, fit, lines, wave
from scipy.optimize import OptimizeWarning

import bgo
from bgo import Doubt

BAD = {
    "all missing": (np.nan, slice(None), Doubt.TOO_FEW_POINTS),
    "two points": (np.nan, slice(2, None), Doubt.TOO_FEW_POINTS),
    "infinite": (np.inf, 4, Doubt.BAD_DATA),
    "overflowing": (1e300, slice(None), Doubt.MODEL_FAILED),
}


def has(fits, flag):
    return (fits.doubts & flag) != 0


@pytest.mark.parametrize("keywords", [{}, {"p0": P0, "method": "local"}], ids=["auto", "local"])
@pytest.mark.parametrize("kind", BAD)
def test_a_bad_set_is_flagged_and_changes_no_other(kind, keywords):
    value, where, flag = BAD[kind]
    _, y = decays(40)
    clean = fit(y, **keywords)
    y[::7, where] = value
    fits, bad = fit(y, **keywords), np.arange(40) % 7 == 0
    assert (fits.doubts == np.where(bad, flag, 0)).all() and (fits.success == ~bad).all()
    for each in (fits.x, fits.covariance, fits.errors["rate"], fits.cost, fits.reduced_chi2):
        assert np.isnan(each[bad]).all()
    np.testing.assert_allclose(fits.x[~bad], clean.x[~bad], rtol=1e-7)
    assert np.isnan(fits.predict(T)[bad]).all()


def test_bad_sigmas_counts_and_starts_spoil_only_their_sets():
    _, y = decays(5)
    sigma = np.ones(y.shape)
    sigma[1, 3], sigma[2, 3], sigma[3, 3], sigma[4] = 0, -1, np.inf, np.nan
    assert list(fit(y, sigma=sigma).doubts) == [0, 4, 4, 0, Doubt.TOO_FEW_POINTS]
    counts = np.rint(100 * y)
    counts[2, 0] = -1
    assert list(fit(counts, sigma="poisson", bounds=(0, 1e3)).success) == [1, 1, 0, 1, 1]
    starts = np.tile(P0, (5, 1))
    starts[1, 1] = np.nan
    assert list(fit(y, starts, method="local").doubts) == [0, Doubt.BAD_DATA, 0, 0, 0]
    assert not fit(y, starts).doubts.any()


def test_one_warning_sums_up_and_points_at_the_caller():
    _, y = decays(10)
    y[:2], y[2, 0] = np.nan, np.inf
    with pytest.warns(OptimizeWarning) as caught:
        fits = bgo.fit_many(decay, T, y, bounds=BOUNDS, rng=0)
    (warning,) = caught
    assert "3 of 10 fits are in doubt: 2 TOO_FEW_POINTS, 1 BAD_DATA." in str(warning.message)
    assert warning.filename == __file__
    assert repr(fits) == (
        "<Fits of height, rate, floor in shape (10,): 7 clean; 2 TOO_FEW_POINTS, 1 BAD_DATA>"
    )
    with pytest.raises(OptimizeWarning) as raised:  # warnings are errors in these tests
        bgo.fit_many(decay, T, y, bounds=BOUNDS, rng=0)
    assert raised.value.bgo_result.success.sum() == 7


def test_an_entry_can_be_spelt_out():
    assert Doubt(np.int32(32 + 512)) == Doubt.AT_BOUND | Doubt.AMBIGUOUS


@pytest.mark.parametrize("failure", [np.nan, np.inf, ValueError, OverflowError])
def test_the_search_works_around_a_part_of_the_box_that_fails(failure):
    def model(t, height, rate, floor):
        if isinstance(failure, type) and (rate > 6).any():
            raise failure
        np.log(6 - rate)  # whose warning is hidden
        return np.where(
            rate > 6, 0 if isinstance(failure, type) else failure, decay(t, height, rate, floor)
        )

    _, y = decays(6)
    np.testing.assert_allclose(fit(y, model=model).cost, fit(y).cost, rtol=1e-6)
    starts = np.tile(P0, (6, 1))
    starts[4, 1] = 7
    fits = fit(y, starts, model=model, method="local")
    assert list(fits.doubts) == [0, 0, 0, 0, Doubt.MODEL_FAILED, 0]


def test_the_model_may_fail_at_a_point_that_is_left_out():
    def model(t, height, rate, floor):
        return decay(t, height, rate, floor) * t / t

    _, y = decays(6)
    assert has(fit(y, model=model), Doubt.MODEL_FAILED).all()
    y[:, 0] = np.nan
    np.testing.assert_allclose(fit(y, model=model).cost, fit(y).cost, rtol=1e-6)
    y[0, 0] = 3.0
    assert list(fit(y, model=model).success) == [0, 1, 1, 1, 1, 1]


def test_as_many_points_as_parameters_leave_no_errors_unless_sigma_is_absolute():
    truth, y = drawn(decay, T[::8], [2, 0.7, 0.2], [5, 1, 1], 4, 0)
    fits = fit(y, x=T[::8])
    np.testing.assert_allclose(fits.x, truth, rtol=1e-6)
    assert (fits.doubts == Doubt.UNDETERMINED).all() and np.isinf(fits.covariance).all()
    assert np.isnan(fits.reduced_chi2).all()
    assert not fit(y, x=T[::8], sigma=0.01, absolute_sigma=True).doubts.any()


def test_redundant_parameters_have_infinite_errors_and_the_others_keep_theirs():
    def model(t, a, b, rate, floor, unused):
        return decay(t, a + b, rate, floor)

    _, y = decays(5)
    fits, plain = (
        fit(y, model=model, bounds=(0, 10), absolute_sigma=True),
        fit(y, absolute_sigma=True),
    )
    assert has(fits, Doubt.UNDETERMINED).all() and fits.success.all()
    assert all(np.isinf(fits.errors[name]).all() for name in ("a", "b", "unused"))
    np.testing.assert_allclose(fits.errors["rate"], plain.errors["rate"], rtol=0.02)


def test_noise_and_blank_sets_are_flagged():
    y = np.random.default_rng(0).normal(size=(60, T.size))
    y[0], y[1] = 0, 1
    assert fit(y).doubts.all()
    assert (
        has(fit(y[2:], model=wave, bounds=([0, 1, -4], [10, 15, 4])), Doubt.NO_SIGNAL).mean() > 0.9
    )


def test_a_second_line_that_is_not_there_is_flagged():
    x = np.linspace(0, 100, 80)
    _, y = drawn(lines, x, [2, 20, 3], [4, 80, 5], 20, 0.05)
    fits = fit(y, model=lines, x=x, bounds=([0, 0, 1] * 2, [20, 100, 10] * 2))
    assert (fits.doubts != 0).mean() >= 0.9


@pytest.mark.parametrize("shuffled", [False, True])
def test_a_wrong_model_is_flagged(shuffled):
    t = np.linspace(0, 4, 80)
    t = np.random.default_rng(0).permutation(t) if shuffled else t
    _, y = drawn(decay, t, [2, 0.7, 0.2], [5, 2, 1], 10, 0.03)
    y[3] += 0.2 * np.sin(5 * t)
    y[6, ::3] = y[3, ::5] = np.nan
    assert list(np.flatnonzero(fit(y, x=t).doubts)) == [3]
    assert fit(y, x=t).doubts[3] == Doubt.POOR_FIT


def test_residuals_beyond_an_absolute_sigma_are_flagged():
    _, y = decays(10)
    y[4, 10] += 0.5
    assert list(np.flatnonzero(has(fit(y, sigma=0.03, absolute_sigma=True), Doubt.POOR_FIT))) == [4]


def test_an_alias_that_fits_nearly_as_well_is_flagged():
    t = np.arange(9) + np.random.default_rng(0).normal(size=9) * 1e-3
    _, y = drawn(wave, t, [1, 1, -1], [2, 2, 1], 20, 0.05)
    assert (
        has(fit(y, model=wave, x=t, bounds=([0, 0.5, -4], [5, 9, 4])), Doubt.AMBIGUOUS).mean() > 0.7
    )
    assert not has(fit(y, model=wave, x=t, bounds=([0, 0.5, -2], [5, 3, 2])), Doubt.AMBIGUOUS).any()


def test_a_descent_that_a_rough_model_stops_is_no_success():
    def rough(t, height, rate, floor):
        return decay(t, height, rate, floor) + 1e-4 * np.sin(1e12 * (height + rate + floor) * t)

    _, y = decays(20)
    fits = fit(y, P0, model=rough, method="local")
    wrong = fits.cost > 1.1 * fit(y).cost
    assert wrong.sum() > 10 and not fits.success[wrong].any()
    assert has(fits, Doubt.NOT_CONVERGED)[wrong].all()
