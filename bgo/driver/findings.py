"""What a run has found: its verdict, its minima, and the reasons to doubt them."""

import math
from typing import NamedTuple

import numpy as np

from bgo.driver import cautions
from bgo.model.arrays import Vector
from bgo.model.frame import Frame
from bgo.model.minima import LocalMinimum, Shape, cancellation
from bgo.model.plan import Plan
from bgo.model.record import Record
from bgo.model.result import Minimum
from bgo.model.status import Ending, Status

SAME_PLACE = 1e-4  # share of each variable within which a lower trial is the listed minimum itself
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
    return Findings(status, message, minima, doubts, record.noise.level(f))


def _minimum_at(record: Record, y: Vector, f: float) -> LocalMinimum | None:
    """The listed minimum whose value cannot be told from the best, or that lies at its place."""
    tied = record.minima.tied_with(f, cancellation(record.eps, f, record.worst_f))
    for entry in tied + record.minima.entries[:1]:
        if _is_at(entry, y):
            return entry
    return min(tied, key=lambda entry: _distance(entry, y), default=None)


def _distance(entry: LocalMinimum, y: Vector) -> float:
    return min(float(np.abs(place - y).max()) for place in (entry.y, *entry.others))


def _is_at(entry: LocalMinimum, y: Vector) -> bool:
    return entry.y is y or bool((np.abs(entry.y - y) <= SAME_PLACE * np.abs(y)).all())


def _shown(
    frame: Frame, record: Record, at_best: LocalMinimum | None, y: Vector, f: float
) -> list[Minimum]:
    """A plateau is shown only at the best point, and a kink also if two descents agree on it."""
    others = [
        Minimum(frame.point_out(entry.y), entry.f, entry.hits)
        for entry in record.minima.entries
        if entry is not at_best and (entry.proven or (entry.shape is Shape.KINK and entry.hits > 1))
    ]
    # A later trial may have tied with or edged below the best minimum, without being another one.
    return others if at_best is None else [Minimum(frame.point_out(y), f, at_best.hits), *others]
