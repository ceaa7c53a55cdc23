"""Complex ydata are two residuals a point."""

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import linalg, optimize

import bgo

W = np.geomspace(1, 1e5, 30)
TRUE = (20.0, 300.0, 2e-5)
BOUNDS = {"series": (0, 1e4), "transfer": (0, 1e4), "capacity": (1e-9, 1e-2)}
SIGMA = np.linspace(1, 3, W.size)
COVARIANCE = np.outer(SIGMA, SIGMA) * 0.2 ** np.abs(np.subtract.outer(*[np.arange(W.size)] * 2))


def circuit(w, series, transfer, capacity):
    return series + transfer / (1 + 1j * w * transfer * capacity)


def slopes(w, series, transfer, capacity):
    d = (1 + 1j * w * transfer * capacity) ** -2
    return np.column_stack([np.ones(w.size), d, -1j * w * transfer**2 * d])


def joined(z):
    return np.concatenate([z.real, z.imag])


Z = circuit(W, *TRUE) + SIGMA * (np.random.default_rng(0).normal(size=(W.size, 2)) @ [1, 1j])


@pytest.mark.parametrize(
    ("sigma", "of_both"),
    [
        (None, None),
        (1 + 2j, np.repeat([1.0, 2.0], W.size)),
        (SIGMA, np.tile(SIGMA, 2)),
        (SIGMA + 2j * SIGMA, np.append(SIGMA, 2 * SIGMA)),
        (COVARIANCE, linalg.block_diag(COVARIANCE, COVARIANCE)),
    ],
)
@pytest.mark.parametrize("keywords", [{}, {"jac": slopes}, {"vectorized": True}], ids="".join)
def test_the_fit_is_scipys_of_the_joined_parts(sigma, of_both, keywords):
    popt, pcov = bgo.curve_fit(circuit, W, Z, sigma=sigma, bounds=BOUNDS, rng=0, **keywords)
    theirs = optimize.curve_fit(lambda w, *p: joined(circuit(w, *p)), W, joined(Z), TRUE, of_both)
    np.testing.assert_allclose(popt, theirs[0], rtol=1e-5)
    np.testing.assert_allclose(pcov.diagonal(), theirs[1].diagonal(), rtol=1e-3)


def test_curves_and_bands_are_those_of_each_part():
    fit = bgo.fit(circuit, W, Z, sigma=SIGMA, bounds=BOUNDS, rng=0)
    real = bgo.fit(
        lambda w, *p: joined(circuit(W, *p)),
        np.arange(60),
        joined(Z),
        TRUE,
        sigma=np.tile(SIGMA, 2),
    )
    assert fit.dof == 2 * W.size - 3 and fit.aic == pytest.approx(real.aic)
    mean = np.average(Z, weights=SIGMA**-2)
    assert fit.r_squared == pytest.approx(1 - fit.chi2 / np.sum(np.abs((Z - mean) / SIGMA) ** 2))
    np.testing.assert_allclose(fit.predict(W), circuit(W, *fit.x))
    for new_data in (False, True):
        ours, theirs = fit.band(W, new_data=new_data), real.band(np.arange(60), new_data=new_data)
        np.testing.assert_allclose([joined(edge) for edge in ours], theirs, atol=1e-3)
    plain = bgo.confidence_band(circuit, W, fit.x, fit.covariance, dof=fit.dof)
    np.testing.assert_allclose(plain, fit.band(W))
    assert isinstance(fit.band(5.0, new_data=True)[0], complex)


@pytest.mark.parametrize("gap", [complex(np.nan, 1), complex(1, np.nan), np.ma.masked])
def test_a_point_that_lacks_either_part_is_left_out(gap):
    z = np.ma.array(Z, copy=True)
    z[3] = gap
    keywords = {"bounds": BOUNDS, "rng": 0}
    with pytest.raises(ValueError, match=r"ydata\[3\] is NaN"):
        bgo.fit(circuit, W, z, **keywords)
    fit = bgo.fit(circuit, W, z, sigma=SIGMA, nan_policy="omit", **keywords)
    w, y, sigma = (np.delete(each, 3) for each in (W, Z, SIGMA))
    plain = bgo.fit(circuit, pd.Series(w), pd.Series(y), sigma=sigma, **keywords)
    np.testing.assert_allclose(fit.x, plain.x, rtol=1e-6)


def test_a_checkpoint_replays_and_notices_other_imaginary_parts(tmp_path):
    calls = []

    def model(w, series, transfer, capacity):
        calls.append(series)
        return circuit(w, series, transfer, capacity)

    keywords = {"bounds": BOUNDS, "rng": 0, "checkpoint": tmp_path / "z", "intervals": 0.9}
    first, count = bgo.fit(model, W, Z, **keywords), len(calls)
    assert np.array_equal(bgo.fit(model, W, Z, **keywords).intervals, first.intervals)
    assert len(calls) == count
    with pytest.warns(Warning, match="other args or data"):
        bgo.fit(model, W, Z.conj(), **keywords)


@pytest.mark.parametrize(
    ("y", "sigma", "cause"),
    [
        (Z.real, None, "the model's value is complex, but ydata is real"),
        (Z.real, 1j, "sigma is complex, but ydata is real"),
        (Z, "poisson", "needs counts"),
        (Z, COVARIANCE + 0j, "must be real"),
        (Z, SIGMA + 0j, r"sigma\[0\] is 0"),
        (Z[:-1], None, "ydata has 29 values"),
    ],
)
def test_what_does_not_match_is_refused(y, sigma, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        bgo.fit(circuit, W, y, TRUE, sigma=sigma)


def test_both_parts_are_drawn():
    matplotlib.use("agg")
    ax = bgo.fit(circuit, W, Z, sigma=50 * SIGMA, bounds=BOUNDS, rng=0).plot()
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert labels == ["real part", "imaginary part", "fit", "95 % band"]
    real, imaginary, *curves = ax.lines[:4]
    assert np.array_equal(real.get_ydata() + 1j * imaginary.get_ydata(), Z)
    drawn = curves[0].get_ydata() + 1j * curves[1].get_ydata()
    assert np.abs(drawn - circuit(curves[0].get_xdata(), *TRUE)).max() < 3
    assert ax.get_xscale() == "log"
    bars = [np.ptp(bar[:, 1]) / 2 for bar in ax.containers[1].lines[2][0].get_segments()]
    np.testing.assert_allclose(bars, SIGMA, rtol=0.2)
    pyplot.close("all")
