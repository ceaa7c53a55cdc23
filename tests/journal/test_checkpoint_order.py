"""Journals of asynchronous runs and of residuals, which format 2 added."""

import json
import shutil
import zlib
from pathlib import Path

import numpy as np
import pytest
from helpers import BOX, well, well_hess, well_jac
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import bgo
from bgo.api import solve
from bgo.evaluation.callbacks import Callbacks
from bgo.journal import writer
from bgo.journal.format import LOST, NOT_KEPT, from_bytes, unpack
from bgo.journal.reader import reading
from bgo.model.loss import Loss

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.db"


def stream(path, most=np.inf, hess=well_hess, **keywords):
    """Give at most so many replies, in an order that depends only on which requests are out."""
    keywords = {"batch_size": 4, "max_evals": 60, "rng": 0, "history": True} | keywords
    problem, out, calls = bgo.Problem(None, BOX, "dense"), [], []
    with bgo.iterate(problem, asynchronous=True, checkpoint=path, **keywords) as run:
        while (out := [*out, *iter(run.ask, None)]) and len(calls) < most:
            out.sort(key=lambda request: zlib.crc32(request.x.tobytes()))
            request = out.pop()
            calls.append((request.code, request.x.tobytes()))
            request.reply({2: well, 3: well_jac, 4: hess}[request.code](request.x))
    return run.result, calls


def facts(result):
    minima = [(m.fun, m.hits) for m in result.minima]
    return [f for _, f in result.history], minima, result.njev, result.nhev, result.stopped_by


def evaluations(calls):
    return [x for code, x in calls if code == 2]


@pytest.mark.parametrize("limit", [{}, {"target": -0.61}, {"max_evals": None}])
def test_a_stream_resumes_in_the_recorded_order(path, limit):
    whole, expected = stream(None, **limit)
    _, first = stream(path, len(expected) // 2, **limit)
    resumed, rest = stream(path, **limit)
    assert first + rest == expected and facts(resumed) == facts(whole)
    again, calls = stream(path, **limit)
    assert not calls and facts(again) == facts(whole)


def test_another_budget_repeats_nothing_and_loses_nothing(path):
    calls = []
    for budget, total in ((3, 3), (20, 20), (7, 20), (60, 60)):
        result, made = stream(path, max_evals=budget)
        calls += evaluations(made)
        assert result.nfev == len(calls) == total


@pytest.mark.parametrize("cause", ["an operator", "the allowance"])
def test_a_derivative_that_was_not_kept_is_asked_again_in_its_turn(path, cause, monkeypatch):
    if cause == "the allowance":
        monkeypatch.setattr(writer, "ALLOWANCE", 400)
    hess = well_hess if cause == "the allowance" else lambda x: aslinearoperator(well_hess(x))
    whole, expected = stream(None, hess=hess)
    _, first = stream(path, len(expected) * 3 // 4, hess)
    resumed, rest = stream(path, hess=hess)
    assert evaluations(first + rest) == evaluations(expected) and facts(resumed) == facts(whole)
    assert len(first + rest) > len(expected)


def test_a_stream_that_cannot_be_replayed_is_a_warm_start(path):
    before, _ = stream(path, max_evals=30)
    with pytest.warns(RuntimeWarning, match="batch_size=4.*warm start"):
        after, calls = stream(path, batch_size=2)
    assert len(evaluations(calls)) == 30 and facts(after)[0][:30] == facts(before)[0]
    keywords = {"bounds": BOX, "batch_size": 2, "max_evals": 70, "rng": 0, "checkpoint": path}
    with pytest.warns(RuntimeWarning, match="asynchronous=True.*warm start"):
        assert bgo.minimize(well, **keywords).nfev == 70


DESIGN = np.random.default_rng(0).normal(size=(50, 2))
POINTS = np.array([[1.5, 1], [1, 1], [-1, 1], [0.5, 0.5], [1, -1], [0.25, 0], [-1, -1], [1, 0]])


def residuals(x):
    return DESIGN @ x if x[0] <= 1 else np.nan


@pytest.fixture
def fit(script, path):
    """Fits by a search that asks for the residuals and the Jacobian at its starts and `POINTS`."""

    def solver(plan, frame, record):
        for y in [*frame.starts[:1], *POINTS / frame.units]:
            if (reply := (yield bgo.Residuals(y, "search"))) is not None:
                jacobian = yield bgo.Jacobian(y, "search")
                assert reply[1] == pytest.approx(jacobian @ y)

    def run(form=np.array, **keywords):
        calls = []
        callbacks = Callbacks(lambda x: calls.append(x) or residuals(x), jac=lambda x: form(DESIGN))
        problem = bgo.Problem(bounds=BOX, residuals=True)
        return solve(problem, callbacks, rng=0, checkpoint=path, **keywords), len(calls)

    script(solver)
    return run


@pytest.mark.parametrize("form", [np.array, sparse.csr_matrix])
def test_residuals_and_jacobians_are_replayed(fit, form, path):
    assert [fit(form, max_evals=budget)[1] for budget in (3, 8)] == [3, 5]
    for limit in ({}, {"target": 1e9}):  # which ends the replay at once
        result, calls = fit(form, **limit)
        assert (calls, result.nfev, result.njev, result.nfail) == (0, 8, 7, 1)
        assert np.array_equal(result.fun, residuals(POINTS[5]))
        assert np.array_equal(sparse.csr_matrix(result.jac).toarray(), DESIGN)
    assert bgo.read_journal(path).fun == result.cost


def test_beyond_the_allowance_only_the_best_residuals_are_kept(fit, path, monkeypatch):
    monkeypatch.setattr(writer, "ALLOWANCE", 1100)
    first, _ = fit()
    with reading(path) as reader:
        kept = [reader.completed(e).derivative for e in reader.entries() if e.usable]
    assert [data != NOT_KEPT for data in kept] == [True, True, False, False, True, False, False]
    with pytest.warns(RuntimeWarning, match="allowance for residuals.*warm start"):
        second, calls = fit(max_evals=8)
    assert (calls, second.nfev, second.cost) == (0, 8, first.cost)
    assert np.array_equal(second.fun, first.fun)


def test_a_journal_of_other_costs_is_refused(fit, path):
    fit()
    with pytest.raises(ValueError, match=r"another problem.*'linear'.*'huber'"):
        fit(loss=Loss("huber"))
    with pytest.raises(ValueError, match=r"another problem.*residuals"):
        bgo.minimize(well, bounds=BOX, checkpoint=path)


# journal_v2.sqlite must never be regenerated. It holds two legs of a linear fit that outgrew its
# allowance: one with sparse Jacobians, and an asynchronous one whose replies came out of order.
def test_every_kind_of_row_in_format_2_can_be_read(path):
    shutil.copy(FIXTURES / "journal_v2.sqlite", path)
    expected = json.loads((FIXTURES / "journal_v2.json").read_text())
    design, journal = np.array(expected["design"]), bgo.read_journal(path)
    assert [[x.tolist(), repr(f)] for x, f in journal.history] == expected["history"]
    with reading(path) as reader:
        entries = list(map(reader.completed, reader.entries()))
        assert [leg.asynchronous for leg in reader.legs()] == [False, True]
        assert reader.positions(1) == expected["order"] != sorted(expected["order"])
        assert [list(mark) for mark in reader.fingerprints()] == expected["fingerprints"]
    assert {(e.derivative or b"")[:1] for e in entries} == {b"", b"v", b"m", b"r", NOT_KEPT}
    for entry in (e for e in entries if e.derivative not in (None, NOT_KEPT)):
        value = unpack(entry.derivative, 2)
        if entry.kind is bgo.Residuals:
            assert value == pytest.approx(design @ from_bytes(entry.x))
        else:
            assert np.array_equal(sparse.csr_matrix(value).toarray(), design)
    problem = bgo.Problem(bounds=BOX, residuals=True)
    callbacks = Callbacks(lambda x, design: design @ x, (design,), lambda x, design: design)
    with pytest.warns(RuntimeWarning, match="warm start"):
        result = solve(problem, callbacks, max_evals=journal.nfev, checkpoint=path, rng=1)
    assert (result.nfev, result.cost) == (journal.nfev, journal.fun)
    assert result.fun == pytest.approx(design @ journal.x)
    assert not any("journal" in caution for caution in result.cautions)


# Nor must journal_v2_fit.sqlite be. Its search made 110 calls, of which the fifth timed out, and
# the fit made two more after it.
def test_lost_calls_and_the_appendix_of_format_2_can_be_read(path):
    shutil.copy(FIXTURES / "journal_v2_fit.sqlite", path)
    journal = bgo.read_journal(path)
    assert journal.nfev == len(journal.history) == 112
    for i, (x, cost) in enumerate(journal.history):
        true_cost = 0.5 * ((x[0] ** 2 - 4) ** 2 + (x[1] - 1) ** 2 + 0.25)
        assert np.isnan(cost) if i == 4 else cost == pytest.approx(true_cost)
    with reading(path) as reader:
        lost = [e for e in map(reader.completed, reader.entries()) if e.derivative[:1] == LOST]
    assert [from_bytes(entry.derivative[1:]).tolist() for entry in lost] == [[0.2]]
