"""Builds the result from the record, at any moment of a run."""

import math
from dataclasses import replace

import numpy as np

from bgo.driver.findings import findings
from bgo.driver.gate import Gate
from bgo.model.arrays import Vector
from bgo.model.frame import Frame
from bgo.model.record import Record
from bgo.model.result import Result, Times
from bgo.model.status import Ending, Status

UNFINISHED = Ending(Status.RUNNING, "the run has not ended")


def best_gradient(frame: Frame, record: Record) -> Vector | None:
    """The gradient at the best point, in the user's variables, if it is known."""
    if record.best_g is not None:
        return record.best_g.astype(frame.dtype)
    if record.estimate is not None and record.estimate[0] is record.best_x:
        return frame.spread(record.estimate[1] / frame.units, fill=math.nan)
    return None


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
    gate.collect()
    clock.switch(clock.phases)
    y, f, g = record.best_x, record.best_f, best_gradient(frame, record)
    if record.solution is not None and not projected_norm(frame, y, g) <= record.trb.norm_pg:
        # The point that met the gradient tolerance, where rounding put another a hair lower.
        y, f, scaled = record.solution
        g = frame.spread(scaled / frame.units, fill=math.nan)
    if y is None:
        y = frame.starts[0] if len(frame.starts) else frame.box.project(np.zeros(frame.box.n))
    found = findings(gate.plan, frame, record, gate.ending or UNFINISHED, y, f)
    phases, history = record.phases.values(), gate.ledger.history
    return Result(
        x=frame.point_out(y),
        fun=f,
        jac=g,
        norm_pg=projected_norm(frame, y, g),
        success=found.status == Status.SUCCESS,
        status=found.status,
        message=found.message,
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
        trb=replace(record.trb),
        ugo=replace(record.ugo),
        lhs=replace(record.lhs),
    )
