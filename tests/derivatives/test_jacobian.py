"""`check_derivatives` for a function that returns residuals."""

import numpy as np
import pytest
from helpers import Spy
from scipy import optimize, sparse

import bgo

T = np.linspace(0, 40, 50)


def decay(p):
    return p[0] * np.exp(-p[1] * T) + 1e3 - (1e3 + 2 * np.exp(-T))


def decay_jac(p):
    return np.column_stack([np.exp(-p[1] * T), -p[0] * T * np.exp(-p[1] * T)])


@pytest.mark.parametrize("kind", [np.asarray, np.ndarray.tolist, sparse.csc_matrix])
def test_a_right_jacobian_passes_whatever_the_size_of_its_entries(kind):
    points = [[2, 1], [1e-3, 1e-3], [1e4, 0.5], [0.3, 3]]
    report = bgo.check_derivatives(decay, points, jac=lambda p: kind(decay_jac(p)))
    assert report.ok and not report.unchecked


def test_one_wrong_entry_is_named():
    def jac(p):
        slopes = decay_jac(p)
        slopes[3, 1] *= 1.001
        return sparse.csr_matrix(slopes)

    report = bgo.check_derivatives(decay, [2, 1], jac=jac, variable_names=["height", "rate"])
    (miss,) = report.wrong
    assert miss.entry == (3, 1) and miss.estimate == pytest.approx(decay_jac([2, 1])[3, 1])
    assert "jac[3, rate] is" in str(report)


def test_a_wrong_column_takes_one_line():
    report = bgo.check_derivatives(decay, [2, 0.1], jac=lambda p: decay_jac(p) * [1, -1])
    assert [miss.entry for miss in report.wrong] == [(i, 1) for i in range(1, 50)]
    assert str(report).count("\n") == 1 and "worst of 49" in str(report)


def test_many_variables_and_a_single_residual():
    def jac(x):
        return sparse.diags(2 * x + (np.arange(x.size) == 777))

    report = bgo.check_derivatives(lambda x: x * x, np.ones(2000), jac=jac)
    assert [miss.entry for miss in report.wrong] == [(777, 777)]
    assert bgo.check_derivatives(lambda x: [x @ x], [1, 2], jac=lambda x: 2 * x[None])


@pytest.mark.parametrize(
    ("x0", "bounds"),
    [
        (None, ([1, 2], [5, 6])),
        ([4, 3], [(1, 2), (5, 6)]),
        (None, [(1, 5), (2, 6)]),
        (None, optimize.Bounds([1, 2], [5, 6])),
        ([9, 9], (2, 5)),
        (None, (2, [5, 6])),
    ],
)
def test_bounds_as_pairs_or_as_sides(x0, bounds):
    fun = Spy(decay)
    report = bgo.check_derivatives(fun, x0, bounds=bounds, jac=lambda p: 2 * decay_jac(p))
    assert (np.array(fun.points) >= [1, 2]).all() and (np.array(fun.points) <= [5, 6]).all()
    assert 2 < report.wrong[0].x[0] <= 5 and not report.unchecked


def test_sides_are_not_taken_for_an_objective():
    with pytest.raises(ValueError, match="pairs"):
        bgo.check_derivatives(lambda x: x @ x, bounds=([0] * 3, [1] * 3), jac=lambda x: 2 * x)


def test_misuse_is_named():
    with pytest.raises(ValueError, match=r"\(50, 2\).*\(2, 50\)"):
        bgo.check_derivatives(decay, [2, 1], jac=lambda p: decay_jac(p).T)
    with pytest.raises(ValueError, match="residuals, which have no hess"):
        bgo.check_derivatives(decay, [2, 1], jac=decay_jac, hess=np.diag)


@pytest.mark.parametrize("summed", [False, True])
@pytest.mark.parametrize(
    ("centre", "width"), [(1.7e9, 30), (1.7e9, 0.01), (2459000.5, 0.05), (0.5, 1e-8)]
)
def test_a_narrow_peak_at_a_large_offset(centre, width, summed):
    t = centre + width * np.linspace(-8, 12, 100)

    def peak(p):
        return p[0] * np.exp(-0.5 * ((t - p[1]) / width) ** 2)

    def misfit(p):
        r = peak(p) - peak([5, centre]) + 0.1 * np.sin(np.arange(100))
        return 0.5 * r @ r if summed else r

    def slopes(p, slip):
        columns = np.column_stack([peak(p) / p[0], slip * peak(p) * (t - p[1]) / width**2])
        r = peak(p) - peak([5, centre]) + 0.1 * np.sin(np.arange(100))
        return r @ columns if summed else columns

    x = [4, centre + 0.3 * width]
    right = bgo.check_derivatives(misfit, x, jac=lambda p: slopes(p, 1))
    assert right.ok and not right.unchecked
    wrong = bgo.check_derivatives(misfit, x, jac=lambda p: slopes(p, 1.05)).wrong
    assert {miss.entry[-1] for miss in wrong} == {1}
