"""Every reason to doubt a result, for every door: a sentence on what was seen and what to do.

To add one, write a function of the `Facts` and put it in `CHECKS`.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bgo.driver.report.others import OtherMinima
from bgo.model.arrays import Mask
from bgo.model.books.minima import LocalMinimum, Shape
from bgo.model.counts import Poisson
from bgo.model.requests import ReplyChecks
from bgo.model.result import Minimum
from bgo.model.status import Ending, Rule
from bgo.solvers.finish.answer import Answer
from bgo.solvers.finish.covariance import Uncertainty
from bgo.solvers.finish.epilogue import near_hidden_bound
from bgo.solvers.finish.intervals.method import freedom_of
from bgo.solvers.measure.pattern import leaves_pattern
from bgo.solvers.search.fits.evidence import is_far_too_high

LISTED = 8  # parameters or residuals in one message
# Noise below this share of f's scale leaves x about four digits, and gets no caution.
WORTH_SAYING = 5e-8
UNDERSTATED = 30.0  # the factor by which measured noise must exceed the stated level


class Facts(NamedTuple):
    answer: Answer
    ending: Ending
    minimum: LocalMinimum | None  # the listed one for which the answer stands
    minima: list[Minimum]  # as the result shows them
    checks: ReplyChecks
    journal_caution: str | None  # None without a journal
    uncertainty: Uncertainty | None = None  # of a fit that has succeeded and is asked for it

    @property
    def gradient_is_wrong(self) -> bool:
        record = self.answer.record
        return record.is_misled or bool(record.wrong_gradients and self.minimum is None)


def cautions(facts: Facts) -> list[str]:
    checks = CHECKS if facts.answer.record.best.f < math.inf else CHECKS_WITHOUT_A_VALUE
    found = [sentence for check in checks for sentence in check(facts)]
    if facts.uncertainty is not None:
        found += [s for check in CHECKS_OF_COVARIANCE for s in check(facts, facts.uncertainty)]
    return found


def _journal(facts: Facts) -> Iterator[str]:
    if facts.journal_caution:
        yield facts.journal_caution


def _lost_calls(facts: Facts) -> Iterator[str]:
    lost = [call for call in facts.answer.record.lost_calls if not call.by_default]
    journal = facts.journal_caution is not None
    died = sum(call.timeout is None for call in lost)
    if died < len(lost):
        more = " Raise max_evals too if it is spent: it includes the checkpoint's evaluations."
        yield (
            f"{len(lost) - died} of the calls passed eval_timeout and counted as failures, so the "
            "search avoided those points. If they were only slow, raise eval_timeout."
        ) + journal * more
    if died:
        yield (
            f"The worker died twice in {died} of the calls, which counted as failures. Look for a "
            "crash or a lack of memory in your function."
        ) + journal * " Then use a new checkpoint path, as this one keeps those failures."


def _moved_start(facts: Facts) -> Iterator[str]:
    problem = facts.answer.plan.problem
    outside = (problem.x0 < problem.lower) | (problem.x0 > problem.upper)
    if np.count_nonzero(outside):
        row, i = np.argwhere(outside)[0].tolist()
        name = f"x0[{i}]" if len(outside) == 1 else f"x0[{row}, {i}]"
        yield (
            f"A start was moved into the box: {name} = {problem.x0[row, i]:g} is outside its "
            f"bounds ({problem.lower[i]:g}, {problem.upper[i]:g}). Check that the bounds are as "
            "you meant."
        )


def _best_point(facts: Facts) -> Iterator[str]:
    """At most one, since each of these explains those after it."""
    record, best, rule = facts.answer.record, facts.minimum, facts.ending.rule
    # A probe never descends to the same minimum twice, so its count says nothing.
    counted = rule == Rule.PATIENCE or (
        rule == Rule.ATTEMPTS_MAX and facts.answer.plan.method != "probe"
    )
    if facts.gradient_is_wrong and record.suspect:
        yield (
            f"The Jacobian seems wrong for {record.suspect}, which does not change as "
            "it says. Test it with bgo.check_derivatives, or leave it out."
        )
    elif facts.gradient_is_wrong:
        yield (
            "The gradient seems wrong: f does not change as it says. Test it with "
            "bgo.check_derivatives, or leave jac out."
        )
    elif not facts.answer.box.n or rule in (
        Rule.RUNNING,
        Rule.TARGET,
        Rule.OBJ_SUFFICIENT,
        Rule.UNBOUNDED,
    ):
        return
    elif record.nfev > 1 and record.accuracy.lowest == record.accuracy.highest:
        yield (
            "Every value of f was the same: it is constant, or only a penalty was seen. Give an "
            "x0 at which the model works, or narrow the bounds."
        )
    elif best is None:
        yield (
            "The best point is not a confirmed minimum: f may still fall from there. Allow more "
            "evaluations, or check whether f fails nearby."
        )
    elif best.shape is Shape.PLATEAU:
        yield (
            "The best point lies on a plateau: f stays level as some variable goes to its bound. "
            "That variable is not determined, and a lower minimum may have been missed. Narrow "
            "its bounds."
        )
    elif _is_lone_misfit(facts, best):
        yield (
            "The residuals hold a pattern, and only one descent reached this fit. A better one may "
            "have been missed, or the model may not describe the data. Plot the fit, and narrow "
            "the bounds or set max_evals to search for longer."
        )
    elif counted and sum(m.hits for m in record.minima.tied_with(best.f, best.slack)) == 1:
        yield (
            "Only one descent reached the best minimum, so a lower one may have been missed. Set "
            "max_evals to search for longer."
        )


def _is_lone_misfit(facts: Facts, best: LocalMinimum) -> bool:
    """Whether a search for a fit reached its best just once, and that leaves a pattern."""
    answer, record = facts.answer, facts.answer.record
    r, searched = record.best.r, answer.plan.method not in ("local", "probe")
    if (
        r is None
        or not searched
        or facts.ending.rule == Rule.EVIDENCE
        or record.descents_to(best) != 1
    ):
        return False
    if record.best.f <= answer.cost_resolution():
        return False
    weights = answer.plan.loss.weights(r)
    return leaves_pattern(r if weights is None else weights * r, answer.jacobian())


def _roughness(facts: Facts) -> Iterator[str]:
    accuracy, f = facts.answer.record.accuracy, facts.answer.record.best.f
    level, given = facts.answer.scatter(), facts.answer.plan.problem.noise
    size = min(accuracy.scale(f), accuracy.highest - f)
    if facts.minimum is not None and facts.minimum.shape is Shape.KINK:
        yield (
            "The function is not smooth at the best point, so no gradient can confirm it as a "
            "minimum. Compare the results of several seeds."
        )
    elif not level > max(WORTH_SAYING, 100 * accuracy.eps) * size:
        return
    elif given is None:
        yield (
            f"The function is noisy, or not smooth: its values scatter by about {level:.1g}, and "
            "x is no more accurate than that allows. Compute f and any derivatives more "
            "accurately, or state its error as noise."
        )
    elif level > UNDERSTATED * given:
        yield (
            f"The function is noisier than noise={given:g} says: its values scatter by about "
            f"{level:.1g}, so the search may have stopped short. Leave noise out."
        )


def _hidden_bound(facts: Facts) -> Iterator[str]:
    if near_hidden_bound(facts.answer):
        yield (
            "The search came close to a huge bound that it had read as no bound, so it may have "
            "missed a better fit. If a parameter can be that large, give a start of its size."
        )


def _failures_in_a_fit(facts: Facts) -> Iterator[str]:
    if facts.answer.tie_unchecked and not facts.answer.plan.problem._own_start:
        yield (
            "Calls failed after the search, so a minimum that is nearer to the start and fits "
            "equally well may have been passed over."
        )
    if cause := jacobian_failure(facts):
        yield f"In this run, {cause}."


def _impossible_counts(facts: Facts) -> Iterator[str]:
    loss, r = facts.answer.plan.loss, facts.answer.record.best.r
    if isinstance(loss, Poisson) and r is not None and (bins := loss.impossible(r)).any():
        index = np.flatnonzero(bins)
        which = listed([f"ydata[{i}]" for i in index[:LISTED]], index.size)
        yield (
            f"At the fit the model is not positive for {which}, but a mean count must be. That "
            "limit holds the fit, and pcov is not to be trusted. Keep the model positive by "
            "bounds or a background."
        )


def jacobian_failure(facts: Facts) -> str:
    """Empty unless a fit's `jac` has replied, and never with a usable matrix."""
    record = facts.answer.record
    worked = record.best.estimate is not None or record.best.jacobian is not None
    replied = len(record.lost_calls) < record.njev <= record.nfail
    if worked or not (replied and facts.answer.plan.problem.residuals):
        return ""
    return f"every call of jac failed: {facts.checks.causes.get('jac', 'it gave NaN or inf')}"


def _not_a_free_minimum(facts: Facts, uncertainty: Uncertainty) -> Iterator[str]:
    """The covariance describes the curvature at a minimum that no bound holds."""
    answer, names = facts.answer, _names(facts)
    x, active = answer.frame.point_out(answer.place()), answer.active_mask()
    places = [
        f"{names[i]} is on its {'lower' if active[i] < 0 else 'upper'} bound, {x[i]:.6g}"
        for i in answer.frame.free.tolist()
        if active[i]
    ]
    if places:
        yield (
            f"At the fit, {', '.join(places)}. A better fit may lie beyond, and pcov ignores "
            "bounds."
        )
    domain, balance = answer.record.domain, answer.balance()
    if balance is not None:
        binding = np.flatnonzero(
            (balance.multipliers != 0) & (domain.lower < domain.upper)
        ).tolist()
        if binding:
            which = listed([domain.name_of(row) for row in binding[:LISTED]], len(binding))
            yield f"The fit is held back by {which}, and pcov ignores inequalities."
    if facts.ending.rule == Rule.TARGET:
        yield "The fit stopped at its target, so popt and pcov may not be a minimum's."


def _misfit(facts: Facts, uncertainty: Uncertainty) -> Iterator[str]:
    answer, chi_squared = facts.answer, 2 * facts.answer.record.best.f
    if answer.plan.covariance == "absolute" and is_far_too_high(chi_squared, freedom_of(answer)):
        yield (
            f"Chi-squared is {chi_squared:.4g} on {freedom_of(answer)} degrees of freedom, which "
            "is far too high for the stated errors, so pcov is too small. The errors may be "
            "understated, the model may not describe the data, or a better fit may have been "
            "missed. Plot the fit."
        )


def _dependence(facts: Facts, uncertainty: Uncertainty) -> Iterator[str]:
    idle, tied = uncertainty.idle, uncertainty.undetermined & ~uncertainty.idle
    if (idle & ~uncertainty.stepwise).any():
        yield (
            f"The curve does not depend on {_named(facts, idle & ~uncertainty.stepwise)} at the "
            "fit, so the data do not determine the value returned."
        )
    if uncertainty.stepwise.any():
        advice = "Ask for" if facts.answer.plan.intervals is None else "Go by the"
        yield (
            f"The curve changes only in steps with {_named(facts, uncertainty.stepwise)}, which "
            f"the data limit but pcov cannot describe. {advice} intervals."
        )
    if tied.any():
        yield (
            f"The parameters {_named(facts, tied)} cannot be told apart: other values give "
            "the same curve, so their values and covariance mean little. Fix one of them with "
            "equal bounds, or simplify the model."
        )


def _no_covariance(facts: Facts, uncertainty: Uncertainty) -> Iterator[str]:
    answer, unknown = facts.answer, "Covariance of the parameters could not be estimated"
    if not (answer.box.n and math.isnan(uncertainty.variance)):
        return
    if answer.jacobian() is not None:
        yield (
            f"{unknown}: {facts.checks.m} points leave no residual to judge {answer.box.n} "
            "parameters by. Give sigma, with absolute_sigma=True."
        )
    elif answer.jacobian_failed:
        yield f"{unknown}: the model or its Jacobian fails beside the fit."
    else:
        yield f"{unknown}: a limit on time or evaluations left no calls for the Jacobian."


def _rivals(facts: Facts, uncertainty: Uncertainty) -> Iterator[str]:
    """Of the other minima that the data do not reject, the one that matters most.

    A minimum within the standard errors tells nothing that pcov does not.
    """
    answer, others = facts.answer, OtherMinima(facts.answer, uncertainty)
    x, cost = answer.frame.point_out(answer.place()), answer.record.best.f
    apart = (m for m in facts.minima if (np.abs(m.x - x) > uncertainty.errors).any())
    rivals = [m for m in apart if others.is_rival(m) and not others.is_settled(m)]
    if not rivals:
        return
    rival = min(rivals, key=lambda m: (others.relabels(m), others.is_equal(m)))
    where = ", ".join(f"{k}={v:.6g}" for k, v in zip(_names(facts), rival.x, strict=True))
    if others.relabels(rival):
        yield (
            f"Another minimum fits equally well with the same values in another order or sign "
            f"({where}); bounds can choose between them."
        )
    elif others.is_equal(rival):
        yield (
            f"Another minimum fits equally well ({where}). It may be the same curve under other "
            "parameters, or differ only between the data points; bounds can choose between them."
        )
    else:
        yield (
            f"A different minimum fits about as well ({where}; cost {rival.fun:.6g} against "
            f"{cost:.6g}). The data do not choose between them, and pcov describes only "
            "the one returned. A better fit than both may have been missed: narrow the bounds, or "
            f"set max_evals well above the {answer.record.nfev} evaluations made."
        )


CHECKS_WITHOUT_A_VALUE = (_journal, _lost_calls, _moved_start)
CHECKS = (
    *CHECKS_WITHOUT_A_VALUE,
    _best_point,
    _roughness,
    _hidden_bound,
    _failures_in_a_fit,
    _impossible_counts,
)
CHECKS_OF_COVARIANCE = (_not_a_free_minimum, _misfit, _dependence, _no_covariance, _rivals)


def listed(first: Sequence[str], count: int) -> str:
    return ", ".join(first) + (f" and {count - len(first)} more" if count > len(first) else "")


def _names(facts: Facts) -> Sequence[str]:
    problem = facts.answer.plan.problem
    return problem.variable_names or [f"x[{i}]" for i in range(problem.n)]


def _named(facts: Facts, chosen: Mask) -> str:
    *others, last = (name for name, wanted in zip(_names(facts), chosen, strict=True) if wanted)
    return f"{', '.join(others)} and {last}" if others else last
