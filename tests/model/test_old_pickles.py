"""Objects pickled by release 0.1.0."""

import pickle

import numpy as np
from helpers import BOX, answer, well, well_jac

import bgo

FIELDS = "lower upper n x0 hessian gradient joint preconditioner name variable_names"


def test_a_problem_with_only_the_fields_of_that_release_runs():
    new, old = bgo.Problem([1, 1], BOX), bgo.Problem.__new__(bgo.Problem)
    vars(old).update({name: getattr(new, name) for name in FIELDS.split()})
    old = pickle.loads(pickle.dumps(old))
    for name, value in vars(new).items():
        np.testing.assert_equal(getattr(old, name), value)
    run = bgo.iterate(old, max_evals=20, rng=0)
    for request in run:
        answer(request, well, well_jac)
    assert run.result.nfev == 20


def test_the_contents_of_a_journal_are_found_under_their_old_name(tmp_path):
    result = bgo.minimize(well, bounds=BOX, max_evals=3, checkpoint=tmp_path / "run.db")
    data = pickle.dumps(bgo.read_journal(tmp_path / "run.db"), protocol=0)
    assert b"bgo.journal.reader" in data
    old = pickle.loads(data.replace(b"bgo.journal.reader", b"bgo.driver.journal"))
    assert (old.nfev, old.fun) == (3, result.fun)
