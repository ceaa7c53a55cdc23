"""A search may ask what is left of its budget, and a journal stores what it was told."""

import numpy as np
from helpers import BOX, Spy, well

import bgo
from bgo.model.requests import Objective


def test_a_larger_budget_replays_what_the_search_was_told(script, tmp_path):
    told = []

    def solver(plan, frame, record):
        while True:
            told.append(left := record.budget.left_after(record.nfev))
            for k in range(4):
                yield Objective(np.array([left, k + record.nfev]) / 1e3, "search")

    script(solver)
    spy, given = Spy(well), {"bounds": BOX, "rng": 0, "checkpoint": tmp_path / "run.db"}
    bgo.minimize(spy, max_evals=10, **given)
    assert told == [10, 6, 2]
    for _ in range(2):
        told.clear()
        result = bgo.minimize(spy, max_evals=19, **given)
        assert told == [10, 6, 2, 7, 3] and result.nfev == len(spy.points) == 19
