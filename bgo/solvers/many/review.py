"""What can be said of each fit: its covariance, the doubts about it, and whether it is sound.

A fit is sound, so that a further search would serve no purpose, if its residuals look like noise,
and the cost rises as the Jacobian says while each parameter is moved by a few standard errors.
These are the questions that `search/fits/evidence.py` asks of a single fit.
"""

from typing import NamedTuple

import numpy as np

from bgo.model.arrays import Index, Mask, Matrix, Vector
from bgo.solvers.many import algebra
from bgo.solvers.many.descent import gain_left
from bgo.solvers.many.doubt import Doubt
from bgo.solvers.many.form import Form
from bgo.solvers.many.points import Points, information
from bgo.solvers.many.sets import Asking, Sets, pieces, squares
from bgo.solvers.many.terms import strengths
from bgo.solvers.measure import pattern

WEAK = 1e-6  # a singular value of J with unit columns: a hundred times the error of a difference
SHARE = 1e-3  # of a weak direction, from which a parameter belongs to it
# All empirical.
SIGNAL = 6.0  # variances that each parameter must explain. On noise, a search finds about half
UNFINISHED = 0.1  # variances that a step may still promise at a minimum
DOMINANT = 0.6  # a correlation from which there is more pattern than noise in the residuals
TOO_LARGE, SURELY = 1.5, 4.0  # a reduced chi-squared, and its standard deviations above 1
ERRORS, BENT = 3.0, 0.5  # standard errors of a move, and the factor by which the rise may be off


class Review(NamedTuple):
    covariance: Matrix
    doubts: Index
    patterned: Mask  # though less than would be a doubt by itself
    quiet: Mask  # the residuals look like noise


def review(sets: Sets, form: Form, fits: Points) -> Asking[Review]:
    region, (n, k) = form.region, fits.x.shape
    gram, (correlations, scores) = fits.gram.copy(), np.zeros((2, k))
    bounded = np.minimum(fits.x - region.lower, region.upper - fits.x).min(axis=0) <= 0
    telling = sets.length - n >= pattern.FEWEST
    for part in pieces(k, sets.length) if telling or sets.counted else ():
        own, curves = sets.take(fits.owner[part]), (yield fits.x[:, part])
        found = pattern.correlations_in_rows(own.residuals(curves), sets.neighbours)
        correlations[part], scores[part] = found
        if sets.counted:
            some = fits.take(np.arange(k)[part])
            gram[..., part] = yield from information(own, region, some, curves)
            bounded[part] |= own.weigh(curves.copy()).min(axis=1) < 0
    variance = np.ones(k) if sets.absolute else np.where(fits.freedom > 0, fits.variance(), np.inf)
    covariance = _covariance(gram, variance)
    exact = fits.exact()
    left_open = ~(np.sqrt(algebra.diagonal(covariance)) < region.upper - region.lower).all(axis=0)
    stuck = ~left_open & ~exact & (gain_left(region, fits) > fits.resolution(UNFINISHED))
    faint = 2 * (fits.flat - fits.cost) < SIGNAL * n * variance
    if form.terms.size:
        needed = SIGNAL * (1 + form.owned[form.terms].sum(axis=1, keepdims=True))
        faint |= (strengths(form, fits) < needed * variance).any(axis=0)
    patterned = (scores > pattern.GLARING) & (correlations > pattern.STRONG) & ~exact
    large = (fits.variance() > TOO_LARGE) & (excess(fits.variance(), fits.freedom) > SURELY)
    flags = {
        Doubt.NOT_CONVERGED: ~fits.converged | stuck,
        Doubt.AT_BOUND: bounded,
        Doubt.UNDETERMINED: left_open,
        Doubt.NO_SIGNAL: faint & (fits.freedom > 0),
        Doubt.POOR_FIT: (patterned & (correlations > DOMINANT)) | (large & sets.absolute),
    }
    doubts = np.sum([flag.value * where for flag, where in flags.items()], axis=0)
    quiet = (scores < pattern.QUIET) & (fits.freedom >= pattern.FEWEST)
    return Review(covariance, doubts, patterned, quiet)


def excess(ratio: Vector, freedom: Vector) -> Vector:
    """How far a reduced chi-squared is above 1, in standard deviations (Wilson and Hilferty)."""
    spread = 2 / 9 / np.maximum(freedom, 1)
    scores: Vector = (np.cbrt(ratio) - 1 + spread) / np.sqrt(spread)
    return scores


def are_sound(sets: Sets, form: Form, fits: Points, seen: Review) -> Asking[Mask]:
    region = form.region
    sound: Mask = (seen.doubts == 0) & seen.quiet
    for j in form.curved:
        rows = np.flatnonzero(sound)
        here = fits.take(rows)
        step = ERRORS * seen.covariance[j][:, rows] / np.sqrt(seen.covariance[j, j, rows])
        x = here.x + step
        x = region.project(np.where((region.project(x) == x).all(axis=0), x, here.x - step))
        foreseen = here.distance(x) / 2
        for part in pieces(rows.size, sets.length):
            rise = sets.take(here.owner[part]).costs((yield x[:, part])) - here.cost[part]
            sound[rows[part]] = (BENT * rise < foreseen[part]) & (BENT * foreseen[part] < rise)
    return sound


def _covariance(gram: Matrix, variance: Vector) -> Matrix:
    """variance (J'J)^-1, with inf in the rows and columns for which that does not exist."""
    lengths = np.sqrt(algebra.diagonal(gram))
    lengths[lengths == 0] = 1.0
    scales = lengths[:, None] * lengths
    inverse = algebra.inverse(gram / scales)
    own = algebra.diagonal(inverse)
    if (weak := np.flatnonzero(~((own > 0) & (own < WEAK**-2)).all(axis=0))).size:
        values, axes = np.linalg.eigh(np.nan_to_num(gram[..., weak] / scales[..., weak]).T)
        lost = values < WEAK**2
        found = (axes * np.where(lost, 0.0, 1 / values)[:, None]) @ axes.swapaxes(1, 2)
        involved = squares(axes * lost[:, None]) > SHARE**2
        found[involved[:, None] | involved[:, :, None]] = np.inf
        inverse[..., weak] = found.T
    covariance = inverse / scales * variance
    return np.where(np.isfinite(covariance), covariance, np.inf)
