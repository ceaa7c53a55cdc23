"""What a descent asks of its model."""

import math

from bgo.model.arrays import Matrix, Vector
from bgo.model.point import Point
from bgo.model.requests import Solver, at_once
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.subproblem.matrices import DenseMatrix, Symmetric


class Model:
    """The matrix H of q(s) = g.s + s.Hs / 2, and how it follows the descent. Here it is fixed."""

    exact = False  # H comes from derivatives at the point itself, so q is worth minimising well
    learns = False  # H is a guess from the steps so far
    ready = True  # `matrix` belongs to the current point; else `prepare` must come first
    lifetime: float = math.inf  # iterations after which H should be measured afresh

    def __init__(self, matrix: Symmetric) -> None:
        self.matrix = matrix

    def prepare(self, point: Point) -> Solver[None]:
        """Make `matrix` ready. Raises `ProductError` if it cannot be had."""
        return at_once(None)

    def diagonal(self) -> Vector | None:
        """Of H at the current point, if that is known without further work."""
        return self.matrix.diagonal() if self.ready else None

    def dense(self) -> Matrix | None:
        return self.matrix.array if self.ready and isinstance(self.matrix, DenseMatrix) else None

    def heed_start(self, start: Point) -> None:
        """The descent is to begin at a point that the user chose, which may tell of sizes."""

    def accepted(self, old: Point, new: Point, s: Vector, slope: float) -> None:
        """The descent has moved by s, where slope = old.g.s."""

    def rejected(self, s: Vector, curvature: float) -> None:
        """The value at a rejected trial implies s.Hs = curvature, which is inf if it failed."""

    def falls_short(self, interior: bool, f: float, fall: float, slope: float) -> bool:
        """Whether a step that gained `fall` from f, with g.s = slope, is worth doubling."""
        return False

    def gradient_changed(self) -> None:
        """The derivatives at the current point have been estimated again."""

    def copy(self, evaluator: Evaluator) -> "Model | None":
        """An independent copy for another descent to start from, if that is worth having."""
        return None
