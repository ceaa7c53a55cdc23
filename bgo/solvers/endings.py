"""The ways in which a descent can end."""

from bgo.model.status import Ending, Status

CONVERGED = Ending(
    Status.SUCCESS, "converged: further steps would change neither x nor f", "converged"
)
SMALL_GRADIENT = Ending(
    Status.SUCCESS, "converged: the projected gradient is within tolerance", "converged"
)
FAILED_START = Ending(
    Status.NO_FINITE_VALUE, "no start had a finite value and gradient", "failed_start"
)
BLOCKED = Ending(
    Status.STEP_TOO_SMALL, "evaluations fail in the direction in which f falls", "stalled"
)
NOT_STATIONARY = Ending(
    Status.STEP_TOO_SMALL, "no step lowers f, although its gradient is not zero", "stalled"
)
AT_KINK = Ending(Status.STEP_TOO_SMALL, "the descent stalled where f is not smooth", "stalled")
TINY_STEP = Ending(
    Status.STEP_TOO_SMALL,
    "the step fell below trb.stop_s before the gradient met its tolerance",
    "stalled",
)
ILL_CONDITIONED = Ending(
    Status.ILL_CONDITIONED,
    "rounding errors keep the gradient from meeting its tolerance",
    "stalled",
)
OUT_OF_RANGE = Ending(
    Status.ILL_CONDITIONED, "the model is beyond the range of floating point", "stalled"
)
WRONG_GRADIENT = Ending(
    Status.STEP_TOO_SMALL,
    "f does not change as the gradient says, so the gradient may be wrong; "
    "try bgo.check_derivatives",
    "stalled",
)
UNBOUNDED = Ending(
    Status.UNBOUNDED, "f is unbounded: it was still falling as x passed infinity", "unbounded"
)
LEVELS_OFF = Ending(
    Status.STEP_TOO_SMALL, "f levels off, with no minimum, as x passes infinity", "stalled"
)
INFEASIBLE = Ending(Status.INFEASIBLE, "no step brings the constraints nearer", "infeasible")
# By the outer search:
ABANDONED = Ending(Status.RUNNING, "given up by the outer search", "running")
PAUSED = Ending(Status.RUNNING, "paused by the outer search", "running")
# Only interruptions, after which the descent goes on:
POOR_TRIALS = Ending(Status.RUNNING, "trials keep disagreeing with the model", "running")
LONG_DESCENT = Ending(Status.RUNNING, "the gradient has long gone unchecked", "running")
STALE_MODEL = Ending(Status.RUNNING, "the secant model has long gone unchecked", "running")


def too_many_iterations(count: int) -> Ending:
    message = f"reached the iteration limit, trb.maxit={count}"
    return Ending(Status.ITERATION_LIMIT, message, "maxit")
