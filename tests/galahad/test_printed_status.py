"""The drop-in modules print the status that `information` reports."""

import io
import re
import warnings

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der

from bgo.galahad import bgo, trb, ugo

LOW, HIGH = np.full(2, -2.0), np.full(2, 2.0)


def by_bgo(options, limit):
    bgo.load(2, LOW, HIGH, "absent", 0, None, None, None, options | {"max_evals": limit})
    bgo.solve(2, 0, np.array([-1.2, 1]), rosen, rosen_der)


def by_trb(options, limit):
    trb.load(2, "absent", 0, None, None, None, options | {"maxit": limit})
    trb.solve(2, 0, LOW, HIGH, np.array([-1.2, 1]), rosen, rosen_der)


def by_ugo(options, limit):
    ugo.load(-1, 2, options | {"maxit": limit})
    ugo.solve(lambda x: (np.cos(5 * x) + x, 1 - 5 * np.sin(5 * x), -25 * np.cos(5 * x)))


@pytest.mark.parametrize("limit", [2, 8, 15, 25, 200])
@pytest.mark.parametrize(("module", "solve"), [(bgo, by_bgo), (trb, by_trb), (ugo, by_ugo)])
def test_the_printed_status_is_the_reported_one(module, solve, limit, capsys):
    errors = io.StringIO()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        solve(module.initialize() | {"alive_unit": 0, "print_level": 1, "error": errors}, limit)
    status, printed = module.information()["status"], capsys.readouterr().out
    assert printed and (" error: " in errors.getvalue()) == (status < 0)
    assert re.findall(r"status (-?\d+)", printed) == [str(status)] * (module is bgo)
