"""Stops a descent as soon as its outcome is clear."""

from collections import deque
from collections.abc import Callable
from typing import Protocol

from bgo.model.accuracy import Accuracy
from bgo.model.arrays import dot, norm
from bgo.model.point import Point
from bgo.model.status import Ending
from bgo.solvers.endings import ABANDONED, PAUSED
from bgo.solvers.protocol import Step
from bgo.solvers.search.auto.catalogue import Basin, Catalogue
from bgo.solvers.search.view import View
from bgo.solvers.subproblem.matrices import Explicit, Symmetric

# All empirical.
HOPE = 100.0  # a descent may yet gain this many times what it now promises
MOMENTUM = 0.3  # or this share of its last gain, if the model promises less
CRAWL = 10  # iterations over which slow progress is judged
SHORT_CRAWL = 5  # the same, with a Hessian or residuals
STRETCHES = 10.0  # so many times its progress over those iterations must close the gap to the best
BRISK = 0.3  # a descent that gains this share of |f| over one stretch is never paused
CLOSING = 0.02  # nor is one whose exact model promises only this share of that gain
CONFIRMING = 25  # steps after a check of its end, in which a fit's descent is not paused
NEARLY_DONE = 1e-5  # share of |f| and of its whole fall that is left to a descent near its end
FEW_CANDIDATES = 6  # known basins of about the right value that are all compared
# The model's minimiser is in a known basin if it misses that by less than this share of the step,
# and by a distance worth less than this many times the promised decrease.
AIM, AIM_IN_VALUE = 0.7, 4.0
CLOSE_AIM = 0.02  # a stricter share, for a model whose products would cost evaluations


class Ground(Protocol):
    """What a watch needs to know of the terrain."""

    accuracy: Accuracy
    view: View
    catalogue: Catalogue
    best: Basin | None
    exact: bool  # whether the models' curvature can be believed


class Watch:
    """Gives a descent up when it enters a known basin, or cannot reach a value that matters.

    One that is below the best minimum runs to full accuracy, but is paused if it crawls.
    """

    __slots__ = ("_allowance", "_first", "_ground", "_rival", "_tie", "_values", "known")

    def __init__(
        self, ground: Ground, rival: Callable[[], float] | None, tie: float, allowance: float
    ) -> None:
        """A gain below `tie` is not worth having. `allowance` is the steps before any pause."""
        self._ground, self._rival, self._tie, self._allowance = ground, rival, tie, allowance
        self._values: deque[float] = deque(maxlen=SHORT_CRAWL + 1 if ground.exact else CRAWL)
        self._first = 0.0  # f at the start
        self.known: Basin | None = None

    def judge(self, point: Point, step: Step, h: Symmetric) -> Ending | None:
        f, values, best = point.rank, self._values, self._ground.best
        if values and f >= values[-1]:  # the last trial was rejected
            return None
        self._first = self._first if values else f
        values.append(f)
        self._allowance -= 1
        if best is None or f < best.f:
            return PAUSED if self._should_pause(f, step) else None
        if len(values) < 2:
            return None
        gap = self._gap(f, best)
        if step.interior:
            self.known = self._destination(f, step, h)
            if self.known is not None:
                return ABANDONED
            left = max(step.decrease, MOMENTUM * (values[-2] - f))
            if (HOPE * left < gap or left < self._tie) and (
                self._ground.exact or self._is_flat(point, max(gap, HOPE * self._tie))
            ):
                return ABANDONED
        return self._judge_pace(f, gap) if len(values) == values.maxlen else None

    def _judge_pace(self, f: float, gap: float) -> Ending | None:
        reach = STRETCHES * (self._values[0] - f)
        if self._tie and reach < NEARLY_DONE * min(abs(f), self._first - f):
            self.known = self._twin(f - reach, f)
        return ABANDONED if reach < gap or self.known is not None else None

    def is_done_with(self, point: Point) -> bool:
        if point.r is not None:  # a pause would undo the checks that confirm a fit's minimum
            self._allowance = max(self._allowance, CONFIRMING)
        best = self._ground.best
        if self._tie:
            slack = self._ground.accuracy.resolution(point.rank)
            self.known = self._twin(point.rank - slack, point.rank + slack)
        if best is None or point.rank < best.f or self.known is not None:
            return self.known is not None
        if point.rank == best.f:
            return best.finished and point.rest is not None and not point.rest.any()
        return self._is_flat(point, self._gap(point.rank, best) - self._tie)

    def _should_pause(self, f: float, step: Step) -> bool:
        """Whether the lowest descent crawls."""
        values, ground = self._values, self._ground
        stretch = values[0] - f
        closing = step.interior and ground.exact and step.decrease < CLOSING * stretch
        return self._allowance < 0 and stretch < BRISK * abs(f) and not closing

    def _twin(self, low: float, high: float) -> Basin | None:
        """A minimum with a value in this narrow range: with many variables, a relabelled copy."""
        twins = self._ground.catalogue.between(low, high)
        return next((basin for basin in twins if basin.listed is not None), None)

    def _gap(self, f: float, best: Basin) -> float:
        """How far f is from the next value that would change the search."""
        rival = best.f if self._rival is None else self._rival()
        return f - rival if f >= rival else min(rival - f, f - best.f)

    def _is_flat(self, point: Point, gap: float) -> bool:
        """Whether the slope, kept up across the whole window, would also fail to close the gap.

        A secant model that has met only stiff directions promises far too little along the rest.
        """
        view, g = self._ground.view, point.rest
        assert g is not None
        gap /= view.window.extent
        return norm(g) < gap or norm(g * view.space.box.movable(point.x, g)) < gap

    def _destination(self, f: float, step: Step, h: Symmetric) -> Basin | None:
        """The known basin that the model's minimiser matches in both value and place."""
        catalogue = self._ground.catalogue
        near = catalogue.between(f - 3 * step.decrease, f)
        for basin in near if len(near) <= FEW_CANDIDATES else [catalogue.nearest(step.x)]:
            assert basin is not None
            miss = basin.x - step.x
            if basin.f > f or norm(miss) > AIM * step.length + basin.gap:
                continue
            # A long step along a valley must not be taken for one that ends in the next valley.
            if isinstance(h, Explicit):
                if dot(miss, h.dot(miss)) <= AIM_IN_VALUE * step.decrease:
                    return basin
            elif norm(miss) <= CLOSE_AIM * step.length + basin.gap:
                return basin
        return None


class Pause:
    """For a descent that has been taken up again: it is never given up, but may be paused.

    Not before it has moved, or each resumption would repeat the same rejected trials.
    """

    def __init__(self, allowance: float) -> None:
        self._allowance = allowance
        self._first: float | None = None  # f at the start

    def judge(self, point: Point, step: Step, h: Symmetric) -> Ending | None:
        self._allowance -= 1
        self._first = point.rank if self._first is None else self._first
        return PAUSED if self._allowance < 0 and point.rank < self._first else None

    def is_done_with(self, point: Point) -> bool:
        if point.r is not None:  # a pause would undo the checks that confirm a fit's minimum
            self._allowance = max(self._allowance, CONFIRMING)
        return False
