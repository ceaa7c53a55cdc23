"""The ways in which a descent can end."""

from bgo.model.status import Ending, Rule, Status

CONVERGED = Ending(
    Status.SUCCESS, "converged: further steps would change neither x nor f", Rule.CONVERGED
)
SMALL_GRADIENT = Ending(
    Status.SUCCESS, "converged: the projected gradient is within tolerance", Rule.CONVERGED
)
FAILED_START = Ending(
    Status.NO_FINITE_VALUE, "no start had a finite value and gradient", Rule.FAILED_START
)
BLOCKED = Ending(
    Status.STEP_TOO_SMALL, "evaluations fail in the direction in which f falls", Rule.STALLED
)
NOT_STATIONARY = Ending(
    Status.STEP_TOO_SMALL, "no step lowers f, although its gradient is not zero", Rule.STALLED
)
AT_KINK = Ending(Status.STEP_TOO_SMALL, "the descent stalled where f is not smooth", Rule.STALLED)
TINY_STEP = Ending(
    Status.STEP_TOO_SMALL,
    "the step fell below trb.stop_s before the gradient met its tolerance",
    Rule.STALLED,
)
ILL_CONDITIONED = Ending(
    Status.ILL_CONDITIONED,
    "rounding errors keep the gradient from meeting its tolerance",
    Rule.STALLED,
)
OUT_OF_RANGE = Ending(
    Status.ILL_CONDITIONED, "the model is beyond the range of floating point", Rule.STALLED
)
WRONG_GRADIENT = Ending(
    Status.STEP_TOO_SMALL,
    "f does not change as the gradient says, so the gradient may be wrong; "
    "try bgo.check_derivatives",
    Rule.STALLED,
)
UNBOUNDED = Ending(
    Status.UNBOUNDED, "f is unbounded: it was still falling as x passed infinity", Rule.UNBOUNDED
)
LEVELS_OFF = Ending(
    Status.STEP_TOO_SMALL, "f levels off, with no minimum, as x passes infinity", Rule.STALLED
)
INFEASIBLE = Ending(Status.INFEASIBLE, "no step brings the constraints nearer", Rule.INFEASIBLE)
NOT_FEASIBLE = Ending(
    Status.STEP_TOO_SMALL, "the constraints came nearer, but too slowly", Rule.STALLED
)
# By the outer search:
ABANDONED = Ending(Status.RUNNING, "given up by the outer search", Rule.RUNNING)
PAUSED = Ending(Status.RUNNING, "paused by the outer search", Rule.RUNNING)
# Only interruptions, after which the descent goes on:
UNHELD = Ending(Status.RUNNING, "no constraint holds the steps back", Rule.RUNNING)
HELD = Ending(Status.RUNNING, "a constraint has barred a step", Rule.RUNNING)
ROUGH = Ending(Status.RUNNING, "short steps keep breaking a constraint", Rule.RUNNING)
POOR_TRIALS = Ending(Status.RUNNING, "trials keep disagreeing with the model", Rule.RUNNING)
LONG_DESCENT = Ending(Status.RUNNING, "the gradient has long gone unchecked", Rule.RUNNING)
STALE_MODEL = Ending(Status.RUNNING, "the secant model has long gone unchecked", Rule.RUNNING)


def too_many_iterations(count: int) -> Ending:
    message = f"reached the iteration limit, trb.maxit={count}"
    return Ending(Status.ITERATION_LIMIT, message, Rule.MAXIT)
