"""The meter charges and judges as stated, and the peers solve what they should."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.problems import SETS, load
from benchmarks.search import solvers, stopping
from benchmarks.search.meter import Finished, Meter
from benchmarks.search.runner import Job, run_budgeted


def job(set_name, case_name, solver):
    position = [case.name for case in load(set_name, "tune")].index(case_name)
    return Job("tune", set_name, position, solver, 0)


def test_every_peer_has_a_set_and_every_set_its_peers():
    assert {name for each in SETS.values() for name in each.peers} == set(solvers.PEERS)


def test_jitter_has_its_stated_size_and_is_not_judged():
    case = job("jitter", "goldstein_price-n2", "").case
    meter = Meter(case)
    points = np.random.default_rng(0).uniform(case.lower, case.upper, (1000, case.n))
    seen, clean = (np.array([fun(x) for x in points]) for fun in (meter.fun, case.fun))
    assert np.std(seen / clean) == pytest.approx(1e-6, rel=0.1)
    assert meter.fun(points[0]) == seen[0]
    assert meter.tally.best == clean.min()


def test_residuals_and_jacobians_cost_one_and_end_the_run_at_the_minimum():
    case = job("residuals", "mgh10-n3", "").case
    meter = Meter(case)
    r, j = meter.residuals(case.x0), meter.jacobian(case.x0)
    assert j.shape == (r.size, case.n)
    with pytest.raises(Finished):
        meter.residuals(case.x_star)
    assert (meter.tally.cost, meter.tally.nfev) == (3, 2)


@pytest.mark.parametrize(
    ("set_name", "case_name", "solver"),
    [
        ("residuals", "haldane-n3", "least_squares"),
        ("residuals-zero-nojac", "diode-n3", "least_squares"),
        ("residuals-nojac", "kirby-n5", "least_squares-log"),
        ("fits", "censored-weibull-n2", "least_squares"),
        ("textbook", "rastrigin-n2", "tiktak"),
        ("jitter", "branin-n2", "lbfgsb"),
        ("jitter", "rosenbrock-n2", "modcma"),
    ],
)
def test_peers_solve_simple_cases_with_what_they_are_given(set_name, case_name, solver):
    if solver == "modcma":
        pytest.importorskip("modcma")
    task = job(set_name, case_name, solver)
    (record,) = run_budgeted(task)
    assert record.solved and not record.problem
    assert (record.cost > record.nfev) == task.case.access.derivatives


def test_one_run_gives_the_record_of_a_run_to_the_looser_tolerance():
    pytest.importorskip("ioh")
    task = job("bbob-6", "bbob-f8-n5", "lbfgsb")
    tight, derived = run_budgeted(task._replace(looser="bbob-2"))
    (direct,) = run_budgeted(task._replace(set="bbob-2"))
    assert replace(derived, seconds=0) == replace(direct, seconds=0)
    assert direct.cost < tight.cost


def test_cautions_are_counted_by_their_first_words():
    def outcome(solved, *cautions):
        return stopping.Outcome("", solved, stopping.Answer(0, True, cautions), 0, 0, "")

    runs = [outcome(True), outcome(True, "a b c d e"), *[outcome(False, "a b c d f")] * 2]
    table = " ".join(stopping.cautions({"set": runs}).split())
    assert "| a b c d ... | 1 / 2 |" in table
    assert "| success, and no caution | 1 / 0 |" in table
