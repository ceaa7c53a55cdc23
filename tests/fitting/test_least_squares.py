"""`bgo.least_squares`, against SciPy's and against answers known in closed form."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import Spy
from scipy import optimize, sparse

from bgo import least_squares

T = np.linspace(0, 4, 30)
Y = 2.5 * np.exp(-0.4 * T) + 0.05 * np.random.default_rng(0).normal(size=T.size)
BOUNDS = ([0, 0.01], [10, 5])


def decay(p, y=Y, *, shift=0.0):
    return p[0] * np.exp(-p[1] * T) + shift - y


def decay_jac(p, y=Y, *, shift=0.0):
    return np.column_stack([np.exp(-p[1] * T), -p[0] * T * np.exp(-p[1] * T)])


def by_scipy(*args, **keywords):
    return optimize.least_squares(*args, xtol=1e-15, ftol=1e-15, gtol=1e-15, **keywords)


@pytest.mark.parametrize("jac", [decay_jac, None])
@pytest.mark.parametrize("loss", ["linear", "soft_l1", "huber", "cauchy", "arctan"])
def test_the_result_agrees_with_scipys(loss, jac):
    y = Y + 2.0 * (np.arange(T.size) % 9 == 4)
    given = {"loss": loss, "f_scale": 0.2, "args": [y], "kwargs": {"shift": 0.1}}
    theirs = by_scipy(decay, [2, 0.5], decay_jac, BOUNDS, **given)
    ours = least_squares(decay, None, jac, BOUNDS, rng=0, **given)
    assert ours.success and ours.cost == pytest.approx(theirs.cost, rel=1e-9)
    for name in ("x", "fun", "jac", "grad", "optimality", "active_mask"):
        assert ours[name] == pytest.approx(theirs[name], abs=1e-4), name
    assert ours.minima[0].fun == pytest.approx(ours.cost)
    assert np.array_equal(pickle.loads(pickle.dumps(ours)).fun, ours.fun)


def test_the_global_fit_is_found_where_a_descent_misses_it():
    wave = lambda p: p[0] * np.sin(p[1] * T) - 2 * np.sin(7 * T)  # noqa: E731
    box = ([0.1, 0.1], [5, 12])
    assert least_squares(wave, [1, 1], bounds=box, method="local").cost > 10
    assert least_squares(wave, [1, 1], bounds=box, rng=0).x == pytest.approx([2, 7])


@pytest.mark.parametrize(
    "bounds", [(0, 10), (0, [10, 5]), optimize.Bounds(0, np.inf), np.array(BOUNDS), None]
)
@pytest.mark.parametrize("jac", ["2-point", "3-point", "cs"])
def test_scipys_forms_of_bounds_and_jac(bounds, jac):
    result = least_squares(decay, [1, 1], jac, bounds, "local")
    assert result.x == pytest.approx(by_scipy(decay, [1, 1]).x, rel=1e-6)


def test_one_variable_and_one_residual_may_be_numbers():
    result = least_squares(lambda x: x[0] ** 2 - 2, 1.0, lambda x: 2 * x, (0, 3), rng=0)
    assert result.x == pytest.approx([2**0.5]) and result.jac.shape == (1, 1)


def test_active_bounds_and_fixed_variables():
    shifted = lambda x: x - [-1, 0.5, 3, 0]  # noqa: E731
    result = least_squares(shifted, bounds=([0, 0, 0, 2], [1, 1, 1, 2]), rng=0)
    assert result.active_mask.tolist() == [-1, 0, 1, -1]
    assert result.grad[:3] == pytest.approx([1, 0, -2], abs=1e-6) and result.optimality < 1e-6


@pytest.mark.parametrize("loss", ["linear", "cauchy"])
def test_a_sparse_jacobian_stays_sparse(loss):
    result = least_squares(
        lambda x: x**3 - 8,
        np.ones(300),
        lambda x: sparse.diags(3 * x * x),
        method="local",
        loss=loss,
    )
    assert result.x == pytest.approx(2) and sparse.issparse(result.jac)
    assert result.jac.diagonal() == pytest.approx(12)


@pytest.mark.parametrize("jac", [decay_jac, None])
@pytest.mark.parametrize("method", ["auto", "local"])
def test_the_budget_holds_and_the_jacobian_belongs_to_x(method, jac):
    for budget in (1, 2, 3, 4, 7, 12, 25, 60):
        fun, slopes = Spy(decay), jac and Spy(jac)
        result = least_squares(fun, [1, 1], slopes, BOUNDS, method, max_nfev=budget, rng=0)
        assert result.nfev == len(fun.points) <= budget
        assert np.array_equal(result.fun, decay(result.x))
        assert jac is None or (result.njev == len(slopes.points) and result.jac is not None)
        if result.jac is None:
            assert result.grad is None and result.nfev > budget - 4
        else:
            assert result.jac == pytest.approx(decay_jac(result.x), abs=1e-5)
            assert result.grad == pytest.approx(result.jac.T @ result.fun)


def test_a_global_search_leaves_room_for_the_jacobian():
    for seed in range(10):
        fun = Spy(decay)
        result = least_squares(fun, bounds=BOUNDS, max_nfev=80, rng=seed)
        assert 76 <= result.nfev == len(fun.points) <= 80
        assert result.jac == pytest.approx(decay_jac(result.x), abs=1e-5)


def test_a_run_that_ends_at_its_target_has_a_jacobian():
    fun = Spy(decay)
    result = least_squares(fun, bounds=BOUNDS, target=5.0, history=True, rng=0)
    assert result.cost <= 5.0 and result.nfev == len(fun.points) == len(result.history)
    assert result.jac == pytest.approx(decay_jac(result.x), abs=1e-5)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_differences_follow_each_size_and_stay_in_the_box(dtype):
    """Tiny, huge on a bound, zero by chance, beside a failure, and fixed."""
    lower, upper = np.array([0, 0, -1, 0, 3.0]), np.array([1, 1e9, 1, 1, 3.0])

    def fun(x):
        assert x.dtype == dtype and ((lower <= x) & (x <= upper)).all()
        a, b, c, d, _ = x.astype(float)
        return [np.log(a / 1e-14), np.sqrt(b / 1e9), 1 + c, np.nan if d > 0.5 else d * d]

    # The first start fails, and makes no variable look small. The second meets the target.
    given = {"bounds": (lower, upper), "method": "local", "target": 9, "dtype": dtype}
    starts = [[1, 1e9, 1, 1, 3], [1e-14, 1e9, 1e-17, 0.5, 3]]
    result = least_squares(fun, starts, batch_size=2, **given)
    assert result.jac.diagonal() == pytest.approx([1e14, 0.5e-9, 1, 1], rel=1e-3)
    assert np.isnan(result.jac[:, 4]).all()
    result = least_squares(fun, starts[1], **given)
    assert result.jac.diagonal() == pytest.approx([1e14, 0.5e-9, 1, 1], rel=1e-3)
    for budget in (4, 5):
        assert least_squares(fun, starts[1], max_nfev=budget, **given).jac is None


def test_who_evaluates_changes_nothing():
    def rows(p, y, *, shift):
        return p[:, :1] * np.exp(-p[:, 1:] * T) + shift - y

    given = {"bounds": BOUNDS, "args": (Y,), "kwargs": {"shift": 0.1}, "batch_size": 2, "rng": 0}
    alone = least_squares(decay, target=0.5, **given)
    with ThreadPoolExecutor(2) as pool:
        pooled = least_squares(decay, target=0.5, workers=pool, **given)
    for other in (pooled, least_squares(rows, target=0.5, vectorized=True, **given)):
        assert other.nfev == alone.nfev and other.jac == pytest.approx(alone.jac)


def test_a_callback_gets_x_or_the_result():
    points, results = [], []
    least_squares(decay, [1, 1], method="local", callback=lambda x: points.append(x))
    least_squares(decay, [1, 1], method="local", callback=results.append)
    assert [0.5 * decay(x) @ decay(x) for x in points] == pytest.approx([r.cost for r in results])


def test_pairs_for_two_variables_are_noticed():
    for x0 in (None, [4, 0.5]):
        with pytest.warns(UserWarning, match="transpose") as caught:
            least_squares(decay, x0, bounds=[(0, 5), (0.1, 10)], max_nfev=1)
        assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"method": "bfgs"}, "method='local'"),
        ({"ftol": "tight"}, "ftol must be a real number"),
        ({"x_scale": "auto"}, "x_scale must be 'jac' or positive"),
        ({"x_scale": [1, 0]}, "x_scale must be 'jac' or positive"),
        ({"x_scale": [1, 1, 1]}, r"x_scale.*\(2,\)"),
        ({"diff_step": [1e-3] * 3}, r"diff_step.*\(2,\)"),
        ({"verbose": 3}, "verbose must be 0, 1 or 2"),
        ({"jac_sparsity": np.ones((2, 30))}, "jac_sparsity.*column for each"),
        ({"tr_solver": "best"}, "tr_solver.*'lsmr'"),
        ({"tr_options": 3}, "tr_options must be a dict"),
        ({"hess": decay_jac}, "hess belongs to bgo.minimize"),
        ({"seed": 0}, "rng"),
        ({"nosie": 0}, "'noise'"),
        ({"loss": "hubber"}, "'huber'"),
        ({"loss": np.log1p}, r"loss must return shape \(3, 30\)"),
        ({"loss": lambda z: [1 / z, -1 / z**2, 0 * z]}, "loss must not fall"),
        ({"f_scale": 0}, "f_scale"),
        ({"jac": "2point"}, "'2-point'"),
        ({"jac": True}, "jac must be callable"),
        ({"jac": lambda p: decay_jac(p).T}, r"\(30, 2\).*\(2, 30\)"),
        ({"max_nfev": 0}, "max_nfev"),
        ({"max_nfev": 5, "max_evals": 6}, "same limit"),
        ({"x0": None, "bounds": (0, 1)}, "number of variables is unknown"),
        ({"x0": [1, 1, 1]}, "x0 has 3 entries, but bounds has 2"),
        ({"bounds": ([0, 0], [1, 1, 1])}, "2 lower bounds but 3 upper"),
        ({"bounds": [(0, 1)] * 3}, "transpose"),
        ({"bounds": [(0, 1)] * 2}, "transpose"),
        ({"bounds": [(0, 10), (0, 5)]}, "lower > upper.*transpose"),
        ({"fun": lambda p: decay(p)[: 30 if p[0] == 1 else 29]}, "(?=.*30)(?=.*29)"),
        ({"fun": lambda p: decay(p) * 1j}, "complex"),
    ],
)
def test_misuse_is_named(change, words):
    with pytest.raises((TypeError, ValueError), match=words):
        least_squares(**{"fun": decay, "x0": [1, 1], "bounds": BOUNDS, "rng": 0} | change)
