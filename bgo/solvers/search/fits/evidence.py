"""Whether a minimum of a fit is so good that a further search would serve no purpose.

Nothing beats a cost of zero. Otherwise there are three questions, and the last two are put to the
model itself, since a parameter may have no natural zero, and the data are not known apart from it.

- Do the residuals look like noise?
- Does the fit explain the data? Each parameter alone is moved until it should change the curve by
  as much as all that is left unexplained. If the curve keeps up, its features are that large.
- Are the parameters determined? Each is moved by a few standard errors, with the others following.
  A component that was fitted to noise, or that doubles another, does not keep up.
"""

import math
from typing import NamedTuple

import numpy as np

from bgo.model.arrays import Mask, Matrix, Vector, norm
from bgo.model.point import Point
from bgo.model.requests import Solver
from bgo.solvers.measure.pattern import looks_like_noise
from bgo.solvers.search.fits.trials import Trials, lengths
from bgo.solvers.search.state import Search
from bgo.solvers.subproblem.factored import triangle

MOST_VARIABLES = 100  # beyond which only a cost of zero is evidence
# All empirical.
NOTHING = 1e-10  # residuals are zero below this share of the least effect that a parameter has
ERRORS = 3.0  # standard errors by which each parameter is moved
BENT = 0.5  # share of the predicted change by which the curve may miss it
DEPENDENT = 1e-7  # a singular value of the Jacobian with unit columns


class Evidence(NamedTuple):
    """A `sound` fit determines its parameters, and leaves residuals that look like noise.

    A parameter is `telling` if the feature that it shapes is as large as what is left unexplained.
    """

    exact: bool = False
    sound: bool = False
    telling: Mask | bool = False

    @property
    def meaningful(self) -> Mask | bool:
        """The parameters whose values owe something to the data."""
        return self.sound or self.telling

    @property
    def explains(self) -> bool:
        return bool(np.all(self.telling))


def is_held(search: Search) -> bool:
    """Whether a constraint binds at the lowest end of a descent."""
    balance = search.standing.champion.balance
    return balance is not None and balance.binds


def weigh(search: Search, fit: Point) -> Solver[Evidence]:
    """Integers are taken as known, since the descent has tried their neighbours."""
    r, jacobian = fit.r, fit.jacobian
    if r is None or jacobian is None:
        return Evidence(exact=fit.rank == 0)
    trials, free = Trials(search, r), search.box.continuous
    squares = jacobian**2 if isinstance(jacobian, np.ndarray) else jacobian.power(2)
    effects = np.sqrt(np.ravel(squares.sum(axis=0))) * np.minimum(trials.space.sizes(fit.y), 1.0)
    if norm(r) <= NOTHING * effects[free].min():
        return Evidence(exact=True)
    if search.n > min(MOST_VARIABLES, r.size - 1) or is_held(search):
        return Evidence()
    dense = jacobian if isinstance(jacobian, np.ndarray) else jacobian.toarray()
    columns = dense.T * trials.roots
    sizes, left = lengths(columns), math.sqrt(2 * abs(fit.rank))
    live = (left / sizes < math.inf) & (sizes < math.inf)
    alone = np.diag(np.where(live, left / sizes, 0.0))
    telling = ~free
    telling[free] = yield from _keeps_up(trials, fit.y, r, columns, alone[free])
    if not (live[free].all() and looks_like_noise(r * trials.roots**2, dense)):
        return Evidence(telling=telling)
    errors = _standard_errors(columns[free], sizes[free]) @ np.eye(search.n)[free]
    steps = errors * (ERRORS * left / math.sqrt(r.size - search.n))
    determined = yield from _keeps_up(trials, fit.y, r, columns, steps)
    return Evidence(sound=bool(determined.all()), telling=telling)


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
