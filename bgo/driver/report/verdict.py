"""Whether a run is a success, and the message that says why it ended."""

import math

import numpy as np

from bgo.driver.report.cautions import LISTED, Facts, jacobian_failure, listed
from bgo.model.requests import ReplyChecks
from bgo.model.status import Ending, Rule, Status
from bgo.solvers.endings import WRONG_GRADIENT


def verdict(facts: Facts) -> Ending:
    """The ending, unless what the run found belies it."""
    plan, record = facts.answer.plan, facts.answer.record
    status, message, rule = facts.ending
    if record.best.is_infeasible:
        return _infeasible(facts)
    if record.best.f == math.inf:
        return _without_a_value(facts)
    if status == Status.INFEASIBLE:  # a descent ended so, but had passed a feasible point
        status = Status.STEP_TOO_SMALL
    if rule == Rule.MAX_EVALS and plan.target is not None and record.best.f <= plan.target:
        status, rule = Status.SUCCESS, Rule.TARGET
        message = f"reached target={plan.target:g} in the calls after the search"
    failure = Status.ITERATION_LIMIT if rule == Rule.MAX_EVALS else Status.STEP_TOO_SMALL
    if facts.gradient_is_wrong:
        status = Status.STEP_TOO_SMALL if status == Status.SUCCESS else status
        if facts.ending is not WRONG_GRADIENT:
            message += "; the gradient may be wrong: try bgo.check_derivatives"
    if status == Status.SUCCESS and rule not in (Rule.TARGET, Rule.OBJ_SUFFICIENT):
        if plan.target is not None and record.best.f > plan.target:
            status, message = failure, f"{message}, without reaching the target"
        elif not facts.minima and plan.method != "local":
            status, message = failure, f"{message}; no minimum was confirmed"
    if cause := jacobian_failure(facts):
        message += f"; {cause}"
    if slow := sum(call.by_default for call in record.lost_calls):
        message += (
            f"; {slow} of the calls took vastly longer than those near the first minimum, and "
            f"{'were' if slow > 1 else 'was'} given up (set eval_timeout to allow more)"
        )
    return Ending(status, message, rule)


def _infeasible(facts: Facts) -> Ending:
    record, (status, message, rule) = facts.answer.record, facts.ending
    violations = record.domain.violations(facts.answer.point().c)
    name = record.domain.name_of(violations.argmax().item())
    worst = f"{name} is violated by {violations.max():.3g}"
    message = f"no feasible point was found, and at the least infeasible {worst}; {message}"
    if facts.ending.interrupted or status == Status.RUNNING:
        return Ending(status, message, rule)
    if record.least_violations or rule == Rule.EXHAUSTED:
        return Ending(Status.INFEASIBLE, message, rule)
    cut_short = status in (Status.SUCCESS, Status.INFEASIBLE)  # before any minimum of the violation
    return Ending(Status.ITERATION_LIMIT if cut_short else status, message, rule)


def _without_a_value(facts: Facts) -> Ending:
    status, message, rule = facts.ending
    nfev = facts.answer.record.nfev
    if not nfev or status == Status.RUNNING:
        return facts.ending
    message = f"no finite value of f was seen in {nfev} evaluations: {message}"
    if facts.answer.plan.problem.residuals:
        message = "; ".join([message, *_why_residuals_failed(facts.checks)])
    return Ending(status if facts.ending.interrupted else Status.NO_FINITE_VALUE, message, rule)


def _why_residuals_failed(checks: ReplyChecks) -> list[str]:
    found, bad = [checks.causes["fun"]] if "fun" in checks.causes else [], checks.never_finite
    if bad is not None and bad.all():
        found.append("every residual was NaN or inf")
    elif bad is not None and bad.any():
        index = np.flatnonzero(bad).tolist()
        which = listed([str(i) for i in index[:LISTED]], len(index))
        were = f"residuals {which} were" if len(index) > 1 else f"residual {which} was"
        found.append(f"{were} NaN or inf at each point examined, so check the data there")
    return found or ["a call fails if it gives NaN or inf, overflows, or divides by zero"]
