"""Builds the result from the record, at any moment of a run."""

import math
from dataclasses import fields
from functools import cache
from operator import attrgetter
from typing import Any

import numpy as np

from bgo.driver.gate import Gate
from bgo.driver.report.cautions import Facts, cautions
from bgo.driver.report.intervals import interval_report
from bgo.driver.report.verdict import verdict
from bgo.model.arrays import Index, Matrix, Vector
from bgo.model.books.minima import LocalMinimum, Shape
from bgo.model.domain import Domain
from bgo.model.hessian import DENSE_LIMIT
from bgo.model.point import Point
from bgo.model.result import Minimum, Result, Times
from bgo.model.status import Ending, Rule, Status
from bgo.model.table import Legend
from bgo.solvers.finish.answer import Answer
from bgo.solvers.finish.covariance import uncertainty_of
from bgo.solvers.finish.epilogue import ABORTED
from bgo.solvers.finish.intervals.method import freedom_of

UNFINISHED = Ending(Status.RUNNING, "the run has not ended", Rule.RUNNING)


def summarise(gate: Gate) -> Result:
    # Not as a decorator: in NumPy 1 that shares one saved state among all threads.
    with np.errstate(all="ignore"):
        return _summarise(gate)


def _summarise(gate: Gate) -> Result:
    frame, record, clock = gate.frame, gate.record, gate.limits.clock
    if clock.phases:
        clock.switch(clock.phases)
    answer, fitting = gate.answer, gate.plan.problem.residuals
    point, g = answer.reported()
    y, f = point.y, point.f
    minimum = answer.minimum_at(y, f)
    minima = _shown(gate, minimum, y, f)
    stopped = gate.ending or UNFINISHED
    facts = Facts(answer, stopped, minimum, minima, gate.checks, gate.journal_caution)
    ending = verdict(facts)
    has_a_fit = fitting and _has_a_fit(ending, minimum)
    if gate.plan.covariance and has_a_fit:
        facts = facts._replace(uncertainty=uncertainty_of(answer))
    phases, history = record.phases.values(), gate.ledger.history
    x = frame.point_out(y)
    report = None if gate.plan.intervals is None else interval_report(facts, x, f)
    result = Result(
        x=x,
        **_as_far_as_known(
            answer, _of_a_fit(facts, f, g, has_a_fit) if fitting else {"fun": f, "jac": g}
        ),
        norm_pg=answer.projected_norm(y, _unbalanced(answer, g)),
        **_of_constraints(answer, point),
        success=ending.status == Status.SUCCESS,
        status=ending.status,
        message="; ".join([ending.message, *gate.remarks]),
        stopped_by=str(ending.rule),
        cautions=cautions(facts) + (report.cautions if report else []),
        intervals=report and report.intervals,
        profiles=report and report.profiles,
        noise=answer.noise(),
        nit=record.trb.iter + record.ugo.iter,
        nfev=record.nfev,
        njev=record.njev,
        nhev=record.nhev,
        nprec=record.nprec,
        nfail=record.nfail,
        minima=minima,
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
    legend = _legend(facts, report.threshold if report else math.nan)
    object.__setattr__(result, "_legend", legend)
    return _for_a_host(result) if gate.plan.through_scipy else result


def _legend(facts: Facts, threshold: float) -> Legend:
    answer, plan, record = facts.answer, facts.answer.plan, facts.answer.record
    r, box = record.best.r, answer.box
    hits = 0 if facts.minimum is None else record.descents_to(facts.minimum)
    left = 0 if r is None else freedom_of(answer)
    freedom = left if plan.loss.name == "linear" else 0
    free = (0, 0) if r is None else (r.size - left, box.n - int(np.count_nonzero(box.continuous)))
    names, stated = plan.problem.variable_names, plan.covariance == "absolute"
    return Legend(names, plan.intervals, threshold, freedom, hits, record.descents, stated, *free)


def _unbalanced(answer: Answer, g: Vector | None) -> Vector | None:
    """The part of the gradient that neither constraints nor integrality account for."""
    frame, whole = answer.frame, answer.plan.problem.integrality
    if g is not None and answer.record.domain.constraints:
        balance = answer.balance()
        g = None if balance is None else frame.spread(balance.rest / frame.units)
    return g if g is None or whole is None else np.where(whole, 0.0, g)


def _of_constraints(answer: Answer, point: Point) -> dict[str, Any]:
    domain, balance = answer.record.domain, answer.balance()
    if not domain.constraints:
        return {"maxcv": 0.0, "multipliers": []}
    unknown = np.full(domain.lower.size, math.nan)
    multipliers = unknown if balance is None else balance.multipliers.copy()
    is_differenced = not answer.plan.problem.gradient or multipliers[domain.differenced].any()
    multipliers[_unseen(domain) if is_differenced else []] = math.nan
    maxcv = domain.worst(point.c) if point.f < math.inf else math.nan
    return {"maxcv": maxcv, "multipliers": domain.by_constraint(multipliers)}


def _unseen(domain: Domain) -> Index:
    """The equalities that differences have not been allowed to leave."""
    return np.flatnonzero(domain.kept & domain.equalities if domain.is_kept else [])


def _as_far_as_known(answer: Answer, fields: dict[str, Any]) -> dict[str, Any]:
    """With NaN for the slopes in the variables that such an equality ties together."""
    if not answer.plan.problem.gradient and (rows := _unseen(answer.record.domain)).size:
        tied = np.zeros(answer.frame.n, np.bool_)
        tied[answer.frame.free] = answer.record.domain.matrix[rows].any(axis=0)
        for name in ("jac", "grad"):
            if fields.get(name) is not None:
                fields[name] = np.where(tied, math.nan, fields[name])
    return fields


def _for_a_host(result: Result) -> Result:
    """A program that calls SciPy drops unknown fields, and takes any `jac` for an array."""
    if result.jac is None:
        del result["jac"]
    if result.cautions:
        result.message = " ".join([f"{result.message}.", *result.cautions])
    return result


def _shown(gate: Gate, at_best: LocalMinimum | None, y: Vector, f: float) -> list[Minimum]:
    """A plateau is shown only at the best point, and a kink also if it is known to be no slope."""
    frame = gate.frame
    others = [
        Minimum(frame.point_out(entry.y), entry.f, entry.hits)
        for entry in gate.record.minima.entries
        if entry is not at_best and (entry.proven or (entry.shape is Shape.KINK and entry.pinned))
    ]
    # A later trial may have tied with or edged below the best minimum, without being another one.
    return others if at_best is None else [Minimum(frame.point_out(y), f, at_best.hits), *others]


def _has_a_fit(ending: Ending, minimum: LocalMinimum | None) -> bool:
    """A search that the clock or a callback ended has one too, if its best point is a minimum."""
    if ending.interrupted:
        return minimum is not None and ending.rule not in ABORTED
    return ending.status == Status.SUCCESS


def _of_a_fit(facts: Facts, cost: float, g: Vector | None, found: bool) -> dict[str, Any]:
    """The fields that SciPy's `least_squares` has in place of f and its gradient."""
    answer, free = facts.answer, facts.answer.frame.free
    r, jacobian, active = answer.point().r, answer.jacobian(), answer.active_mask()
    g_rest = _unbalanced(answer, g)
    unheld = None if g_rest is None else np.where(active * g_rest < 0, 0.0, np.abs(g_rest))[free]
    return {
        "cost": cost,
        "fun": np.full(facts.checks.m or 0, math.nan) if r is None else r.copy(),
        "jac": None if r is None or jacobian is None else answer.plan.loss.scaled(jacobian, r),
        "grad": g,
        "optimality": math.nan if unheld is None else float(unheld.max(initial=0.0)),
        "active_mask": active,
        "covariance": _covariance(facts, jacobian) if found else None,
    }


def _covariance(facts: Facts, jacobian: Any) -> Matrix | None:
    """Unless it was asked for, only where it is cheap: from a dense Jacobian of few columns."""
    if facts.uncertainty is not None:
        return facts.uncertainty.covariance
    cheap = isinstance(jacobian, np.ndarray) and facts.answer.frame.n <= DENSE_LIMIT
    usable = cheap and np.isfinite(jacobian[:, facts.answer.frame.free]).all()
    return uncertainty_of(facts.answer).covariance if usable else None


def _copy(report: Any) -> Any:
    """`dataclasses.replace` would take a third of the summary's time."""
    kind: type = type(report)
    return kind(*_fields_of(kind)(report))


@cache
def _fields_of(kind: type) -> "attrgetter[Any]":
    return attrgetter(*(field.name for field in fields(kind)))
