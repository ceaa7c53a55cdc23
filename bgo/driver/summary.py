"""Builds the result from the record, at any moment of a run."""

import math
from dataclasses import fields
from functools import cache
from operator import attrgetter
from typing import Any

import numpy as np
from scipy import sparse

from bgo.driver.findings import findings
from bgo.driver.gate import Gate
from bgo.model.arrays import Vector
from bgo.model.frame import Frame
from bgo.model.record import Estimate, Record
from bgo.model.result import Result, Times
from bgo.model.space import NEAR_ZERO
from bgo.model.status import Ending, Status

# A Jacobian holds within a forward difference step of its point. If the two costs agree within
# this share or this many times the noise, it also holds within these shares of each variable.
NEGLIGIBLE, DEVIATIONS = 1e-10, 6.0
NEARBY, NEARBY_IN_NOISE = 1e-6, 1e-3

UNFINISHED = Ending(Status.RUNNING, "the run has not ended", "running")


def best_gradient(gate: Gate) -> Vector | None:
    """The gradient at the best point, in the user's variables, if it is known."""
    frame, record = gate.frame, gate.record
    g, r = record.best_g, record.best_residuals
    if record.best_jacobian is not None and r is not None:
        weights = gate.plan.loss.weights(r)
        g = record.best_jacobian.T @ (r if weights is None else weights * r)
    if g is not None:
        return g.astype(frame.dtype)
    estimate = _estimate_at_best(record)
    return None if estimate is None else frame.spread(estimate.g / frame.units, fill=math.nan)


def _estimate_at_best(record: Record) -> Estimate | None:
    estimate, y = record.estimate, record.best_x
    if estimate is None or y is None:
        return None
    if estimate.jacobian is None:
        return estimate if np.array_equal(estimate.y, y) else None
    # A trial often ends a rounding error below the converged point, where a Jacobian still holds.
    return estimate if _jacobian_holds(record, estimate, y) else None


def _jacobian_holds(record: Record, estimate: Estimate, y: Vector) -> bool:
    """Whether y is within a difference step, or its cost cannot be told from the estimate's."""
    if estimate.f - record.best_f <= max(
        NEGLIGIBLE * record.best_f, DEVIATIONS * record.accuracy.noise.level(record.best_f)
    ):
        reach = NEARBY_IN_NOISE if record.accuracy.noise.present else NEARBY
    else:
        reach = record.accuracy.eps**0.5
    size = np.maximum(np.abs(y), NEAR_ZERO * np.abs(y).max(initial=0.0))
    return bool((np.abs(estimate.y - y) <= reach * size).all())


def projected_norm(frame: Frame, y: Vector | None, g: Vector | None) -> float:
    """The norm of the projected gradient, for a scaled point and the user's gradient."""
    if y is None or g is None:
        return math.nan
    return frame.box.gradient_norm(y, frame.select(g) * frame.units) if y.size else 0.0


def summarise(gate: Gate) -> Result:
    # Not as a decorator: in NumPy 1 that shares one saved state among all threads.
    with np.errstate(all="ignore"):
        return _summarise(gate)


def _summarise(gate: Gate) -> Result:
    frame, record, clock = gate.frame, gate.record, gate.limits.clock
    if clock.phases:
        clock.switch(clock.phases)
    y, f, g = record.best_x, record.best_f, best_gradient(gate)
    fitting = gate.plan.problem.residuals  # and then only the best point has its residuals
    solution = None if fitting else record.solution
    if solution is not None and not projected_norm(frame, y, g) <= record.trb.norm_pg:
        # The point that met the gradient tolerance, where rounding put another a hair lower.
        y, f, scaled = solution[:3]
        g = frame.spread(scaled / frame.units, fill=math.nan)
    if y is None:
        y = frame.starts[0] if len(frame.starts) else frame.box.project(np.zeros(frame.box.n))
    ending = gate.ending or UNFINISHED
    found = findings(gate.plan, frame, record, ending, y, f)
    phases, history = record.phases.values(), gate.ledger.history
    return Result(
        x=frame.point_out(y),
        **(_fit(gate, f, g) if fitting else {"fun": f, "jac": g}),
        norm_pg=projected_norm(frame, y, g),
        success=found.status == Status.SUCCESS,
        status=found.status,
        message="; ".join([found.message, *gate.remarks]),
        stopped_by=ending.rule,
        cautions=found.cautions,
        noise=found.noise,
        nit=record.trb.iter + record.ugo.iter,
        nfev=record.nfev,
        njev=record.njev,
        nhev=record.nhev,
        nprec=record.nprec,
        nfail=record.nfail,
        minima=found.minima,
        history=None if history is None else [history[k] for k in sorted(history)],
        seed=gate.seed,
        name=gate.plan.problem.name,
        time=Times(
            total=sum(phase.cpu_time for phase in phases),
            univariate_global=record.ugo.cpu_time,
            multivariate_local=record.trb.cpu_time,
            clock_total=sum(phase.clock_time for phase in phases),
            clock_univariate_global=record.ugo.clock_time,
            clock_multivariate_local=record.trb.clock_time,
        ),
        trb=_copy(record.trb),
        ugo=_copy(record.ugo),
        lhs=_copy(record.lhs),
    )


def _fit(gate: Gate, cost: float, g: Vector | None) -> dict[str, Any]:
    """The fields that SciPy's `least_squares` has in place of f and its gradient."""
    r, jacobian = gate.record.best_residuals, gate.record.best_jacobian
    estimate = _estimate_at_best(gate.record)
    if jacobian is None and estimate is not None:
        jacobian = _unscaled(gate, estimate.jacobian)
    return {
        "cost": cost,
        "fun": np.full(gate.checks.m or 0, math.nan) if r is None else r.copy(),
        "jac": None if jacobian is None else jacobian.copy(),
        "grad": g,
    }


def _unscaled(gate: Gate, jacobian: Any) -> Any:
    """A solver's Jacobian in the user's variables; None if the user's own would say more."""
    frame = gate.frame
    if gate.plan.problem.gradient and frame.box.n < frame.n:
        return None
    if not isinstance(jacobian, np.ndarray):
        return None if jacobian is None else jacobian @ sparse.diags(1 / frame.units)
    whole = np.full((len(jacobian), frame.n), math.nan)
    whole[:, frame.free] = jacobian / frame.units
    return whole


def _copy(report: Any) -> Any:
    """`dataclasses.replace` would take a third of the summary's time."""
    kind: type = type(report)
    return kind(*_fields_of(kind)(report))


@cache
def _fields_of(kind: type) -> "attrgetter[Any]":
    return attrgetter(*(field.name for field in fields(kind)))
