"""When a descent stops, and what it says about that."""

import math
from typing import NamedTuple

from bgo.model.arrays import Vector
from bgo.model.box import Box
from bgo.model.status import Ending, Status
from bgo.solvers.oracle import Point

CONVERGED = Ending(Status.SUCCESS, "converged: further steps would change neither x nor f")
SMALL_GRADIENT = Ending(Status.SUCCESS, "converged: the projected gradient is within tolerance")
ABANDONED = Ending(Status.RUNNING, "given up by the outer search")
FAILED_START = Ending(Status.NO_FINITE_VALUE, "no start had a finite value and gradient")
BLOCKED = Ending(Status.STEP_TOO_SMALL, "evaluations fail in the direction in which f falls")
TINY_STEP = Ending(
    Status.STEP_TOO_SMALL, "the step fell below trb.stop_s before the gradient met its tolerance"
)
ILL_CONDITIONED = Ending(
    Status.ILL_CONDITIONED, "rounding errors keep the gradient from meeting its tolerance"
)
OUT_OF_RANGE = Ending(Status.ILL_CONDITIONED, "the model is beyond the range of floating point")
WRONG_GRADIENT = Ending(
    Status.STEP_TOO_SMALL,
    "f rises where the gradient says it falls, so the gradient may be wrong; "
    "try bgo.check_derivatives",
)


def too_many_iterations(count: int) -> Ending:
    return Ending(Status.ITERATION_LIMIT, f"reached the iteration limit, trb.maxit={count}")


def ran_away(total_fall: float, last_fall: float) -> Ending:
    """x has passed `infinity`: either f is unbounded, or it levels off out there."""
    if last_fall > 1e-6 * total_fall:
        return Ending(Status.UNBOUNDED, "f is unbounded: it was still falling as x passed infinity")
    return Ending(Status.STEP_TOO_SMALL, "f levels off, with no minimum, as x passes infinity")


class Tolerance(NamedTuple):
    """How far to go. Either gradient tolerance, if set, replaces the test on `step`."""

    step: float  # relative to the size of x
    maxit: float
    absolute: float | None = None
    relative: float | None = None

    def gradient_bound(self, box: Box, x: Vector, g: Vector) -> float | None:
        """The projected gradient to reach, from a start at x."""
        if self.relative is None:
            return self.absolute
        return max(self.absolute or 0.0, self.relative * box.gradient_norm(x, g))


class Rejection(NamedTuple):
    """A rejected trial. `rise` is the change in f over the fall that the gradient predicts."""

    trial: Point
    s: Vector
    rise: float


def steady_rise(rejections: list[Rejection]) -> Rejection | None:
    """The last of three ever shorter trials over which f rose in proportion to the step.

    Curvature would make `rise` shrink with the step, and noise would make it grow.
    """
    for three in zip(rejections, rejections[1:], rejections[2:], strict=False):
        rises = [rejection.rise for rejection in three]
        if 0 < max(rises) < 1.2 * min(rises) < math.inf:
            return three[-1]
    return None
