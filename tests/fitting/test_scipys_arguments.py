"""A call that was written for SciPy's fitters gives its fit here."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import optimize, sparse

from bgo import curve_fit, least_squares

T = np.linspace(0, 4, 30)
Y = 2.5 * np.exp(-0.4 * T) + 0.05 * np.random.default_rng(0).normal(size=T.size)
SPOILT = np.where(np.arange(T.size) % 7 == 3, 4.0, Y)
QUICK = {"rng": 0, "patience": 10}


def decay(t, height, rate):
    return height * np.exp(-rate * t)


def decay_jac(t, height, rate):
    return np.stack([np.exp(-rate * t), -height * t * np.exp(-rate * t)], axis=-1)


def misfit(p, data=Y):
    return decay(T, *p) - data


def cube_root(z):
    root = np.cbrt(1 + z)
    return np.array([3 * (root - 1), root**-2, -2 / 3 * root**-5])


def cauchy(z):
    return np.array([np.log1p(z), 1 / (1 + z), -1 / (1 + z) ** 2])


BEST = optimize.curve_fit(decay, T, Y)[0]


@pytest.mark.parametrize(
    "given",
    [
        {"method": "trf", "ftol": 1e-2, "xtol": 0, "x_scale": "jac", "max_nfev": np.inf},
        {"method": "dogbox", "x_scale": [1, 0.1], "diff_step": 1e-3, "tr_solver": "exact"},
        {"method": "lm", "diff_step": [1e-3, 1e-4], "tr_options": {"regularize": False}},
        {"jac_sparsity": sparse.csr_matrix(np.ones((30, 2))), "tr_solver": "lsmr"},
    ],
)
def test_hints_and_methods_give_the_default_search(given):
    plain, result = (
        least_squares(misfit, [2, 1], **QUICK),
        least_squares(misfit, [2, 1], **given, **QUICK),
    )
    assert np.array_equal(result.x, plain.x) and result.nfev == plain.nfev
    assert result.success and result.x == pytest.approx(BEST, rel=1e-5)


def test_minpacks_defaults_and_a_transposed_jacobian():
    given = {"maxfev": 0, "gtol": 0.0, "epsfcn": 0.0, "factor": 100, "diag": [1, 1], "col_deriv": 1}
    popt, _ = curve_fit(decay, T, Y, jac=lambda *p: decay_jac(*p).T, method="lm", **given, **QUICK)
    assert popt == pytest.approx(BEST, rel=1e-5)


@pytest.mark.parametrize("jac", [None, decay_jac])
@pytest.mark.parametrize(
    ("size", "given"), [(1e-9, QUICK), (1e6, QUICK), (1e6, {"method": "local"})]
)
def test_gtol_neither_fails_a_fit_nor_ends_its_search_at_the_start(size, given, jac):
    popt, _ = curve_fit(decay, T, size * Y, [2 * size, 1], jac=jac, gtol=1e-8, **given)
    assert popt == pytest.approx(BEST * [size, 1], rel=1e-5, abs=0)


def test_a_gtol_within_reach_is_met_and_a_loose_one_shortens_a_descent():
    def descend(gtol):
        return least_squares(misfit, [2, 1], lambda p: decay_jac(T, *p), method="local", gtol=gtol)

    loose, tight = descend(0.1), descend(1e-12)
    assert tight.norm_pg <= 1e-12 < loose.norm_pg <= 0.1 and loose.nfev < tight.nfev


def test_verbose_prints_the_result_and_then_the_progress(capsys):
    printed = []
    for verbose in range(3):
        result = least_squares(misfit, [2, 1], method="local", verbose=verbose, rng=0)
        printed.append(capsys.readouterr().out)
    assert printed[:2] == ["", f"{result}\n"]
    assert printed[2].endswith(printed[1]) and "f evals" in printed[2]


def test_a_function_as_loss_agrees_with_scipys():
    given = {"args": (SPOILT,), "loss": cube_root, "f_scale": 0.1}
    theirs = optimize.least_squares(misfit, [2, 1], ftol=1e-14, xtol=1e-14, **given)
    with ThreadPoolExecutor(2) as pool:
        ours = least_squares(misfit, [2, 1], workers=pool, **given, **QUICK)
    assert ours.x == pytest.approx(theirs.x, rel=1e-5) and ours.cost == pytest.approx(theirs.cost)
    assert ours.jac == pytest.approx(theirs.jac, abs=1e-3)


def test_a_checkpoint_knows_a_function_as_loss_by_its_values(tmp_path):
    calls = []

    def fit(loss):
        counted = lambda p: calls.append(p) or misfit(p, SPOILT)  # noqa: E731
        return least_squares(counted, [2, 1], loss=loss, checkpoint=tmp_path / "fit.db", **QUICK)

    first, paid = fit(cauchy), len(calls)
    assert np.array_equal(fit(lambda z: cauchy(z)).x, first.x) and len(calls) == paid
    with pytest.raises(ValueError, match="another problem"):
        fit(cube_root)
