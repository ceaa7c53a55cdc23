"""The benchmark of many fits judges as stated, and the example shows what it says."""

import runpy
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from scipy.optimize import OptimizeWarning

import bgo
from benchmarks.many.__main__ import SPLITS, main, workloads

SMALL = ["--workloads", "recovery", "--sets", "10", "--starts", "1", "--peers"]


@pytest.mark.parametrize("split", SPLITS)
def test_the_truth_and_the_start_lie_in_the_box(split):
    for draw in SPLITS[split].INVENTED:
        work = workloads(split, 50)[draw.__name__]()
        points = np.vstack([work.truth, work.start])
        assert ((work.sides[0] <= points) & (points <= work.sides[1])).all(), draw.__name__
        assert np.isfinite(work.costs(work.truth)).all()


def row(capsys):
    head, _, values, _ = (line.split(" | ") for line in capsys.readouterr().out.splitlines())
    return dict(zip(head, values, strict=False))


def test_only_right_fits_are_counted(capsys, monkeypatch):
    main(SMALL)
    assert row(capsys)["bgo right %"] == "100"
    honest = bgo.fit_many

    def spoilt(*arguments, **keywords):
        fits = honest(*arguments, **keywords)
        fits.x[:5, 0] += 100
        fits.doubts[:2], fits.doubts[2:] = 1, 0
        return fits

    monkeypatch.setattr("bgo.fit_many", spoilt)
    monkeypatch.setattr("benchmarks.many.__main__.COMPARED", 0)
    main(SMALL)
    found = row(capsys)
    assert (found["bgo right %"], found["wrong, no flag %"]) == ("50", "30")


def test_the_example(tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["frequency_map.py", "8"])
    with pytest.warns(OptimizeWarning, match="NO_SIGNAL"):
        names = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "frequency_map.py"))
    names["plt"].close(names["figure"])
    truth, looped, ours = names["maps"].values()
    np.testing.assert_allclose(ours, truth, atol=0.2)
    assert (np.abs(looped - truth) > 0.5).sum() > 5
    assert (tmp_path / "many-fits.png").exists()
