"""Shares evaluations among lines of search, and among the moves of each."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter

from bgo.model.requests import Solver
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.search.auto.terrain import Terrain

# All empirical.
MEMORY = 60.0  # descents' worth of evaluations over which a success fades
REWARD = 32.0  # how far an arm that wins at every descent raises its share
DOUBT = 3.0  # descents' worth of failure with which every arm begins
TRACKING = 0.3  # how fast the usual cost of an arm follows its latest


@dataclass(slots=True)
class Arm:
    """Something to play, and its account. A move that returns true has won, and is rewarded."""

    move: Callable[[Evaluator], Solver[bool | None]]
    share: Callable[[], float]  # in the absence of success; while that is zero, the arm waits
    wins: float = 0.0
    cost: float = 0.0
    usual: float = 20.0  # the cost of one play
    turn: float = 0.0  # the arm with the lowest plays next


class Scheduler:
    """Stride scheduling: playing an arm delays its next turn by the cost over its share."""

    def __init__(self, arms: list[Arm], terrain: Terrain) -> None:
        """Some arm must always have a share. The terrain says what a descent usually costs."""
        self.arms, self._terrain = arms, terrain
        self.idle = 0  # plays in a row that found nothing to try

    def put_large_shares_first(self) -> None:
        """Instead of letting each arm play once at the start, whatever its share."""
        for arm in self.arms:
            arm.turn = self._terrain.descent_cost / (arm.share() or math.inf)

    def play(self, evaluator: Evaluator) -> Solver[bool]:
        (arm, share), unit = self._next(), self._terrain.descent_cost
        share *= 1 + REWARD * arm.wins / (arm.cost / unit + DOUBT)
        # Charged in advance, or every free lane of a batch would pick the same arm.
        advance = arm.usual
        arm.turn += advance / share
        before = evaluator.tally.spent
        won = bool((yield from arm.move(evaluator)))
        spent = evaluator.tally.spent - before
        self.idle = 0 if spent else self.idle + 1
        cost = spent or 0.5 * unit  # an arm with nothing to try must still give way to the others
        arm.turn += (cost - advance) / share
        arm.usual += TRACKING * (cost - arm.usual)
        fade = math.exp(-cost / (MEMORY * unit))
        for other in self.arms:
            other.wins *= fade
            other.cost *= fade
        arm.wins += won
        arm.cost += cost
        if won:  # a winner plays again at once
            arm.turn = min(other.turn for other in self.arms) - 1e-9
        return won

    def _next(self) -> tuple[Arm, float]:
        """The first arm in turn that has a share. One that has long waited for it catches up."""
        shares = ((arm, arm.share()) for arm in sorted(self.arms, key=attrgetter("turn")))
        return next(pair for pair in shares if pair[1])
