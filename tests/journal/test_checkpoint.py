"""Resuming, warm starts, and what a journal refuses."""

import json
import shutil
import sqlite3
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import bgo
from bgo.journal import writer as journal_writer
from bgo.journal.format import from_bytes, unpack
from bgo.journal.reader import reading

FIXTURES = Path(__file__).parents[1] / "fixtures"
BOUNDS = [(-2, 2)] * 3
FROM_THE_JOURNAL = "; every evaluation came from the journal"


def w(x):
    return float(np.sum((x * x - 1) ** 2 + 0.3 * x))


def grad(x):
    return 4 * x * (x * x - 1) + 0.3


def curvature(x):
    return 12 * x * x - 4


def patchy(function, edge):
    return lambda x, *rest: np.nan if x[0] > edge else function(x, *rest)


def dense(x):
    return np.diag(curvature(x))


def product(x, v):
    return curvature(x) * v


KINDS = {
    "differences": {},
    "gradient": {"jac": grad},
    "joint": {"fun": lambda x: (w(x), grad(x)), "jac": True},
    "dense": {"jac": grad, "hess": dense},
    "csr": {"jac": grad, "hess": lambda x: sparse.csr_matrix(dense(x))},
    "values": {"jac": grad, "hess": curvature, "hess_structure": bgo.HessianStructure.diagonal(3)},
    "product": {"jac": grad, "hessp": product, "precond": lambda x, v: v / 8},
    "sparse product": {"jac": grad, "sparse_hessp": lambda x, i, v: (i, curvature(x)[i] * v)},
    "float32": {"jac": grad, "hessp": product, "dtype": np.float32},
    "fixed": {"jac": grad, "hess": dense, "bounds": [(-2, 2), (0.5, 0.5), (None, 2)]},
    "failures": {"fun": patchy(w, 1.2), "jac": patchy(grad, 0.8), "hess": patchy(dense, 0)},
    "joint failures": {"fun": patchy(lambda x: (w(x), grad(x)), 0.5), "jac": True},
    "probe": {"jac": grad, "method": "probe"},
    "one variable": {"jac": grad, "hess": dense, "bounds": [(-2, 2)]},
    "local": {"jac": grad, "hessp": product, "method": "local", "x0": [0.1, 2, -0.3]},
}


class Crash(Exception):
    pass


class Spy:
    """Runs `minimize` with functions that log their calls, then overwrite their arguments."""

    def __init__(self, **keywords):
        defaults = {"fun": w, "bounds": BOUNDS, "max_evals": 80, "rng": 3, "history": True}
        self.keywords, self.calls, self._left = defaults | keywords, [], np.inf

    def run(self, calls=np.inf, **changes):
        """The result, or None if the run crashed because it needed more than `calls` calls."""
        self._left, keywords = calls, self.keywords | changes
        for name in ("fun", "jac", "hess", "hessp", "sparse_hessp", "precond"):
            if callable(keywords.get(name)):
                keywords[name] = self._logged(name, keywords[name])
        try:
            return bgo.minimize(**keywords)
        except Crash:
            return None

    def finish(self, step, **changes):
        for _ in range(2000):
            if (result := self.run(step, **changes)) is not None:
                return result
        raise AssertionError("the run makes no progress")

    def of(self, name):
        return [call[1] for call in self.calls if call[0] == name]

    def _logged(self, name, function):
        def logged(*arrays):
            if self._left == 0:
                raise Crash
            self._left -= 1
            self.calls.append((name, *(array.tobytes() for array in arrays)))
            value = function(*(array.copy() for array in arrays))
            for array in arrays:
                array[:] = 0
            return value

        return logged


def listed(history):
    return [(x.dtype.name, x.tolist(), repr(f)) for x, f in history]


def facts(result):
    names = ("fun", "status", "message", "nfev", "njev", "nhev", "nprec", "nfail", "nit", "seed")
    minima = [(m.x.tolist(), m.fun, m.hits) for m in result.minima]
    arrays = [result.x.tobytes(), None if result.jac is None else result.jac.tobytes()]
    told = {**result, "message": result.message.removesuffix(FROM_THE_JOURNAL)}
    return [told[name] for name in names], arrays, minima, listed(result.history)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.db"


@pytest.mark.parametrize("batch_size", [1, 4])
@pytest.mark.parametrize("kind", KINDS)
def test_a_broken_run_makes_the_calls_of_a_whole_one(kind, batch_size, path):
    whole, broken = (Spy(**KINDS[kind], batch_size=batch_size) for _ in range(2))
    expected = whole.run()
    result = broken.finish(len(whole.calls) // 4 + 1, checkpoint=path)
    assert broken.calls == whole.calls
    assert facts(result) == facts(expected)
    assert facts(broken.run(0, checkpoint=path)) == facts(expected)
    journal = bgo.read_journal(path)
    assert listed(journal.history) == listed(expected.history)
    assert list(path.parent.iterdir()) == [path]


def test_an_operator_is_asked_for_again_but_no_objective_is(path):
    keywords = {"jac": grad, "hess": lambda x: aslinearoperator(dense(x))}
    whole, broken = Spy(**keywords), Spy(**keywords)
    expected = whole.run()
    assert broken.run(len(whole.calls) // 2, checkpoint=path) is None
    assert facts(broken.run(checkpoint=path)) == facts(expected)
    assert (broken.of("fun"), broken.of("jac")) == (whole.of("fun"), whole.of("jac"))
    assert len(broken.of("hess")) > len(whole.of("hess"))


@pytest.mark.parametrize("rng", [lambda: None, np.random.default_rng])
def test_without_an_integer_seed_the_journal_s_is_adopted(rng, path):
    spy = Spy(jac=grad, checkpoint=path)
    first = spy.run(rng=rng(), max_evals=30)
    second = spy.run(rng=rng())
    assert len(spy.of("fun")) == second.nfev == 80
    assert first.seed == second.seed == bgo.read_journal(path).seed


@pytest.mark.parametrize("batch_size", [1, 7])
def test_a_larger_budget_continues_the_search(batch_size, path):
    whole, grown = Spy(jac=grad, batch_size=batch_size), Spy(jac=grad, batch_size=batch_size)
    for budget in (1, 10, 33, 80):
        result = grown.run(max_evals=budget, checkpoint=path)
        assert result.nfev == len(grown.of("fun")) == budget
    assert facts(result) == facts(whole.run())
    assert grown.calls == whole.calls


def test_a_replay_longer_than_the_gate_s_patience_is_not_taken_for_idling(path):
    spy = Spy(max_evals=1500, checkpoint=path)
    assert facts(spy.run()) == facts(spy.run(0))


def stop(result):
    raise StopIteration


@pytest.mark.parametrize(
    "limit",
    [{"max_evals": 3}, {"max_time": 0, "max_evals": 500}, {"target": 1e9}, {"callback": stop}],
)
def test_no_limit_loses_what_the_journal_holds(limit, path):
    spy = Spy(jac=grad, checkpoint=path)
    first, second = spy.run(), spy.run(0, **limit)
    assert (second.fun, second.nfev, second.njev) == (first.fun, first.nfev, first.njev)
    np.testing.assert_array_equal(second.x, first.x)
    np.testing.assert_array_equal(second.jac, first.jac)
    assert listed(second.history) == listed(first.history)


def test_max_time_counts_from_the_end_of_the_replay(path, monkeypatch):
    spy, now = Spy(jac=grad, checkpoint=path), [0.0]
    spy.run()

    def slow_replay(result):
        now[0] += 100 * (result.nfev <= 80)

    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    assert spy.run(max_evals=90, max_time=50, callback=slow_replay).nfev == 90


@pytest.mark.parametrize("hessian", ["product", "sparse_product"])
def test_got_h_refers_only_to_products_that_the_caller_saw(hessian, path):
    def flags(most, **keywords):
        seen = []
        problem = bgo.Problem([1.7, -0.4, 0.6], BOUNDS, hessian)
        with bgo.iterate(problem, method="local", rng=0, **keywords) as run:
            for request in run:
                x = request.x
                if request.code < 4:
                    request.reply(w(x) if request.code == 2 else grad(x))
                    continue
                seen.append(request.got_h)
                if len(seen) > most:
                    break
                if request.code == 5:
                    request.reply(product(x, request.v))
                else:
                    request.reply((request.index, curvature(x)[request.index] * request.values))
        return seen

    cut = flags(np.inf).index(True)
    assert flags(cut, checkpoint=path)[-1] is True
    assert flags(0, checkpoint=path) == [False]


def test_replies_from_threads_are_in_the_journal_when_they_return(path):
    def answer(request):
        x = request.x.tolist()
        request.reply(w(request.x))
        return x in [point.tolist() for point, _ in bgo.read_journal(path).history]

    problem = bgo.Problem(None, BOUNDS, gradient=False)
    run = bgo.iterate(problem, batch_size=6, max_evals=60, rng=3, history=True, checkpoint=path)
    with ThreadPoolExecutor(6) as pool:
        assert all(all(list(pool.map(answer, batch))) for batch in run.batches())
    assert facts(run.result) == facts(Spy(batch_size=6, max_evals=60).run())


def test_a_reader_that_never_rests_disturbs_no_run(path):
    spy, done, counts = Spy(checkpoint=path), threading.Event(), []
    spy.run(max_evals=1)

    def watch():
        while not (done.is_set() and counts):
            counts.append(bgo.read_journal(path).nfev)

    with ThreadPoolExecutor(1) as pool:
        watcher = pool.submit(watch)
        try:
            assert [spy.run(max_evals=k).nfev for k in range(2, 12)] == list(range(2, 12))
        finally:
            done.set()
        watcher.result()
    assert counts == sorted(counts)


def test_a_rejected_reply_is_not_stored_and_a_late_one_is(path):
    run = bgo.iterate(bgo.Problem(None, BOUNDS), batch_size=2, rng=0, checkpoint=path)
    first, second = next(run.batches())
    with pytest.raises(ValueError, match="shape"):
        first.reply([1.0, 2.0, 3.0])
    empty = bgo.read_journal(path)
    assert (empty.x, empty.fun, empty.nfev, empty.history) == (None, np.inf, 0, [])
    first.fail()
    with pytest.raises(RuntimeError, match="already answered"):
        first.reply(1.0)
    run.close()
    second.reply(-0.0)
    assert [repr(f) for _, f in bgo.read_journal(path).history] == ["nan", "-0.0"]
    assert list(path.parent.iterdir()) == [path]


CHANGES = {
    "seed": ("gradient", {"rng": 4}),
    "batch_size": ("joint failures", {"batch_size": 5}),
    "x0": ("float32", {"x0": [0.25, 0.5, 0.75]}),
    "a gradient": ("differences", {"jac": grad}),
    "no longer joint": ("joint", {"fun": w, "jac": grad}),
    "structure": ("values", {"hess": dense, "hess_structure": None}),
    "fixed": ("fixed", {"rng": 4}),
    "products": ("product", {"rng": 4}),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_warm_start_keeps_everything_and_can_itself_be_resumed(change, path):
    kind, changes = CHANGES[change]
    spy, twin = Spy(**KINDS[kind], checkpoint=path), path.with_name("twin.db")
    before = spy.run()
    paid = set(spy.of("fun"))
    shutil.copy(path, twin)
    changes, spy.calls = changes | {"max_evals": 140}, []
    with pytest.warns(RuntimeWarning, match="warm start: its 80 evaluations") as caught:
        assert spy.run(20, **changes) is None
    assert [warning.filename for warning in caught] == [__file__]
    after = spy.finish(45, **changes)
    assert listed(after.history)[:80] == listed(before.history)
    assert listed(bgo.read_journal(path).history) == listed(after.history)
    assert after.fun <= before.fun
    assert after.nfev == 80 + len(spy.of("fun")) == 140
    assert not paid & set(spy.of("fun"))
    unbroken = Spy(**KINDS[kind], checkpoint=twin)
    with pytest.warns(RuntimeWarning, match="warm start"):
        assert facts(unbroken.run(**changes)) == facts(after)
    assert unbroken.calls == spy.calls


def test_a_warm_start_descends_from_the_best_point_and_tries_new_starts(path):
    spy = Spy(jac=grad, method="local", checkpoint=path)
    spy.run(x0=[-1.9, -1.5, -0.5], max_evals=3)
    with pytest.warns(RuntimeWarning, match="warm start"):
        result = spy.run(x0=[1.5, 1.5, 1.5], max_evals=None)
    np.testing.assert_allclose(result.x, -1.0355787, atol=1e-5)
    assert [1.5] * 3 in [x.tolist() for x, _ in result.history]


def test_a_warm_start_with_no_budget_left_returns_the_journal_s_best(path):
    spy = Spy(**KINDS["joint failures"], checkpoint=path)
    before = spy.run()
    with pytest.warns(RuntimeWarning, match="batch_size=1"):
        after = spy.run(0, batch_size=3)
    for name in ("x", "fun", "jac", "nfev", "njev", "nfail"):
        np.testing.assert_array_equal(after[name], before[name])


def test_a_warm_start_with_no_budget_left_says_what_to_do_and_spares_the_stored_search(path):
    spy = Spy(jac=grad, checkpoint=path)
    before = spy.run()
    for _ in range(2):
        with pytest.warns(RuntimeWarning, match="warm start"):
            after = spy.run(0, rng=4)
        assert "80 of the evaluations belong to an earlier search" in after.message
        assert "raise max_evals" in after.message
    assert facts(spy.run(0)) == facts(before)
    with pytest.warns(RuntimeWarning, match="warm start"):
        after = spy.run(rng=4, max_evals=160)
    assert after.success and after.minima and "earlier search" not in after.message


def test_a_reply_that_needs_no_budget_opens_the_warm_start_s_leg(path):
    spy = Spy(method="local", x0=[1.7, -0.4, 0.6], max_evals=9, checkpoint=path)
    spy.run()
    with pytest.warns(RuntimeWarning, match="warm start"):
        warm = spy.run(jac=grad)
    assert warm.njev and facts(spy.run(0, jac=grad)) == facts(warm)


def test_a_warning_made_an_error_prevents_the_warm_start(path):
    spy = Spy(checkpoint=path)
    before = spy.run()
    with warnings.catch_warnings(), pytest.raises(RuntimeWarning) as caught:
        warnings.simplefilter("error")
        spy.run(x0=[0.1, 0.2, 0.3])
    assert caught.value.bgo_result.fun == before.fun
    assert facts(spy.run(0)) == facts(before)


@pytest.mark.parametrize("kind", ["product", "differences"])
def test_storage_is_bounded_and_no_objective_is_repeated(kind, path, monkeypatch):
    n, allowance = 400, 20_000
    monkeypatch.setattr(journal_writer, "ALLOWANCE", allowance)
    keywords = KINDS[kind] | {"bounds": [(-2, 2)] * n, "max_evals": 60}
    whole, broken = Spy(**keywords), Spy(**keywords, checkpoint=path)
    expected = whole.run()
    broken.run(len(whole.calls) // 2)
    assert facts(broken.run()) == facts(expected)
    assert broken.of("fun") == whole.of("fun")
    with reading(path) as reader:
        stored = sum(len(e.x or b"") + len(e.derivative or b"") for e in reader.entries())
    assert stored <= 3 * allowance + 8 * n
    journal = bgo.read_journal(path)
    np.testing.assert_array_equal(journal.x, expected.x)
    assert [e.fun for e in journal.history] == [e.fun for e in expected.history]
    assert sum(np.isnan(e.x).all() for e in journal.history) >= 60 - allowance // (8 * n) - 1
    with pytest.warns(RuntimeWarning, match="warm start"):
        warm = broken.run(rng=4)
    assert warm.nfev == 60
    np.testing.assert_array_equal(warm.x, expected.x)


def test_joint_gradients_are_stored_beyond_the_allowance(path, monkeypatch):
    monkeypatch.setattr(journal_writer, "ALLOWANCE", 0)
    spy = Spy(**KINDS["joint"], checkpoint=path)
    assert facts(spy.run()) == facts(spy.run(0))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bounds": BOUNDS[:2]}, "3 variables, not 2"),
        ({"bounds": [(-2, 2), (-2, 3), (-2, 2)]}, r"bounds\[1\] = \(-2.0, 2.0\), not \(-2.0, 3"),
        ({"dtype": np.float32}, "dtype float64, not float32"),
    ],
)
def test_a_journal_of_another_problem_is_refused(change, message, path):
    spy = Spy(checkpoint=path)
    spy.run()
    before = path.read_bytes()
    with pytest.raises(ValueError, match=f"another problem.*{message}"):
        spy.run(**change)
    assert path.read_bytes() == before
    assert spy.run(0).nfev == 80


def edit(statements):
    def apply(path):
        with closing(sqlite3.connect(path)) as db:
            db.executescript(statements)

    return apply


def other_database(path):
    path.unlink()
    edit("CREATE TABLE results (value)")(path)


def scramble(path):
    data = path.read_bytes()
    path.write_bytes(data[:-4096] + b"\xff" * 4096)


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (lambda path: path.write_text("a year of notes\n" * 50), "not a bgo journal"),
        (lambda path: path.write_text("x"), "not a bgo journal"),
        (other_database, "not a bgo journal"),
        (edit("PRAGMA user_version = 1000"), "format 1000.*upgrade"),
        (lambda path: path.write_bytes(path.read_bytes()[:-5000]), "damaged"),
        (scramble, "damaged"),
        (edit("UPDATE replies SET f = -9.0 WHERE position = 70"), "damaged"),
        (edit("UPDATE replies SET x = zeroblob(24) WHERE position = 70"), "damaged"),
        (edit("DELETE FROM legs"), "damaged"),
        (edit("DROP TABLE replies"), "damaged"),
    ],
)
def test_an_unsound_file_is_refused_and_left_alone(harm, message, path):
    spy = Spy(checkpoint=path)
    spy.run()
    harm(path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=message):
        spy.run(0)
    with pytest.raises(ValueError, match=message):
        bgo.read_journal(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_bad_paths_are_named(path):
    with pytest.raises(TypeError, match="checkpoint must be a path"):
        Spy(checkpoint=True).run()
    with pytest.raises(ValueError, match="checkpoint must name a regular file"):
        Spy(checkpoint=path.parent).run()
    with pytest.raises(FileNotFoundError, match="folder"):
        Spy(checkpoint=path / "run.db").run()
    with pytest.raises(FileNotFoundError):
        bgo.read_journal(path)
    assert not list(path.parent.iterdir())


def test_an_empty_file_is_a_new_journal(path):
    path.touch()
    assert Spy(checkpoint=path).run().nfev == bgo.read_journal(path).nfev == 80


@pytest.mark.parametrize("file", [":memory:", "file:a?mode=ro", "50% #1 'é'.db"])
def test_names_stay_text(file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name = "O'Brien's \"fit\"; -- \0 \udc80 1e3"
    Spy(checkpoint=file, name=name, rng=2**100, max_evals=3).run()
    journal = bgo.read_journal(file)
    assert (journal.name, journal.seed) == (name, 2**100)
    assert [entry.name for entry in tmp_path.iterdir()] == [file]


def test_a_journal_has_one_writer_until_that_is_closed_or_dropped(path):
    problem = bgo.Problem(None, BOUNDS)
    run = bgo.iterate(problem, checkpoint=path)
    with pytest.raises(RuntimeError, match="another run is writing"):
        bgo.iterate(problem, checkpoint=path)
    run.close()
    run = bgo.iterate(problem, checkpoint=path)
    request = next(run)
    request.reply(1.0)
    del run
    assert Spy(jac=grad, rng=None, checkpoint=path).run().history[0].fun == 1.0


# journal_v1.sqlite must never be regenerated. It holds three legs on W with f failing where
# x[0] > 1.2: with dense Hessians, with CSR ones and joint gradients, and with sparse products.
V1 = json.loads((FIXTURES / "journal_v1.json").read_text())


def test_every_kind_of_row_in_format_1_can_be_read(path):
    shutil.copy(FIXTURES / "journal_v1.sqlite", path)
    journal = bgo.read_journal(path)
    assert [[x.tolist(), repr(f)] for x, f in journal.history] == V1["history"]
    assert (journal.fun, journal.x.tolist(), journal.seed) == (V1["fun"], V1["x"], V1["seed"])
    with reading(path) as reader:
        entries = list(reader.entries())
    points = {entry.digest: from_bytes(entry.x) for entry in entries if entry.x}
    assert {entry.code for entry in entries} == {2, 3, 23, 4, 6, 7}
    for entry in entries:
        value = unpack(entry.derivative, 3)
        if entry.code == 3 or (entry.code == 23 and entry.usable):
            np.testing.assert_allclose(value, grad(points[entry.digest]), atol=1e-12)
        elif entry.code == 4:
            np.testing.assert_allclose(
                sparse.csr_matrix(value).toarray(), dense(points[entry.digest])
            )
        elif entry.code == 7:
            assert set(value[0]) <= {0, 1, 2} and value[0].shape == value[1].shape


def test_format_1_resumes_with_nothing_lost_whether_or_not_it_replays(path):
    shutil.copy(FIXTURES / "journal_v1.sqlite", path)
    stored = len(V1["history"])
    spy = Spy(**KINDS["sparse product"], fun=patchy(w, 1.2), precond=lambda x, v: v / 8)
    keywords = {"rng": None, "max_evals": stored + 30, "batch_size": 2, "checkpoint": path}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*warm start", RuntimeWarning)
        result = spy.run(**keywords)
    assert [[x.tolist(), repr(f)] for x, f in result.history[:stored]] == V1["history"]
    assert result.fun <= V1["fun"] and result.seed == V1["seed"]
    assert result.nfev == stored + len(spy.of("fun")) == stored + 30
    # A search may come back to a point of its own leg, as it would without a journal.
    with reading(path) as reader:
        last = reader.legs()[-1].number
        inherited = {entry.x for entry in reader.entries() if entry.leg < last and entry.x}
    assert len(inherited) >= 30 and not inherited & set(spy.of("fun"))
    assert facts(spy.run(0, **keywords)) == facts(result)
