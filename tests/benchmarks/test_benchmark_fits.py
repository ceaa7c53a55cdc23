"""The benchmark of fits draws tasks that can be solved, and judges them as stated."""

import numpy as np
import pytest

from benchmarks.fits.__main__ import SPLITS, families, main, run
from benchmarks.fits.table import tasks


@pytest.mark.parametrize("kind", ["hard", "easy", "misled"])
@pytest.mark.parametrize("split", SPLITS)
def test_the_truth_and_the_start_lie_in_the_box(split, kind):
    for name, family in families(split, kind).items():
        for task in tasks(name, family, 20):
            points = np.array([task.truth] + [task.start] * (task.start is not None))
            assert (points >= task.bounds[0]).all() and (points <= task.bounds[1]).all(), name
            assert np.isfinite(task.residuals(task.truth)).all(), name


def test_a_wrong_fit_is_not_counted(monkeypatch):
    (task,) = tasks("decay", families("tune", "easy")["decay"], 1)
    assert run(task, 0, timed=False).right
    wrong = type("Wrong", (), {"cost": 1e9, "nfev": 5, "stopped_by": "evidence"})
    monkeypatch.setattr("bgo.least_squares", lambda *_, **__: wrong)
    assert run(task, 0, timed=False)[:3] == (False, True, 5)


def test_the_table(capsys):
    main(["--split", "tune", "--kinds", "misled", "--models", "rate", "--seeds", "2"])
    assert "| rate | 2/2 | 0 |" in capsys.readouterr().out
