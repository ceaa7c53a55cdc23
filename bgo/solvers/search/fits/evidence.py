"""How much reason there is to doubt a minimum of a fit.

Nothing beats a cost of zero. Otherwise there are three questions, and the last two are put to the
model itself, since a parameter may have no natural zero, and the data are not known apart from it.

- Do the residuals look like noise, of the stated size if there is one?
- Does the fit explain the data? Each parameter alone is moved until it should change the curve by
  as much as all that is left unexplained. If the curve keeps up, its features are that large.
- Are the parameters determined? Each is moved by a few standard errors, with the others following.
  A component that was fitted to noise, or that doubles another, does not keep up.
"""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from scipy import special

from bgo.model.arrays import Mask, Matrix, Vector, norm
from bgo.model.point import Point
from bgo.model.requests import Solver
from bgo.solvers.measure.pattern import leaves_pattern, looks_like_noise
from bgo.solvers.search.fits.trials import Trials, is_held, lengths
from bgo.solvers.search.state import Search
from bgo.solvers.subproblem.factored import triangle

MOST_VARIABLES = 100  # beyond which only a cost of zero is evidence
# All empirical.
NOTHING = 1e-10  # residuals are zero below this share of the least effect that a parameter has
ERRORS = 3.0  # standard errors by which each parameter is moved
BENT = 0.5  # share of the predicted change by which the curve may miss it
COARSE = 0.03  # share of a parameter's size
DEPENDENT = 1e-7  # a singular value of the Jacobian with unit columns
EXCESS, CHANCE = 1.5, 1e-3  # a chi-squared per degree of freedom, and its probability


class Residue(IntEnum):
    """What the residuals look like. They are `UNCLEAR` if they are too few, or nearly noise."""

    ZERO = 0
    NOISE = 1
    UNCLEAR = 2
    MISFIT = 3


class Evidence(NamedTuple):
    """A parameter is `telling` if the feature that it shapes is as large as all that is left."""

    residue: Residue = Residue.MISFIT
    telling: Mask | bool = False
    determined: Mask | bool = False

    @property
    def sound(self) -> bool:
        return self.residue is Residue.NOISE and bool(np.all(self.determined))

    @property
    def explains(self) -> bool:
        return bool(np.all(self.telling))

    @property
    def is_poor(self) -> bool:
        return 2 * int(np.count_nonzero(self.telling)) < np.size(self.telling) and not self.sound

    @property
    def meaningful(self) -> Mask | bool:
        """The parameters whose values owe something to the data."""
        return self.telling if self.is_poor else self.telling | self.determined


def weigh(search: Search, fit: Point) -> Solver[Evidence]:
    """Integers are taken as known, since the descent has tried their neighbours."""
    r, jacobian = fit.r, fit.jacobian
    if r is None or jacobian is None:
        return Evidence(Residue.ZERO) if fit.rank == 0 else Evidence()
    trials, free = Trials(search, r), search.box.continuous
    squares = jacobian**2 if isinstance(jacobian, np.ndarray) else jacobian.power(2)
    effects = np.sqrt(np.ravel(squares.sum(axis=0))) * np.minimum(trials.space.sizes(fit.y), 1.0)
    if norm(r) <= NOTHING * effects[free].min():
        return Evidence(Residue.ZERO)
    if search.n > min(MOST_VARIABLES, r.size - 1) or is_held(search):
        return Evidence()
    columns, left = columns_at(trials, fit), math.sqrt(2 * abs(fit.rank))
    telling, determined = ~free, ~free
    telling[free] = yield from _are_telling(trials, fit, columns, free, left)
    if not telling.all():
        coarse = yield from _coarse(trials, fit, columns, ~telling)
        telling[~telling] = again = yield from _are_telling(trials, fit, coarse, ~telling, left)
        columns = np.where(telling[:, None], coarse, columns) if again.any() else columns
    sizes = lengths(columns)
    moved = free & (left / sizes < math.inf) & (sizes < math.inf)
    if moved.any():
        errors = _standard_errors(columns[moved], sizes[moved]) @ np.eye(search.n)[moved]
        steps = errors * (ERRORS * left / math.sqrt(r.size - search.n))
        determined[moved] = yield from _keeps_up(trials, fit.y, r, columns, steps)
    return Evidence(_residue(search, r * trials.roots**2, columns, left**2), telling, determined)


def _are_telling(
    trials: Trials, fit: Point, columns: Matrix, among: Mask, left: float
) -> Solver[Mask]:
    assert fit.r is not None
    steps = np.diag(np.nan_to_num(left / lengths(columns), posinf=0.0))
    return _keeps_up(trials, fit.y, fit.r, columns, steps[among])


def _coarse(trials: Trials, fit: Point, columns: Matrix, among: Mask) -> Solver[Matrix]:
    """Those columns anew, over long steps. Short ones see the errors of an ODE solver."""
    assert fit.r is not None
    steps = trials.inwards(fit.y, COARSE * trials.space.sizes(fit.y))
    _, found = yield from trials.at((fit.y + np.diag(steps))[among])
    coarse = columns.copy()
    coarse[among] = (found - fit.r * trials.roots) / steps[among, None]
    return coarse


def _residue(search: Search, weighted: Vector, columns: Matrix, chi_squared: float) -> Residue:
    stated = search.plan.covariance == "absolute"
    if stated and is_far_too_high(chi_squared, weighted.size - search.n):
        return Residue.MISFIT
    if looks_like_noise(weighted, columns.T):
        return Residue.NOISE
    return Residue.MISFIT if leaves_pattern(weighted, columns.T) else Residue.UNCLEAR


def columns_at(trials: Trials, fit: Point) -> Matrix:
    """Those of its Jacobian, as rows, with the weights of the trials."""
    dense = fit.jacobian if isinstance(fit.jacobian, np.ndarray) else fit.jacobian.toarray()
    columns: Matrix = dense.T * trials.roots
    return columns


def is_far_too_high(chi_squared: float, freedom: int) -> bool:
    """Beyond chance, and beyond what slightly understated errors would explain."""
    return chi_squared > EXCESS * freedom > 0 and special.chdtrc(freedom, chi_squared) < CHANCE


def _standard_errors(columns: Matrix, sizes: Vector) -> Matrix:
    """For each parameter, the step that moves it furthest while the residuals change by 1."""
    _, singular, axes = np.linalg.svd(triangle(columns.T, None) / sizes)
    covariance = (axes.T / np.maximum(singular, DEPENDENT) ** 2) @ axes
    steps: Matrix = covariance / np.sqrt(covariance.diagonal())[:, None] / sizes
    return steps


def _keeps_up(trials: Trials, y: Vector, r: Vector, columns: Matrix, steps: Matrix) -> Solver[Mask]:
    """Whether the residuals follow the Jacobian along each step, or its opposite at a bound."""
    box, kept = trials.box, []
    ahead, behind = (
        np.fmin.reduce(np.where(s > 0, box.upper - y, y - box.lower) / np.abs(s), axis=1)
        for s in (steps, -steps)
    )
    steps = np.where((ahead >= np.minimum(behind, 1))[:, None], steps, -steps)
    for chunk in trials.chunks(y + steps, 0):
        places, found = yield from trials.at(chunk)
        predicted = (places - y) @ columns
        kept.append(lengths(found - r * trials.roots - predicted) < BENT * lengths(predicted))
    return np.concatenate(kept)
