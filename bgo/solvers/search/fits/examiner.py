"""Weighs the evidence for each new best minimum of a fit, and has its rivals tried."""

import math

import numpy as np

from bgo.model.books.minima import Shape
from bgo.model.point import Point
from bgo.model.requests import Solver
from bgo.solvers.search.auto.views import Views
from bgo.solvers.search.fits.evidence import Evidence, weigh
from bgo.solvers.search.fits.rivals import Rivals
from bgo.solvers.search.fits.trials import are_affordable

# All empirical.
CHANCE, NOTABLE = 25.0, 0.1  # a gain counts from so many variances, or from this share of the cost
SAME = 1e-4  # share of the cost, within which two minima are taken for images of one


class Examiner:
    def __init__(self, views: Views) -> None:
        self._views, self._search, self._standing = views, views.search, views.standing
        self.latest = Evidence()  # at about the best cost, even if that is no minimum yet
        self._weighed = math.inf  # that cost
        self._taken_up = self._examined = math.inf  # costs of minima
        self._from_start = math.inf  # the lowest that a start of the user's or its rivals led to

    @property
    def evidence(self) -> Evidence:
        """For the best minimum. There is none until that has outlasted its rivals."""
        return self.latest if self.is_best(self._examined) else Evidence()

    @property
    def start_led_there(self) -> bool:
        return self.is_best(self._from_start)

    @property
    def is_contested(self) -> bool:
        """Whether it is rarely reached, or another is about as good, as happens among kinks."""
        f, listed, record = self._standing.f, self._standing.listed, self._search.record
        if listed is None or record.descents_to(listed) < 2:
            return True
        close = record.minima.tied_with(f, self._notable())
        return any(entry.f > f * (1 + SAME) or entry.shape is Shape.KINK for entry in close)

    def note_start(self, f: float) -> None:
        self._from_start = min(self._from_start, f)

    def is_best(self, f: float) -> bool:
        return f <= self._standing.f + self._search.accuracy.unnoticed(self._standing.f)

    def has_gained(self, f: float) -> bool:
        """Whether the best minimum is further below f than a component fitted to noise gets."""
        return f - self._standing.f > self._notable()

    def examine(self) -> Solver[None]:
        """If the best minimum is new, and then any rival that beats it."""
        search, box = self._search, self._search.box
        while (fit := self._new_minimum()) is not None:
            self._taken_up, from_start = fit.rank, self.start_led_there
            evidence = yield from weigh(search, fit)
            rivals = Rivals(self._views.first(), fit)
            for i in np.flatnonzero(~box.inside(fit.y) & evidence.meaningful & box.continuous):
                yield from rivals.cross(int(i))
            if are_affordable(search) and not evidence.is_poor:
                yield from rivals.challenge()
            if self.is_best(fit.rank):
                self.latest, self._weighed, self._examined = evidence, fit.rank, fit.rank
                self._standing.improved_at += rivals.spent  # which was no wait for the search
            elif from_start:
                self.note_start(rivals.lowest)

    def weigh_lowest(self) -> Solver[None]:
        """A descent that crawls reaches no minimum, but the rounds must know where it is weak."""
        fit = self._search.record.best.estimate
        if fit is not None and self.has_gained(self._weighed):
            self._weighed = f = self._standing.f
            evidence = yield from weigh(self._search, fit)
            self.latest = evidence if self._weighed == f else self.latest

    def _notable(self) -> float:
        r = self._search.record.best.r
        return 0.0 if r is None else abs(self._standing.f) * min(CHANCE / r.size, NOTABLE)

    def _new_minimum(self) -> Point | None:
        listed, fit = self._standing.listed, self._search.record.best.estimate
        if listed is None or fit is None or self.is_best(self._taken_up):
            return None
        slack = max(listed.slack, self._search.accuracy.unnoticed(fit.f))
        return fit.ranked(self._standing.f) if abs(fit.f - listed.f) <= slack else None
