"""What a run has found: its verdict and its minima."""

import math
from typing import NamedTuple

from bgo.model.arrays import Vector, norm
from bgo.model.frame import Frame
from bgo.model.plan import Plan
from bgo.model.record import Record
from bgo.model.result import Minimum
from bgo.model.status import Ending, Status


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
    status, message, _ = _explain(ending, record)
    return Findings(status, message, _minima(frame, record, y, f), list(record.cautions), 0.0)


def _explain(ending: Ending, record: Record) -> Ending:
    status, message, rule = ending
    if record.best_f == math.inf and record.nfev and status != Status.RUNNING:
        message = f"no finite value of f was seen in {record.nfev} evaluations: {message}"
        if status not in (Status.TIME_LIMIT, Status.STOPPED_BY_USER):
            status = Status.NO_FINITE_VALUE
    elif record.wrong_gradients > 0.1 * record.trb.runs and "check_derivatives" not in message:
        message += (
            f"; in {record.wrong_gradients} descents f rose where the gradient said it falls, "
            "so the gradient may be wrong: try bgo.check_derivatives"
        )
    return Ending(status, message, rule)


def _minima(frame: Frame, record: Record, y: Vector, f: float) -> list[Minimum]:
    basins = [basin for basin in record.minima.basins if basin.confirmed]
    minima = [Minimum(frame.point_out(basin.x), basin.f, basin.hits) for basin in basins]
    # A later trial may have tied with or edged below the best minimum, without being another one.
    if basins and y.size and f <= basins[0].f and norm(y - basins[0].x) <= 1e-4 * frame.box.size(y):
        minima[0] = Minimum(frame.point_out(y), f, basins[0].hits)
    return minima
