"""The steps that follow a search, in order.

The gate closes the epilogue when a limit is reached, just as it does a search. So the steps come
in order of importance, and each leaves a whole answer in the record.
"""

import math

import numpy as np

from bgo.model.books.minima import Shape
from bgo.model.plan import Plan
from bgo.model.requests import Solver
from bgo.model.status import Ending, Rule, Status
from bgo.solvers.finish.answer import Answer
from bgo.solvers.finish.covariance import check_weak_directions
from bgo.solvers.finish.derivatives import confirm_noise, find_gradient, move_to
from bgo.solvers.finish.descents import descend_from
from bgo.solvers.finish.intervals.method import calls_for_intervals, find_intervals
from bgo.solvers.finish.ties import Ties

SPARE = 0.05  # the share of its budget that a global search can lose without harm
STEPS = 20  # of a descent, when evaluations are held back for one
NEAR = 1e-2  # share of a hidden bound, from which on it may have stopped the search
FOR_INTERVALS = 0.1, 0.5  # the least and the most of a global search's budget that they get
MOST_MOVES = 20  # to lower minima that the profiles lead to

FINISHED = Ending(Status.SUCCESS, "the epilogue has ended", Rule.FINISHED)
ABORTED = (
    Rule.CLOSED,
    Rule.EXCEPTION,
    Rule.OUT_OF_MEMORY,
)  # rules after which nothing more is asked


def share_of(budget: float, plan: Plan, n: int) -> int:
    """The evaluations that the gate holds back from the search, with n free variables."""
    if budget == math.inf:
        return 0
    problem = plan.problem
    # The differences of a Jacobian may have to be taken twice.
    differences = 0 if problem.gradient else 2 * n if problem.residuals else n
    if plan.covariance and budget <= differences:
        raise ValueError(
            f"the limit on evaluations must be at least {differences + 1}, since up to "
            f"{differences} are needed for the covariance; got {budget}"
        )
    spare = 0 if plan.method == "local" else int(SPARE * budget)
    share = differences if plan.covariance or differences <= spare else 0
    may_descend = problem.residuals and (len(plan.users_starts) or plan.full_bounds is not None)
    share += min(spare, STEPS * (n + 1)) if may_descend else 0
    if plan.intervals is None or plan.method == "local":
        return share
    least, most = (int(part * (budget - share)) for part in FOR_INTERVALS)
    return share + min(max(calls_for_intervals(plan, n), least), most) * bool(n)


def lacks_gradient(answer: Answer) -> bool:
    """Whether the answer is a smooth minimum, and its gradient is unknown but can be had."""
    record = answer.record
    if record.best.g is not None or record.best.preferred is not None or answer.plan.problem.joint:
        return False
    continuous = answer.box.continuous.any()
    minimum = answer.minimum() if continuous and answer.gradient() is None else None
    return minimum is not None and minimum.shape is not Shape.KINK


def near_hidden_bound(answer: Answer) -> bool:
    """Whether the answer is near a huge bound that the search took for no bound."""
    y, full, known = answer.record.best.y, answer.box, answer.frame.box
    if y is None or full is known:
        return False
    low = (known.lower < full.lower) & (y <= NEAR * full.lower)
    return bool((low | ((known.upper > full.upper) & (y >= NEAR * full.upper))).any())


class Epilogue:
    """`ending` is how the search ended. It stays the run's, unless a step changes it."""

    def __init__(self, answer: Answer, ending: Ending) -> None:
        self._answer, self.ending = answer, ending
        self._interrupted = ending.interrupted

    def has_work(self) -> bool:
        """After an interruption, only what a fit cannot do without is worth another call."""
        answer, rule = self._answer, self.ending.rule
        if rule in ABORTED or not abs(answer.record.best.f) < math.inf:
            return False
        if self._wants_intervals():
            return True
        if not answer.plan.problem.residuals:
            at_once = self._interrupted or rule in (
                Rule.TARGET,
                Rule.OBJ_SUFFICIENT,
                Rule.UNBOUNDED,
            )
            return not at_once and lacks_gradient(answer)
        if not self._interrupted:
            return True
        if answer.plan.covariance:
            return answer.minimum() is not None
        timed_out = self.ending.status == Status.TIME_LIMIT
        return timed_out and self._settles_ties() and bool(Ties(answer).nearer())

    def run(self) -> Solver[Ending]:
        yield from self._finish()
        if self._wants_intervals():
            yield from self._find_intervals()
        return FINISHED

    def _finish(self) -> Solver[None]:
        if self._answer.plan.problem.residuals:
            yield from self._finish_fit()
        elif lacks_gradient(self._answer):
            yield from find_gradient(self._answer)

    def _wants_intervals(self) -> bool:
        """They need a minimum, or a global search that a limit has stopped on its way to one."""
        answer, (status, _, rule) = self._answer, self.ending
        if answer.plan.intervals is None or not answer.box.n:
            return False
        if status in (Status.STOPPED_BY_USER, Status.UNBOUNDED):
            return False
        cut_short = answer.plan.method != "local" and (self._interrupted or rule == Rule.MAX_EVALS)
        return cut_short or status == Status.SUCCESS or answer.minimum() is not None

    def _find_intervals(self) -> Solver[None]:
        """Where a profile leads to lower ground, descend from there and begin again."""
        answer = self._answer
        if answer.minimum() is None:
            yield from self._descend_from_best()
        for move in range(MOST_MOVES):
            if (yield from find_intervals(answer)):
                return
            if not move:
                message = f"{self.ending.message}; the profiles then led to a lower point"
                self.ending = self.ending._replace(message=message)
            yield from self._descend_from_best()

    def _descend_from_best(self) -> Solver[None]:
        answer = self._answer
        answer.record.best.held = False
        outcome, found = yield from descend_from(answer, answer.place())
        unfinished = self.ending.rule == Rule.MAX_EVALS and self.ending.status != Status.SUCCESS
        if found is not None and unfinished:
            message = f"{self.ending.message}; from the best point, {outcome.ending.message}"
            self.ending = self.ending._replace(status=outcome.ending.status, message=message)
        yield from self._finish()

    def _finish_fit(self) -> Solver[None]:
        answer, may_descend = (
            self._answer,
            not self._interrupted and self.ending.rule != Rule.TARGET,
        )
        point = answer.point()
        answer.hold(point, answer.jacobian())
        met = (
            answer.record.best.preferred
        )  # which met gtol, though another may be lower by rounding
        if met is not None and not np.array_equal(met.y, point.y):
            yield from move_to(answer, met.afresh())
        elif answer.jacobian() is None:  # first, as it shows the size of rounding errors
            yield from move_to(answer, point)
        if may_descend and near_hidden_bound(answer):
            yield from self._descend_to_hidden_bound()
        yield from confirm_noise(answer)
        ties = Ties(answer) if self._settles_ties() else None
        if ties is not None:
            yield from ties.move_to_nearest()
        yield from check_weak_directions(answer)
        if may_descend and ties is not None:
            yield from ties.look_beside_start()
            yield from check_weak_directions(answer)  # which costs nothing unless the answer moved

    def _settles_ties(self) -> bool:
        plan = self._answer.plan
        searched = plan.method != "local" and self.ending.rule != Rule.TARGET and self._answer.box.n
        return bool(searched and len(plan.users_starts) and self._answer.record.minima.entries)

    def _descend_to_hidden_bound(self) -> Solver[None]:
        """To the search, points beyond the bound failed, so it could only creep up to it."""
        answer = self._answer
        y, box, stalled = answer.place(), answer.box, answer.minimum()
        bound, space = np.where(y > 0, box.upper, box.lower), answer.space
        for i in np.flatnonzero(np.isfinite(bound)):
            onto = np.where(np.arange(box.n) == i, bound, y)
            y = onto if answer.record.accuracy.same_place(space, y, onto) else y
        outcome, found = yield from descend_from(answer, y)
        if outcome.point.rank > answer.record.best.f + answer.cost_resolution():
            return
        if found is None and self.ending.status == Status.SUCCESS:
            return
        yield from move_to(answer, outcome.point)
        if stalled is not None and stalled is not found:
            answer.record.minima.remove(stalled)
        if found is not None and self.ending.status != Status.SUCCESS:
            message = f"the search ended near a huge bound; from there, {outcome.ending.message}"
            self.ending = outcome.ending._replace(message=message)
