"""The two answers to a descent that wants to stop."""

from typing import NamedTuple

from bgo.model.minima import Shape
from bgo.model.status import Ending
from bgo.solvers.evaluator import Point
from bgo.solvers.trb.models.base import Model

Verdict = tuple[Ending, Shape]


class Restart(NamedTuple):
    """Where to go on. None keeps the trust region, and asks for a new model."""

    point: Point
    radius: float | None
    model: Model | None
