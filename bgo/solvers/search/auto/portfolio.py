"""Shares evaluations among moves by their recent success, starving none."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from bgo.model.requests import Solver
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.search.auto.terrain import Terrain

# All empirical.
MEMORY = 60.0  # descents' worth of evaluations over which a success fades
REWARD = 32.0  # how far a move that wins at every descent raises its share
DOUBT = 3.0  # descents' worth of failure with which every account begins
TRACKING = 0.3  # how fast the usual cost of a move follows its latest


@dataclass(slots=True)
class Arm:
    """A move, which returns whether it succeeded, and its account."""

    move: Callable[[Evaluator], Solver[bool]]
    prior: Callable[[], float]  # its share in the absence of success; always positive
    wins: float = 0.0
    cost: float = 0.0
    usual: float = 20.0  # the cost of one play
    turn: float = 0.0  # the arm with the lowest plays next


class Portfolio:
    """Stride scheduling: playing an arm delays its next turn by the cost over its share."""

    def __init__(self, arms: list[Arm], terrain: Terrain) -> None:
        self.arms, self._terrain = arms, terrain
        self.idle = 0  # plays in a row that found nothing to try

    def play(self, evaluator: Evaluator) -> Solver[bool]:
        arm, unit = min(self.arms, key=lambda arm: arm.turn), self._terrain.descent_cost
        share = arm.prior() * (1 + REWARD * arm.wins / (arm.cost / unit + DOUBT))
        # Charged in advance, or every free lane of a batch would pick the same arm.
        advance = arm.usual
        arm.turn += advance / share
        before = evaluator.tally.spent
        won = yield from arm.move(evaluator)
        spent = evaluator.tally.spent - before
        self.idle = 0 if spent else self.idle + 1
        cost = spent or 0.5 * unit  # a move with nothing to try waits for the picture to change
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
