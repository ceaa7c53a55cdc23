"""The calls that a fit makes after its search are kept in its journal."""

import numpy as np
import pytest

import bgo
from bgo.journal import writer

T = np.linspace(0, 3, 12)
Y = np.cos(2 * T) + 0.03 * np.sin(40 * T)


class Fit:
    """Two mirror images tie. `trouble` is shown the number of each call, and may spoil it."""

    def __init__(self, folder, **given):
        self.path, self.calls, self.given = folder / "fit.db", 0, given

    def run(self, trouble=lambda number: 1.0, **given):
        def fun(p):
            factor = trouble(self.calls + 1)
            self.calls += 1
            return (p[0] * np.cos(p[1] * T) - Y) * factor

        keywords = {"max_evals": 300, "checkpoint": self.path} | self.given | given
        box = [0, -3], [2, 3]
        return bgo.least_squares(fun, [0.3, -0.1], bounds=box, rng=0, history=True, **keywords)


def slopes(p):
    return np.column_stack([np.cos(p[1] * T), -p[0] * T * np.sin(p[1] * T)])


def essence(result):
    history = [(x.tolist(), repr(f)) for x, f in result.history]
    counts = result.nfev, result.njev, result.nfail
    return result.x.tolist(), np.asarray(result.jac).tolist(), counts, result.cautions, history


def searched(fit):
    """The evaluations of the search alone."""
    with bgo.journal.reader.reading(fit.path) as reader:
        assert list(reader.appendix())
        return sum(entry.kind._is_evaluation for entry in reader.entries())


@pytest.mark.parametrize("jac", [None, slopes])
def test_a_second_run_makes_no_call_and_gives_the_same_result(tmp_path, jac):
    fit = Fit(tmp_path, jac=jac)
    first, again = fit.run(), fit.run(lambda number: pytest.fail("a call was made"))
    assert searched(fit) < fit.calls == first.nfev == bgo.read_journal(fit.path).nfev
    assert essence(again) == essence(first) == essence(fit.run(checkpoint=None))


def test_all_runs_together_stay_within_the_latest_limit(tmp_path):
    fit = Fit(tmp_path)
    for limit in (200, 201, 230, 300):
        first = fit.run(max_evals=limit)
        assert essence(fit.run(max_evals=limit)) == essence(first)
        assert fit.calls == first.nfev <= limit


@pytest.mark.parametrize("limit", range(5, 14))
def test_a_search_that_goes_on_is_given_their_values(tmp_path, limit):
    """The search and the Jacobian at the answer take the same differences."""
    asked = []

    def model(t, height, rate):
        asked.append((height, rate))
        return height * np.cos(rate * t)

    def run(max_evals):
        given = {"method": "local", "checkpoint": tmp_path / "fit.db", "history": True}
        return bgo.fit(model, T, Y, [3, 1.5], max_evals=max_evals, rng=0, **given)

    with pytest.raises(RuntimeError, match="budget"):
        run(limit)
    count, longer = len(asked), run(80)
    assert set(asked[:count]).isdisjoint(asked[count:]) and len(asked) == longer.nfev
    assert essence(run(80)) == essence(longer)


def test_a_run_that_was_stopped_among_them_goes_on_under_the_lock(tmp_path):
    whole = Fit(tmp_path).run(checkpoint=None)
    fit = Fit(tmp_path)

    def stop(number):
        if number == whole.nfev:
            with pytest.raises(RuntimeError, match="another run"):
                fit.run()
            raise KeyboardInterrupt
        return 1.0

    with pytest.raises(KeyboardInterrupt):
        fit.run(stop)
    assert essence(fit.run()) == essence(whole) and fit.calls == whole.nfev


def test_an_outage_among_them_gives_a_caution_and_does_not_last(tmp_path):
    sound, fit = Fit(tmp_path, checkpoint=tmp_path / "sound.db"), Fit(tmp_path)
    sound.path, expected = tmp_path / "sound.db", sound.run()
    last = searched(sound)
    spoilt = fit.run(lambda number: 1.0 if number <= last else np.nan)
    assert "Calls failed after the search" in spoilt.cautions[-1]
    mended = fit.run()
    assert mended.x == pytest.approx(expected.x) and mended.cautions == expected.cautions
    assert essence(fit.run()) == essence(mended) and fit.calls == mended.nfev <= 300


def test_beyond_the_allowance_they_are_counted_and_asked_again(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "ALLOWANCE", 0)
    fit = Fit(tmp_path, target=100, max_evals=6)
    assert [fit.run().nfev for _ in range(3)] == [3, 5, 5] and fit.calls == 5
