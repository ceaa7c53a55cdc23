"""What a run has found: its verdict, its minima, and the reasons to doubt them."""

import math
from typing import NamedTuple

from bgo.driver import cautions
from bgo.model.arrays import Vector
from bgo.model.frame import Frame
from bgo.model.minima import LocalMinimum, Shape
from bgo.model.plan import Plan
from bgo.model.record import Record
from bgo.model.result import Minimum
from bgo.model.status import Ending, Status

# Shares of the frame's unit, and of f's scale, within which a lower point is in a kink's well.
BESIDE_KINK, BELOW_KINK = 1e-2, 0.1  # empirical
ASKED_FOR = ("target", "obj_sufficient")  # rules by which a value is a success, minimum or not
SUSPECT_SHARE = 0.1  # of descents that f contradicted, beyond which chance is no explanation


class Findings(NamedTuple):
    status: Status
    message: str
    minima: list[Minimum]
    cautions: list[str]
    noise: float


def findings(
    plan: Plan, frame: Frame, record: Record, ending: Ending, y: Vector, f: float
) -> Findings:
    """For a run whose best point is y, with value f."""
    status, message, rule = ending
    at_best = _minimum_at(record, y, f)
    doubts = [*record.cautions, *cautions.about_starts(plan.problem)]
    if f == math.inf:
        if record.nfev and status != Status.RUNNING:
            message = f"no finite value of f was seen in {record.nfev} evaluations: {message}"
            if status not in (Status.TIME_LIMIT, Status.STOPPED_BY_USER):
                status = Status.NO_FINITE_VALUE
        return Findings(status, message, [], doubts, plan.problem.noise or 0.0)
    wrong = record.wrong_gradients
    if wrong > SUSPECT_SHARE * record.trb.runs or (wrong and at_best is None):
        doubts.append(cautions.WRONG_GRADIENT)
        status = Status.STEP_TOO_SMALL if status == Status.SUCCESS else status
        if "check_derivatives" not in message:
            message += "; the gradient may be wrong: try bgo.check_derivatives"
    elif y.size and rule not in ("running", "target", "obj_sufficient", "unbounded"):
        doubts += cautions.about_best(record, at_best, rule, plan.method)
    doubts += cautions.about_f(record, f, at_best)
    minima = _shown(frame, record, at_best, y, f)
    if status == Status.SUCCESS and not (minima or rule in ASKED_FOR or plan.method == "local"):
        status, message = _without_minima(ending)
    noise = (
        cautions.scatter(record, f)
        if record.accuracy.noise.given is None
        else record.accuracy.noise.given
    )
    return Findings(status, message, minima, doubts, noise)


def _minimum_at(record: Record, y: Vector, f: float) -> LocalMinimum | None:
    """The listed minimum for which the best point stands."""
    found = record.minima.at_best(y, f, record.accuracy.cancellation(f))
    if found is not None or not record.minima.entries:
        return found
    # A descent stalls short of a kink's bottom, so later points often edge below it.
    lowest, scale = record.minima.entries[0], record.accuracy.scale(f)
    beside = lowest.distance(y) <= BESIDE_KINK and lowest.f - f <= BELOW_KINK * scale
    return lowest if beside and lowest.shape is Shape.KINK else None


def _without_minima(ending: Ending) -> tuple[Status, str]:
    """The verdict on a global search that ended normally, and has no minimum to show."""
    status = Status.ITERATION_LIMIT if ending.rule == "max_evals" else Status.STEP_TOO_SMALL
    return status, f"{ending.message}; no minimum was confirmed"


def _shown(
    frame: Frame, record: Record, at_best: LocalMinimum | None, y: Vector, f: float
) -> list[Minimum]:
    """A plateau is shown only at the best point, and a kink also if it is known to be no slope."""
    others = [
        Minimum(frame.point_out(entry.y), entry.f, entry.hits)
        for entry in record.minima.entries
        if entry is not at_best and (entry.proven or (entry.shape is Shape.KINK and entry.pinned))
    ]
    # A later trial may have tied with or edged below the best minimum, without being another one.
    return others if at_best is None else [Minimum(frame.point_out(y), f, at_best.hits), *others]
