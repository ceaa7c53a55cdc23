"""Starts that move one term of a fit and keep the others.

No dictionary can hold every arrangement of several lines, but it can hold every place of one. In
most wrong fits one term is wasted on noise, while a feature is missed or two share one term. So the
weakest is matched to the residuals, and also to the residuals with half of each other term.
Reference for the first: Mallat & Zhang's matching pursuit, IEEE Trans. Signal Process. 41, 1993.
"""

from dataclasses import dataclass, replace

import numpy as np

from bgo.model.arrays import Matrix
from bgo.solvers.many import algebra
from bgo.solvers.many.dictionary import best_entries
from bgo.solvers.many.form import Form
from bgo.solvers.many.points import Points
from bgo.solvers.many.sets import Asking, Sets


def strengths(form: Form, fits: Points) -> Matrix:
    """The rise in the sum of squares without each term, if linear parameters make up for it."""
    inverse = algebra.inverse(fits.gram[np.ix_(form.linear, form.linear)])
    rises = fits.x[form.linear] ** 2 / algebra.diagonal(inverse)
    return np.where(rises < np.inf, rises, 0.0)[form.terms]


def moved(sets: Sets, form: Form, fits: Points, entries: Matrix) -> Asking[Matrix]:
    """A start for each term, of shape (n, terms, sets)."""
    terms, x = form.terms, fits.x
    rest, slopes = yield from form.basis(x)
    amounts = x[form.linear] - form.origin[:, None]
    slopes *= amounts[:, :, None]
    residuals = sets.y - rest - slopes.sum(axis=0)
    starts = np.repeat(x[:, None], terms.size, axis=1)
    starts[form.linear[terms], np.arange(terms.size)] -= amounts[terms] / 2
    weakest = strengths(form, fits).argmin(axis=0)
    for place, term in enumerate(terms):
        rows = np.flatnonzero(weakest == place)
        if not rows.size:
            continue
        halves = slopes[np.ix_(terms, rows)] / 2
        halves[place] = 0.0
        wanted = np.nan_to_num(residuals[rows] + halves).reshape(-1, sets.length)
        targets = replace(sets.take(np.tile(rows, terms.size)), y=wanted)
        alone = _Term(form.region, form.used, form.linear[[term]], form.owned[[term]], form)
        found = yield from best_entries(targets, alone, entries, 1)
        for j in [form.linear[term], *np.flatnonzero(form.owned[term])]:
            starts[j][:, rows] = found[j].reshape(terms.size, -1)
    return starts


@dataclass(frozen=True, eq=False)
class _Term(Form):
    """One term of a `whole` model, as if it were all."""

    whole: Form

    def basis(self, x: Matrix) -> Asking[tuple[Matrix, Matrix]]:
        x = x.copy()
        x[self.whole.linear] = self.whole.origin[:, None]
        rest, slopes = yield from super().basis(x)
        return np.zeros(rest.shape), slopes
