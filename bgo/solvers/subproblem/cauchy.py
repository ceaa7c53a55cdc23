"""Searches along projected paths P(x + t d), for the model q(s) = g.s + s.Hs / 2.

One such search can put any number of variables on their bounds, or take them off.
Reference: Conn, Gould & Toint, Trust-Region Methods, 2000, chapter 12; Lin & More, SIAM J.
Optim. 9(4), 1999.
"""

import math
from typing import NamedTuple

import numpy as np

from bgo.model.arrays import Index, Vector, dot, norm
from bgo.model.box import Box
from bgo.model.requests import Solver
from bgo.solvers.subproblem.matrices import Symmetric

SUFFICIENT = 0.01  # the share of the linear decrease that a trial must keep (Lin & More)
MAX_BACKTRACKS = 40


class Move(NamedTuple):
    """A point of the box, the model's gradient and decrease there, and whether it met a bound."""

    x: Vector
    g: Vector
    decrease: float
    blocked: bool


def cauchy_point(
    h: Symmetric, box: Box, x: Vector, g: Vector, radius: float, exact: bool = False
) -> Solver[Move]:
    """The generalised Cauchy point: a sufficient decrease along P(x - t g), within the radius.

    With `exact`, and stored entries, it is the first local minimiser of q on that path.
    """
    d = np.where(box.movable(x, g), -g, 0.0)
    slope = norm(d)
    if slope == 0:
        return Move(x, g, 0.0, False)
    d /= slope
    hd = yield from h.times(d)
    entries = h.entries() if exact else None
    if entries is None:
        curvature = dot(d, hd)
        t = slope / curvature if curvature * radius > slope else radius
    else:
        t = _first_minimiser(entries, _breakpoints(box, x, d), g, d, radius)
    return (yield from projected_search(h, box, x, g, t * d, t * hd, entries is not None))


def projected_search(
    h: Symmetric,
    box: Box,
    x: Vector,
    g: Vector,
    d: Vector,
    hd: Vector | None = None,
    accept_any: bool = False,
) -> Solver[Move]:
    """Backtrack from P(x + d) until q(s) <= SUFFICIENT g.s and q(s) < 0; else stay at x.

    Given hd = H d, each trial costs only a sparse product, over the variables that were cut off.
    """
    t, first = 1.0, math.inf
    for backtracks in range(MAX_BACKTRACKS):
        free_path = x + t * d if backtracks else x + d
        trial = box.project(free_path)  # kept as it is: x + s could round to outside the box
        cut = trial != free_path
        blocked = bool(np.count_nonzero(cut))
        s = trial - x
        if hd is None:
            hs = yield from h.times(s)
        elif blocked:
            hs = t * hd + (yield from h.times(np.where(cut, s - t * d, 0.0)))
        else:
            hs = t * hd
        slope = dot(g, s)
        q = slope + 0.5 * dot(s, hs)
        if q < 0 and (q <= SUFFICIENT * slope or accept_any):
            return Move(trial, g + hs, -q, blocked)
        if not blocked or t <= first < math.inf:
            break  # on the straight part of the path a shorter step is no better
        if not backtracks:
            # Just past the first breakpoint, so that rounding cannot leave it short of its bound.
            first = float(_breakpoints(box, x, d).min()) * (1 + 1e-12)
        t = max(first, t * (0.5 if backtracks < 4 else 0.1))
    return Move(x, g, 0.0, False)


def _breakpoints(box: Box, x: Vector, d: Vector) -> Vector:
    """For each variable, the t at which x + t d meets its bound."""
    room = np.where(d > 0, box.upper, box.lower) - x
    times: Vector = np.divide(room, d, out=np.full(x.size, np.inf), where=d != 0)
    return times


def _first_minimiser(
    entries: tuple[Index, Index, Vector], stops: Vector, g: Vector, d: Vector, radius: float
) -> float:
    """The first local minimiser t of q on the projected path, or where it leaves the region.

    On segment k the variables of rank >= k still move, and q'(t) = slope[k] + t bend[k]. Both
    are running sums over the entries of H, so all segments are examined at once.
    """
    n = d.size
    order = np.argsort(stops)
    rank = np.argsort(order)
    row, col, value = entries
    weight = d[row] * value * d[col]
    early, late = rank[col], rank[row]

    def from_here_on(terms: Vector) -> Vector:
        return np.cumsum(terms[::-1])[::-1]

    bend = from_here_on(np.bincount(np.minimum(early, late), weight, n).astype(np.float64))
    # A stopped variable j pulls on a moving one i during segments rank[j] < k <= rank[i].
    pair = (early < late) & np.isfinite(stops[col])
    pull = weight[pair] * stops[col[pair]]
    changes = np.bincount(early[pair] + 1, pull, n + 1) - np.bincount(late[pair] + 1, pull, n + 1)
    slope = from_here_on((g * d)[order]) + np.cumsum(changes)[:n]
    speed = from_here_on(d[order] ** 2)
    end = stops[order]
    begin = np.concatenate([[0.0], end[:-1]])
    with np.errstate(all="ignore"):  # segments after the last moving variable give 0/0 and inf
        covered = np.concatenate([[0.0], np.cumsum((d[order] * end) ** 2)[:-1]])
        leaves = np.sqrt(np.maximum(radius * radius - covered, 0.0) / speed)
        lowest = np.where(bend > 0, -slope / bend, np.inf)
        rising = (slope + begin * bend >= 0) | (speed == 0)
        stop = np.where(rising, begin, np.minimum(lowest, leaves))
    found = np.flatnonzero((stop <= end) & (begin < end))
    return float(max(stop[found[0]], begin[found[0]]) if found.size else end[np.isfinite(end)][-1])
