"""A journal whose problem has changed, or whose function was out of order."""

import dataclasses
import datetime as dt
import enum
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import BOX, A, Spy, well, well_hess, well_jac
from scipy import sparse

import bgo
from bgo.journal.digest import digests


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.db"


def shifted(path, shift, **keywords):
    fun = Spy(lambda x, shift: well(x - shift))
    keywords = {"bounds": BOX, "max_evals": 20, "rng": 0, "checkpoint": path} | keywords
    return bgo.minimize(fun, args=(shift,), **keywords), len(fun.values)


def about_the_journal(result):
    return [caution for caution in result.cautions if "journal" in caution]


def test_an_unchanged_script_pays_nothing_and_is_told_so(path):
    first, _ = shifted(path, np.ones(2), name="a")
    second, calls = shifted(path, np.ones(2), name="a")
    assert calls == 0 and second.cautions == first.cautions
    assert second.message == f"{first.message}; every evaluation came from the journal"
    assert "journal" not in shifted(path, np.ones(2), max_evals=21)[0].message


@pytest.mark.parametrize(
    ("change", "words"), [({"shift": 1.0}, "other args"), ({"name": "b"}, "name 'a', not 'b'")]
)
def test_other_args_or_another_name_give_a_warning_and_a_caution(path, change, words):
    same = {"shift": 0.0, "name": "a"}
    shifted(path, **same)
    with pytest.warns(RuntimeWarning, match=words) as caught:
        result, _ = shifted(path, **same | change)
    assert about_the_journal(result) == [str(caught[0].message)] and caught[0].filename == __file__
    assert not about_the_journal(shifted(path, **same)[0])
    with pytest.warns(RuntimeWarning, match=words):
        shifted(path, **same | change, max_evals=25)
    with pytest.warns(RuntimeWarning, match="another problem"):  # it now holds values of both
        shifted(path, **same)


def test_a_journal_of_format_1_keeps_its_name_when_it_is_added_to(path):
    shutil.copy(Path(__file__).parents[1] / "fixtures/journal_v1.sqlite", path)
    budget = bgo.read_journal(path).nfev + 2
    for _ in range(2):
        with pytest.warns(RuntimeWarning) as caught:
            shifted(path, 0, bounds=[(-2, 2)] * 3, name="new", max_evals=budget)
        assert "name 'W3', not 'new'" in str(caught[0].message)
    assert bgo.read_journal(path).nfev == budget


@dataclasses.dataclass
class Settings:
    rate: float
    calls: int = dataclasses.field(default=0, compare=False)


def cycle():
    items = [1]
    items.append(items)
    return items


class Unreadable(list):
    def __iter__(self):
        raise RuntimeError


def masked_table(hidden, shown):
    return np.ma.array([(1, hidden), (2, shown)], mask=[(0, 1), (0, 0)], dtype="i4,f8")


Mode, Flags = enum.Enum("Mode", "fast exact"), enum.Flag("Flags", "a b")
GRID = np.arange(6.0).reshape(2, 3)
SAME = [
    ({"a": 1, "b": {2, "c"}}, {"b": {"c", 2}, "a": 1}),
    ([1, 2.5, np.nan], (1.0, np.float32(2.5), -np.nan)),
    (GRID, np.asfortranarray(GRID).astype(">f4")),
    (np.array([np.nan]), -np.array([np.nan])),
    (np.array(["a", object()], object), np.array(["a", object()], object)),
    (np.ma.masked_array([1, 2], [0, 1]), np.ma.masked_array([1, 3], [0, 1])),
    (sparse.csr_matrix(GRID), sparse.csc_matrix(GRID)),
    (
        [object(), lambda: 1, np.random.default_rng()],
        [object(), lambda: 2, np.random.default_rng()],
    ),
    (Settings(1, 0), Settings(1, 5)),
    (cycle(), cycle()),
    (masked_table(1, 2), masked_table(5, 2)),
    (masked_table(1, 2)[0], masked_table(5, 2)[0]),
    (Unreadable(), Unreadable()),
    (Mode.fast, enum.Enum("Mode", "exact fast").fast),
    (np.array(["2020", "NaT"], "<M8[D]"), np.array(["2020", "NaT"], ">M8[D]")),
]
DIFFERENT = [
    (1.0, 1 + 2**-52),
    (10**5000, 10**5000 + 1),
    ("1", 1),
    (["ab", "c"], ["a", "bc"]),
    ({"a": 1, "b": 2}, {"a": 2, "b": 1}),
    (GRID, GRID.reshape(3, 2)),
    (np.zeros(10**5), np.r_[np.zeros(10**5 - 1), 1e-300]),
    (np.array([1j]), np.array([2j])),
    (np.array([(1, "a")], "i1,U1"), np.array([(1, "b")], "i1,U1")),
    (np.array(["2020"], "M8[D]"), np.array(["2021"], "M8[D]")),
    (np.ones(1, np.longdouble)[0], np.zeros(1, np.longdouble)[0]),
    (np.ma.masked_array([1, 1], [0, 1]), np.ma.masked_array([1, 1], [1, 0])),
    (sparse.csr_matrix(GRID), sparse.csr_matrix(2 * GRID)),
    ([object(), Settings(1)], [object(), Settings(2)]),
    (Path("a.csv"), Path("b.csv")),
    (masked_table(1, 2), masked_table(1, 3)),
    (masked_table(1, 2)[1], masked_table(1, 3)[1]),
    ([Unreadable(), 1], [Unreadable(), 2]),
    (np.zeros(1, [("a", "f8")]), np.zeros(1, [("b", "f8")])),
    (dt.date(2020, 1, 1), dt.date(2020, 1, 2)),
    (dt.datetime(2020, 1, 1), dt.datetime(2020, 1, 1, tzinfo=dt.UTC)),
    (dt.time(1), dt.time(2)),
    (dt.timedelta(1), dt.timedelta(1, 0, 1)),
    (np.datetime64("2020-01-01"), np.datetime64("2020-01-02")),
    (np.timedelta64(1, "ns"), np.timedelta64(1, "Y")),
    (np.array([1], "m8[s]"), np.array([1], "m8[h]")),
    (Mode.fast, Mode.exact),
    (Flags(0), Flags.a | Flags.b),
    (bytearray(b"a"), bytearray(b"b")),
    (slice(3), slice(5)),
]


@pytest.mark.parametrize("k", range(len(SAME + DIFFERENT)))
def test_a_fingerprint_follows_the_values_and_nothing_else(k):
    one, other = (digests((data,)) for data in (SAME + DIFFERENT)[k])
    assert (one == other) == (k < len(SAME))


def test_a_fingerprint_reads_data_frames():
    pandas = pytest.importorskip("pandas")
    frames = [pandas.DataFrame({"t": [1.0, last], "kind": ["a", "b"]}) for last in (2, 2, 3)]
    first, same, other = (digests((frame, frame.t)) for frame in frames)
    assert first == same != other


def test_a_fingerprint_reads_the_labels_and_dates_of_pandas():
    pd = pytest.importorskip("pandas")

    def marks():
        data = []
        for k in (1, 2):
            day = pd.Timestamp(2020, 1, k)
            data += [pd.Series([0.0], [k]), pd.Series([0.0], name=k), pd.DataFrame({k: [0.0]})]
            data += [pd.DataFrame({"y": [0.0]}, [day]), pd.DataFrame({"t": [day], "y": [0.0]})]
            data += [
                pd.Series([day.tz_localize("UTC"), pd.NaT]),
                pd.Series([k, None], dtype="Int8"),
            ]
            data += [pd.Series([0.0], pd.MultiIndex.from_tuples([("a", k)])), pd.Timedelta(k)]
            data += [pd.period_range(day, periods=2), pd.interval_range(0, k, 1), pd.Timestamp(k)]
        return [digests((item,)) for item in data]

    first = marks()
    assert first == marks() and len(set(first)) == len(first)


def test_a_fingerprint_is_the_same_in_another_process():
    script = """
from bgo.journal.digest import digests
print(digests((set("abcdefg"), object())))
assert "pandas" not in __import__("sys").modules
"""
    root, environment = Path(bgo.__file__).parents[1], os.environ | {"PYTHONHASHSEED": "7"}
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=root, env=environment)
    assert printed.decode().strip() == str(digests((set("abcdefg"), object())))


def until(count):
    """`well`, for so many calls."""
    left = iter(range(count))
    return lambda x: np.nan if next(left, None) is None else well(x)


@pytest.mark.parametrize("asynchronous", [False, True])
@pytest.mark.parametrize("good_calls", [0, 3])
def test_a_mended_function_goes_on_after_an_outage(path, method, good_calls, asynchronous):
    keywords = {"bounds": BOX, "jac": well_jac, "hess": well_hess, "method": method, "rng": 0}
    keywords |= {"x0": [-1.9, -1.8], "checkpoint": path, "asynchronous": asynchronous}
    keywords |= {"options": {"max_initial_failures": 50}}
    broken = bgo.minimize(until(good_calls), **keywords)
    assert broken.nfail == broken.nfev - good_calls
    fun = Spy(well)
    mended = bgo.minimize(fun, **keywords)
    assert mended.success and mended.x == pytest.approx([A, A], abs=1e-6)
    assert mended.nfev == broken.nfev + len(fun.values)
    assert f"after the {broken.nfail} failures" in mended.message
    assert bgo.minimize(until(0), **keywords).nfev == mended.nfev


def stream(path, fun, late, **keywords):
    """Answers in order. If `late`, also the requests that are out when the run ends."""
    problem = bgo.Problem([-1.9, -1.8], BOX, gradient=False)
    keywords |= {"asynchronous": True, "batch_size": 4, "rng": 0, "checkpoint": path}
    with bgo.iterate(problem, **keywords) as run:
        out = []
        while (out := [*out, *iter(run.ask, None)]) and (late or not run.finished):
            request = out.pop(0)
            request.reply(fun(request.x))
    return run.result


@pytest.mark.parametrize("late", [True, False])
@pytest.mark.parametrize("good_calls", [0, 5])
def test_requests_that_were_out_do_not_make_an_outage_permanent(path, good_calls, late):
    options = {"max_initial_failures": 20, "patience": 10}
    broken = stream(path, until(good_calls), late, options=options)
    fun = Spy(well)
    mended = stream(path, fun, late, options=options)
    assert f"after the {broken.nfail} failures" in mended.message
    assert mended.nfev == broken.nfev + len(fun.values) and mended.fun < -0.6
    again = stream(path, until(0), late, options=options)
    assert again.nfev == mended.nfev and again.message.endswith("came from the journal")


def test_a_stream_s_unanswered_requests_take_nothing_from_the_budget_after_an_outage(path):
    keywords = {"options": {"max_initial_failures": 20}, "max_evals": 22}
    assert stream(path, until(0), False, **keywords).nfev == 20
    mended = stream(path, well, False, **keywords)
    assert (mended.nfev, mended.nfail) == (22, 20)


@pytest.mark.parametrize("kind", ["gradient", "joint", "one slope", "jacobian"])
@pytest.mark.parametrize("good_calls", [0, 1])
def test_an_outage_of_the_derivative_alone_ends_too(path, kind, good_calls):
    def solve(count):
        left = iter(range(count))
        spoilt = np.array([np.nan, 1 if kind == "one slope" else np.nan])

        def jac(x):
            return well_jac(x) * (spoilt if next(left, None) is None else 1)

        keywords = {"x0": [-1.9, -1.8], "method": "local", "rng": 0, "checkpoint": path}
        if kind == "jacobian":
            return bgo.least_squares(
                lambda x: (x * x - 1) ** 2 + 0.3 * x,
                jac=lambda x: np.diag(jac(x)),
                bounds=(-2, 2),
                **keywords,
            )
        if kind == "joint":
            return bgo.minimize(lambda x: (well(x), jac(x)), jac=True, bounds=BOX, **keywords)
        return bgo.minimize(well, jac=jac, bounds=BOX, **keywords)

    assert not solve(good_calls).success
    assert not solve(0).success  # it is still down
    mended = solve(1000)
    assert mended.success and "began again" in mended.message
    assert solve(0).njev == mended.njev


def test_an_infinite_slope_at_a_bound_is_no_outage(path):
    def jac(x):
        return np.array([0.5 / np.sqrt(x[0]) if x[0] else np.inf, well_jac(x[1])])

    fun = Spy(lambda x: np.sqrt(x[0]) + well(x[1]))
    for _ in range(2):
        result = bgo.minimize_local(fun, [0, 2], bounds=[(0, 2)] * 2, jac=jac, checkpoint=path)
    assert result.nfev == len(fun.values) and "began again" not in result.message


def test_an_outage_is_no_reason_to_pass_the_budget(path):
    keywords = {"bounds": BOX, "rng": 0, "checkpoint": path, "options": {"max_initial_failures": 9}}
    counts = [
        bgo.minimize(until(0), max_evals=most, **keywords).nfev for most in (9, 9, 22, 22, 22)
    ]
    assert counts == [9, 9, 18, 22, 22]


@pytest.mark.parametrize("seed", range(3))
def test_a_region_of_failures_is_not_taken_for_an_outage(path, global_method, seed):
    fun = Spy(lambda x: well(x) if x[0] < -0.8 else np.nan)
    keywords = {"bounds": BOX, "jac": well_jac, "method": global_method, "rng": seed}
    first, second = (bgo.minimize(fun, checkpoint=path, **keywords) for _ in range(2))
    assert first.nfev == second.nfev == len(fun.values) and first.nfail


@pytest.mark.parametrize("working", range(2, 5))
def test_an_outage_too_short_to_be_known_is_mentioned(tmp_path, working):
    calls = []

    def run(working):
        def f(x):
            calls.append(x)
            return (x[0] - 3) ** 2 if len(calls) <= working else np.nan

        return bgo.minimize_local(
            f, [0], bounds=[(0, 4)], integrality=[True], checkpoint=tmp_path / "run.db"
        )

    first, again = run(working), run(np.inf)
    assert first.nfail and again.nfev == first.nfev == len(calls)
    assert "use a new path" in again.message and "use a new path" not in first.message
