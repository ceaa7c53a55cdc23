"""Entering the end of a descent in the list of minima, each minimum once."""

import math

import numpy as np

from bgo.model.arrays import Vector, norm
from bgo.model.books.minima import LocalMinimum, Shape
from bgo.model.requests import Solver
from bgo.model.status import Status
from bgo.solvers import endings
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.protocol import Outcome
from bgo.solvers.search.same_minimum import Place, are_one
from bgo.solvers.search.view import View

# All empirical.
PROMISES = 100.0  # times its last promised decrease: what a descent may have left
FLOATS = 4.0  # by which each variable may miss the minimiser, since the steps to it are rounded
MOST_NEIGHBOURS = 3  # of the tied minima, nearest first, that are tested
MOST_OTHERS = 60  # points remembered along one valley
NEARER = 0.8  # two valleys are tested again only over this share of the last gap between them


def enlist(evaluator: Evaluator, view: View, outcome: Outcome) -> Solver[LocalMinimum | None]:
    """The minimum that a descent has reached, with its hit counted. None if it reached none."""
    point, shape, minima = outcome.point, outcome.shape, evaluator.record.minima
    if outcome.ending.status != Status.SUCCESS and shape is not Shape.KINK:
        return None
    new = entry = LocalMinimum(point.y, point.rank, _slack(evaluator, outcome), shape)
    new.balance = outcome.balance
    new.pinned = shape is Shape.KINK and outcome.ending.status == Status.SUCCESS  # by sampling
    apart: dict[LocalMinimum, float] = {}
    for place in _nearest_places(view, _rivals(evaluator, new), point.x)[:MOST_NEIGHBOURS]:
        old, gap = place.minimum, norm(view.space.to_frame(place.x) - point.y)
        # Two parts of one valley may have been listed apart, and the new end may link them.
        if entry is not new and not (entry.others and gap < NEARER * entry.gap_to(old)):
            continue
        plateaus = shape is old.shape is Shape.PLATEAU  # only the lowest is ever shown
        if not (plateaus or (yield from are_one(evaluator, view, Place(point.x, entry), place))):
            apart[old] = gap
        elif old in minima.entries:  # another lane may have merged it meanwhile
            minima.remove(entry)
            _merge(evaluator, view, old, entry)
            entry = old
    if entry is new:
        minima.add(new)
    if entry.shape is Shape.VALLEY:
        entry.gaps |= {old: min(gap, entry.gap_to(old)) for old, gap in apart.items()}
    return entry


def _rivals(evaluator: Evaluator, new: LocalMinimum) -> list[LocalMinimum]:
    """The entries that may be the same minimum. The value at a kink is only an upper bound."""
    minima, accuracy = evaluator.record.minima, evaluator.accuracy
    slack = new.slack + accuracy.cancellation(new.f) + accuracy.unnoticed(new.f)
    others = [entry for entry in minima.entries[:1] if Shape.KINK in (new.shape, entry.shape)]
    if new.shape is Shape.KINK and minima.entries:
        places = np.array([entry.y for entry in minima.entries])
        others.append(minima.entries[np.abs(places - new.y).max(axis=1).argmin()])
    return list(dict.fromkeys(minima.tied_with(new.f, slack) + others))


def _nearest_places(view: View, minima: list[LocalMinimum], x: Vector) -> list[Place]:
    """The place of each minimum that is nearest to x, the nearest of them first."""
    if not minima:
        return []
    owners = [old for old in minima for _ in range(1 + len(old.others))]
    places = view.space.from_frame(np.array([y for old in minima for y in (old.y, *old.others)]))
    nearest: dict[LocalMinimum, Place] = {}
    for k in ((places - x) ** 2).sum(axis=1).argsort().tolist():
        nearest.setdefault(owners[k], Place(places[k], owners[k]))
    return list(nearest.values())


def _merge(evaluator: Evaluator, view: View, old: LocalMinimum, new: LocalMinimum) -> None:
    minima, accuracy, shapes = evaluator.record.minima, evaluator.accuracy, (old.shape, new.shape)
    low, high = (new, old) if new.f < old.f else (old, new)
    together = accuracy.same_place(view.space, *view.space.from_frame(np.array([new.y, old.y])))
    # Descents stall all along a kinked valley, so only two that end at one place pin a kink down.
    # Even they do not at the lowest entry, from which the search itself sets out again.
    independent = old is not minima.entries[0]
    old.pinned = (old.pinned or new.pinned or independent) if together else low.pinned
    old.hits += new.hits
    old.bridged = max(old.bridged, new.bridged)
    # A descent can overlook a kink or a level direction, but does not imagine one.
    tied = high.f - low.f <= low.slack + high.slack + accuracy.cancellation(high.f)
    if Shape.KINK in shapes and tied:
        old.shape = Shape.KINK
    elif Shape.VALLEY in shapes and low.proven:
        old.shape = Shape.VALLEY
        old.others = [*old.others, *new.others, high.y][-MOST_OTHERS:]
    else:
        old.shape = low.shape
    if low is new:
        minima.remove(old)
        old.y, old.f, old.slack, old.balance = new.y, new.f, new.slack, new.balance
        minima.add(old)


def _slack(evaluator: Evaluator, outcome: Outcome) -> float:
    """How far the value at the end of a descent may be from that of its minimum."""
    point, model = outcome.point, outcome.model
    promise = 0.0 if outcome.step is None else abs(outcome.step.decrease)
    promise *= 1.0 if outcome.ending is endings.SMALL_GRADIENT else PROMISES  # that step was taken
    if (
        outcome.balance is not None and outcome.balance.binds
    ):  # a chord between two ends leaves curved constraints
        size = max(abs(point.rank), 0.01 * evaluator.accuracy.depth(point.rank))
        promise = max(promise, evaluator.accuracy.unnoticed(size))
    # The change in f between neighbouring floats counts where x is a large offset.
    grain = FLOATS * np.spacing(np.abs(point.y)) / evaluator.space.stretch(point.x)
    diagonal = None if model is None else model.diagonal()
    change = 0.0 if point.rest is None else float(np.abs(point.rest).dot(grain))
    change += 0.0 if diagonal is None else 0.5 * np.abs(diagonal).dot(grain**2)
    return max(evaluator.accuracy.margin(point.rank), promise, change if change < math.inf else 0)
