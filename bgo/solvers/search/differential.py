"""Differential evolution that learns its own step and crossover, with a shrinking population.

Each member moves towards one of the best, and by the difference of two others, in some of its
variables. It keeps the move if that ranks no worse. So the population can hold several basins at
once, and combine their parts. This is L-SHADE, except that only the order of values is used,
and that some members move by `Pairs` instead: as many as the gains of the two kinds suggest.
References: Tanabe & Fukunaga, Improving the search performance of SHADE using linear population
size reduction, CEC 2014; Zhang & Sanderson, JADE, IEEE Trans. Evol. Comput. 13(5), 2009.
"""

import math

import numpy as np

from bgo.model.arrays import Index, Mask, Matrix, Vector
from bgo.model.point import Point
from bgo.model.requests import Solver
from bgo.solvers.evaluator import Evaluator, Samples
from bgo.solvers.search.pairs import Pairs
from bgo.solvers.search.window import Window

# All empirical.
MEMORIES = 5  # generations whose successful steps and crossovers are remembered
FIRST_STEP, FIRST_CROSSOVER, SCATTER = 0.5, 0.8, 0.1
ELITE = 0.2  # the share of the members towards which the others move
LEAST_SHARE = 0.05  # of the members, for either kind of move
FAINT = 0.003  # a mean gain too small to tell the two kinds apart
TRACKED = 60  # trials of one kind, over which its gains are averaged


class DifferentialRun:
    """The members are the rows of `x`, the best first."""

    def __init__(self, window: Window, samples: Samples) -> None:
        self._lower, self._upper = window.lower, window.upper
        order = samples.rank.argsort(kind="stable")
        self.x, self.rank = samples.x[order], samples.rank[order]
        self.best: Point = samples.lowest()
        self._ousted = self.x[:0]  # former members, which keep the differences varied
        self._steps = np.full(MEMORIES, FIRST_STEP)
        self._crossovers = np.full(MEMORIES, FIRST_CROSSOVER)
        self._lessons = 0
        self._pairs = Pairs()
        self._gains = np.full(2, 0.1)  # the mean share of places gained: by differences, by pairs

    def advance(self, evaluator: Evaluator, rng: np.random.Generator, size: int) -> Solver[None]:
        """One generation, of the best `size` members."""
        x, rank = self.x[:size], self.rank[:size]
        step, crossover = self._settings(rng, len(x))
        pool = np.vstack([x, self._ousted])
        moved, paired = self._trials(rng, x, pool, step, crossover), self._choose(rng, len(x))
        self._pairs.learn(x)
        if paired.any():
            moved[paired] = self._pairs.trials(rng, x[paired], pool)
        # A move that would leave the window goes half of the way to its face.
        inside = moved.clip(self._lower, self._upper)
        trials = yield from evaluator.samples(np.where(moved == inside, moved, 0.5 * (x + inside)))
        if trials.rank.min() < self.best.rank:
            self.best = trials.lowest()
        won = trials.rank < rank
        places_gained = won * (rank.searchsorted(rank) - rank.searchsorted(trials.rank) + 1)
        self._weigh(paired, places_gained / len(x))
        if (taught := won & ~paired).any():
            self._learn(step[taught], crossover[taught], places_gained[taught])
        if won.any():
            ousted = np.vstack([self._ousted, x[won]])
            self._ousted = ousted[rng.permutation(len(ousted))[: len(x)]]
        x = np.where((trials.rank <= rank)[:, None], trials.x, x)
        rank = np.minimum(trials.rank, rank)
        order = rank.argsort(kind="stable")
        self.x, self.rank = x[order], rank[order]

    def _choose(self, rng: np.random.Generator, size: int) -> Mask:
        """The members that are to move in two variables."""
        gains = self._gains + FAINT
        share = float(gains[1] / gains.sum())
        return rng.random(size) < min(max(share, LEAST_SHARE), 1 - LEAST_SHARE)

    def _weigh(self, paired: Mask, gains: Vector) -> None:
        for kind, some in enumerate((gains[~paired], gains[paired])):
            if some.size:
                rate = min(some.size / TRACKED, 0.5)
                self._gains[kind] += rate * (some.mean() - self._gains[kind])

    def _settings(self, rng: np.random.Generator, size: int) -> tuple[Vector, Vector]:
        """Around those remembered: steps by Cauchy's law, above zero, and crossovers by Gauss's."""
        memory = rng.integers(MEMORIES, size=size)
        centre = self._steps[memory]
        angle = rng.uniform(np.arctan(-centre / SCATTER), math.pi / 2)
        step = np.minimum(centre + SCATTER * np.tan(angle), 1.0)
        return step, rng.normal(self._crossovers[memory], SCATTER).clip(0.0, 1.0)

    def _trials(
        self, rng: np.random.Generator, x: Matrix, pool: Matrix, step: Vector, crossover: Vector
    ) -> Matrix:
        size, n = x.shape
        ranges = [[max(2, ELITE * size)], [size], [len(pool) - 1], [n]]
        leader, one, other, sure = (rng.random((4, size)) * ranges).astype(int)
        other += other >= one
        moves = rng.random((size, n)) < crossover[:, None]
        moves[np.arange(size), sure] = True
        trials: Matrix = x + step[:, None] * moves * (x[leader] - x + x[one] - pool[other])
        return trials

    def _learn(self, step: Vector, crossover: Vector, weights: Index) -> None:
        """Lehmer's mean favours large values, since small moves succeed often but gain little."""
        slot = self._lessons % MEMORIES
        self._lessons += 1
        for memory, values in (self._steps, step), (self._crossovers, crossover):
            memory[slot] = weights.dot(values * values) / (weights.dot(values) or 1.0)
