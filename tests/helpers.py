"""A double well in every variable, and one way to drive both front doors."""

import numpy as np

import bgo

A, B = -1.0355787, 0.9601496  # the two minima of each term of `well`
BEST = -0.610857  # of `well` with n = 2
BOX = [(-2, 2)] * 2
GLOBAL = ("auto", "probe", "multistart")
METHODS = (*GLOBAL, "local")


def well(x):
    return np.sum((x * x - 1) ** 2 + 0.3 * x)


def well_jac(x):
    return 4 * x * (x * x - 1) + 0.3


def well_hess(x):
    return np.diag(12 * x * x - 4)


DERIVATIVES = {
    "differences": {},
    "gradient": {"jac": well_jac},
    "hessian": {"jac": well_jac, "hess": well_hess},
}


class Spy:
    """Wraps a function, and keeps every point and value."""

    def __init__(self, function):
        self.function, self.points, self.values = function, [], []

    def __call__(self, x, *rest):
        self.points.append(x.copy())
        self.values.append(self.function(x, *rest))
        return self.values[-1]


def answer(request, fun, jac=None, hess=None):
    """Reply from the matching function, turning NaN into `fail()`."""
    value = {2: fun, 3: jac, 4: hess}[request.code](request.x)
    request.fail() if np.isnan(value).any() else request.reply(value)


def by_loop(fun, x0=None, *, bounds, jac=None, hess=None, **keywords):
    """`minimize`, rebuilt on `iterate`."""
    problem = bgo.Problem(x0, bounds, hess and "dense", gradient=jac is not None)
    run = bgo.iterate(problem, **keywords)
    for request in run:
        answer(request, fun, jac, hess)
    return run.result
