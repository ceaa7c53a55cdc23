"""A right fit is silent, and one that may well be wrong is not."""

import datetime
import math
import threading
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from scipy.optimize import OptimizeWarning

from bgo import curve_fit, least_squares
from bgo.model.accuracy import Noise

X = np.linspace(4990, 5030, 50)
NOISE = np.random.default_rng(0).normal(size=X.size)
Y = 80 * np.exp(-0.5 * ((X - 5007) / 3) ** 2) + NOISE
START = [70, 5006, 2]
QUICK = {"rng": 0, "max_evals": 400}  # spent whole, so that far points are tried


def bell(x, height, centre, width):
    return height * np.exp(-0.5 * ((x - centre) / width) ** 2)


BEST = optimize.curve_fit(bell, X, Y, START)


class Mine(ValueError):
    pass


def refusing(error):
    def model(x, height, centre, width):
        if not 1 < width < 5:
            raise error("out of range")
        return bell(x, height, centre, width)

    return model


@pytest.mark.parametrize("error", [ValueError, np.linalg.LinAlgError])
def test_a_domain_error_fails_a_point_of_the_search_but_not_the_start(error):
    popt, _, info, *_ = curve_fit(refusing(error), X, Y, START, full_output=True, **QUICK)
    assert popt == pytest.approx(BEST[0], rel=1e-5) and info["result"].nfail
    with pytest.raises(error, match="out of range"):
        curve_fit(refusing(error), X, Y, [70, 5006, 9], **QUICK)


def test_the_users_own_error_ends_the_fit():
    with pytest.raises(Mine):
        curve_fit(refusing(Mine), X, Y, START, **QUICK)


def test_an_error_at_every_point_is_raised_as_it_is():
    with pytest.raises(ValueError, match=r"math domain error|expected a") as caught:
        least_squares(lambda p: [math.sqrt(p[0])], bounds=([-2], [-1]), max_nfev=20, rng=0)
    assert not caught.value.bgo_result.success


def test_the_models_warnings_are_shown_at_the_start_and_from_other_threads_only():
    def grumbling(x, *p):
        warnings.warn(f"at {np.array(p)}", stacklevel=1)
        if len(calls) == 5:
            other = threading.Thread(target=warnings.warn, args=["elsewhere"])
            other.start()
            other.join()
        calls.append(p)
        return bell(x, *p)

    calls = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        filters = list(warnings.filters)
        curve_fit(grumbling, X, Y, START, **QUICK)
        assert warnings.filters == filters
    assert {str(each.message) for each in caught} == {f"at {np.array(START, float)}", "elsewhere"}


def test_an_idle_parameter_gets_one_warning():
    with pytest.warns(OptimizeWarning, match="does not depend on spare") as caught:
        curve_fit(lambda x, a, m, s, spare: bell(x, a, m, s), X, Y, [*START, 1], rng=0)
    assert len(caught) == 1


@pytest.mark.parametrize("table", [False, True])
def test_a_float32_column_gives_what_its_array_gives(table):
    x = pd.Series(X, dtype="f4")
    model = (lambda d, *p: bell(d["x"], *p)) if table else bell
    fit = curve_fit(model, pd.DataFrame({"x": x}) if table else x, Y, START, method="local")
    assert all(map(np.array_equal, fit, curve_fit(bell, x.to_numpy(), Y, START, method="local")))


DAYS = np.arange(50).astype("m8[D]")
DATES = np.datetime64("2024-01-01") + DAYS


@pytest.mark.parametrize(
    "x", [DAYS, DATES, pd.Series(DAYS), pd.Series(DATES), pd.Index(DATES), DATES.tolist()]
)
@pytest.mark.parametrize("model", [lambda t, a, k: a * np.exp(k * t), lambda t, a, k: a * k * t])
def test_dates_and_durations_are_named(model, x):
    with pytest.raises(TypeError, match=r"dates or durations.*timedelta64"):
        curve_fit(model, x, Y, [1, 0.1])


def test_a_model_may_read_dates_itself():
    line = lambda t, a: a * (t - datetime.datetime(2024, 1, 1)).dt.days  # noqa: E731
    popt, _ = curve_fit(line, pd.Series(DATES), 2 * np.arange(50), method="local")
    assert popt == pytest.approx([2])


def wave(t, height, period, phase):
    return height * np.sin(2 * np.pi * t / period + phase)


def test_xdata_far_from_zero_are_named_with_what_to_subtract():
    t = np.linspace(2454290, 2454310, 50)
    y = wave(t, 3, 7, 1) + 0.1 * NOISE
    with pytest.warns(OptimizeWarning, match=r"xdata is far from zero.*Subtract 2454300 "):
        curve_fit(wave, t, y, [3, 7, 1], method="local")
    curve_fit(wave, t - 2454300, y, [3, 7, 1], method="local")  # a warning would be an error


def test_xdata_far_from_zero_are_no_fault_if_the_model_has_a_centre_or_is_linear():
    popt, _ = curve_fit(bell, X + 1e6, Y, np.add(START, [0, 1e6, 0]), method="local")
    assert popt - [0, 1e6, 0] == pytest.approx(BEST[0], rel=1e-4)
    popt, _ = curve_fit(lambda x, a, b: a * x + b, X + 1e6, 2 * X + NOISE, method="local")
    assert popt[0] == pytest.approx(2, rel=0.02)


@pytest.mark.parametrize("missed", [True, False])
def test_a_fit_that_was_reached_once_is_doubted_if_it_leaves_a_pattern(missed):
    y = Y + missed * bell(X, 30, 5022, 3)
    given = {"method": "multistart", "max_evals": 100, "rng": 0}
    result = least_squares(lambda p: bell(X, *p) - y, START, **given)
    assert result.success and result.minima[0].hits == 1
    assert any("hold a pattern" in text for text in result.cautions) == missed


@pytest.mark.parametrize("seed", range(3))
def test_a_wave_against_unix_time_is_not_noisy_and_has_the_errors_of_centred_data(seed):
    rng = np.random.default_rng(seed)
    t, period = 600.0 * np.arange(100), rng.uniform(2e4, 4e4)
    y = wave(t, 1.2, period, 1) + 0.1 * rng.normal(size=t.size)
    best, covariance = optimize.curve_fit(wave, t, y, [1.2, period, 1])
    start = [1, best[1], (best[2] - 2 * np.pi * 1.7e9 / best[1]) % (2 * np.pi)]
    with pytest.warns(OptimizeWarning) as caught:
        popt, pcov = curve_fit(wave, t + 1.7e9, y, start, max_evals=4000, rng=seed)
    assert not any("noisy" in str(each.message) for each in caught)
    assert np.abs(popt[:2]) == pytest.approx(best[:2], rel=1e-4)
    assert pcov.diagonal()[:2] == pytest.approx(covariance.diagonal()[:2], rel=0.1)


def test_noise_at_a_high_sum_of_squares_does_not_speak_for_a_low_one():
    noise = Noise(squares=True)
    noise.add(1.0, 0.0)
    noise.add(1e6, 1e5)
    assert noise.level(1.0) == 0 and noise.level(1e6) == 1e5
    noise = Noise(squares=True)
    noise.add(1e6, 1e5)
    assert not noise.is_known_at(1.0) and noise.level(1.0) == pytest.approx(100)


@pytest.mark.parametrize("seed", range(3))
def test_years_are_not_blamed_for_another_caution(seed):
    def trend(year, level, slope, more, knee):
        return level + slope * year + more * np.maximum(year - knee, 0)

    years = np.arange(1950.0, 2020)
    y = trend(years, -20, 0.01, 0.03, 1985) + np.random.default_rng(seed).normal(0, 0.1, 70)
    box = [-99, -1, -1, 1950], [99, 1, 1, 1975]
    with pytest.warns(OptimizeWarning) as caught:
        curve_fit(trend, years, y + 0.3 * np.sin(years / 3), [0, 0, 0.01, 1970], bounds=box, rng=0)
    assert not any("ill-conditioned" in str(each.message) for each in caught)
