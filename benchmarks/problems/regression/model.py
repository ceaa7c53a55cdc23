"""Turn a formula and its true parameters into seeded data, an objective and a box.

Where a value overflows, f and its derivatives are NaN. Where only an intermediate does, as in
1 / (1 + exp(1000)), f keeps its limit and the derivatives of that row are zero.
"""

import math
import zlib
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..case import Array, Gradient, Objective, Squares
from ..symbolic import Term, differentiate_rows

_DECADES = 3  # either side of the box's logarithmic centre
_OFF_CENTRE = 1  # the true value is up to this many decades from that centre

_silent = np.errstate(all="ignore")


class Functions(NamedTuple):
    fun: Objective
    jac: Gradient
    squares: Squares | None


class Curve(NamedTuple):
    """A model to fit by least squares. A complex value gives two residuals."""

    name: str
    formula: Callable[..., Term]  # of the parameters, then the predictors
    truth: Sequence[float]
    predictors: Array  # one, or a row for each
    noise: float  # the standard deviation of the error in the data
    relative: bool = False  # the error is in proportion to the data, and the fit is weighted

    def objective(self) -> Functions:
        n = len(self.truth)
        values, slopes = differentiate_rows(self.formula, n, np.atleast_2d(self.predictors))
        exact = values(np.array(self.truth, dtype=float))
        errors = _rng(self.name, "data").normal(size=exact.view(float).size).view(exact.dtype)
        data = exact + self.noise * errors * (np.abs(exact) if self.relative else 1)
        weights = 1 / np.abs(data) if self.relative else np.ones(data.size)

        def misfit(model: Array) -> tuple[Array, float]:
            r = ((model - data) * weights).view(float)
            return r, float(r.dot(r))

        @_silent
        def residuals(x: Array) -> Array:
            r, f = misfit(values(x))
            return r if f < math.inf else np.full(r.size, math.nan)

        @_silent
        def fun(x: Array) -> float:
            f = misfit(values(x))[1]
            return f if f < math.inf else math.nan

        def linearised(x: Array) -> tuple[Array, Array]:
            model, rows = slopes(x)
            (r, f), rows = misfit(model), (rows * weights).view(float)
            return r, _limits(rows) if f < math.inf else np.full(rows.shape, math.nan)

        @_silent
        def jacobian(x: Array) -> Array:
            return linearised(x)[1].T

        @_silent
        def jac(x: Array) -> Array:
            r, rows = linearised(x)
            return 2 * rows.dot(r)

        return Functions(fun, jac, Squares(residuals, jacobian))


class Likelihood(NamedTuple):
    """A model whose negative log-likelihood is to be minimised."""

    name: str
    formula: Callable[..., Term]  # one observation's term: of the parameters, then its columns
    truth: Sequence[float]
    draw: Callable[..., Array]  # the columns, given a generator and the true parameters

    def objective(self) -> Functions:
        columns = np.atleast_2d(self.draw(_rng(self.name, "data"), *self.truth))
        values, slopes = differentiate_rows(self.formula, len(self.truth), columns.astype(float))

        @_silent
        def fun(x: Array) -> float:
            f = float(values(x).sum())
            return f if math.isfinite(f) else math.nan

        @_silent
        def jac(x: Array) -> Array:
            terms, rows = slopes(x)
            finite = math.isfinite(terms.sum())
            return _limits(rows).sum(axis=1) if finite else np.full(x.size, math.nan)

        return Functions(fun, jac, None)


def box(model: Curve | Likelihood, kind: str) -> tuple[Array, Array]:
    """Bounds six decades apart; of the kind "zero", the one nearer zero is then moved there."""
    truth = np.array(model.truth, dtype=float)
    centre = truth * 10 ** _rng(model.name, "box").uniform(-_OFF_CENTRE, _OFF_CENTRE, truth.size)
    near = np.zeros(truth.size) if kind == "zero" else centre / 10**_DECADES
    far = centre * 10**_DECADES
    return np.minimum(near, far), np.maximum(near, far)


def _limits(rows: Array) -> Array:
    if not math.isfinite(rows.sum()):
        rows[~np.isfinite(rows)] = 0
    return rows


def _rng(name: str, purpose: str) -> np.random.Generator:
    return np.random.default_rng(zlib.crc32(f"{name} {purpose}".encode()))
