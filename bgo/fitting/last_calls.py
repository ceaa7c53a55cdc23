"""Calls of the user's functions after the search, made as the run's were and within its limits."""

import math
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from bgo.driver.limits import Limits
from bgo.driver.losses import Losses, LostCall
from bgo.driver.run import aborted_by, attach
from bgo.evaluation.answering import answerer_for
from bgo.evaluation.callbacks import Callbacks
from bgo.fitting.jacobian import differenced
from bgo.model.arrays import Matrix, Vector, norm
from bgo.model.bounds import Sides
from bgo.model.options import Options
from bgo.model.plan import Plan
from bgo.model.record import Record
from bgo.model.requests import PENDING, EvalRequest, Jacobian, ReplyChecks, Residuals
from bgo.model.result import Evaluation, Result

if TYPE_CHECKING:
    from bgo.journal.appendix import Appendix
    from bgo.journal.writer import JournalWriter

_LEAST_GRACE = 1.0  # seconds
_REPLAYED = "every evaluation came from the journal"


class LastCalls:
    """Each call is counted in `result`. One that a limit forbids gives no value."""

    def __init__(
        self,
        result: Result,
        plan: Plan,
        callbacks: Callbacks,
        keywords: Mapping[str, Any],
        budget: float,
        journal: "JournalWriter | None",
    ) -> None:
        self.result, self.plan, self.checks = result, plan, ReplyChecks(plan.problem, plan.loss)
        self.checks.m = result.fun.size or None
        self.box = plan.wall or Sides(plan.problem.lower, plan.problem.upper)
        self.out_of_time = False
        self._callbacks, self._budget = callbacks, budget
        self._timeout = keywords.get("eval_timeout")
        self._who = bool(keywords.get("vectorized")), keywords.get("workers"), self._timeout
        self._answerer: Any = None
        self._lost: list[str] = []
        self._losses = Losses(self._lost, checkpoint=journal is not None)
        self._appendix: Appendix | None = None
        self._journal = journal
        self._made = 0
        # The search found its minimum within max_time, so as long again is ample.
        limit = plan.time_limit("clock_time_limit")
        self._deadline = time.perf_counter() + max(limit, _LEAST_GRACE)

    @property
    def left(self) -> float:
        """The evaluations that may still be asked for: as many in a replay as there first were."""
        unplayed = 0 if self._appendix is None else self._appendix.unplayed
        return 0.0 if self.out_of_time else max(self._budget - self.result.nfev + unplayed, 0.0)

    @property
    def noise(self) -> float:
        """The length of the error in the residuals."""
        # An error e in each of m residuals gives the cost an error of about |r| e.
        result, size = self.result, norm(self.result.fun)
        return float(math.sqrt(result.fun.size) * result.noise / size) if size else 0.0

    def residuals(self, points: Matrix) -> Matrix:
        """A row for each point, of NaN where there is no value."""
        rows = np.full((len(points), self.checks.m or 1), math.nan)
        if len(points) <= self.left:
            for i, reply in enumerate(self._ask([Residuals(x) for x in points])):
                if reply is not None and reply is not PENDING:
                    rows[i] = reply[1]
        return rows

    def jacobian(self, x: Vector) -> Any:
        """The user's Jacobian, or None."""
        reply = self._ask([Jacobian(x)])[0]
        return None if reply is PENDING else reply

    def jacobian_at(self, x: Vector, r: Vector) -> Any:
        """The user's Jacobian or else differences, or None."""
        if self.plan.problem.gradient:
            return self.jacobian(x)
        return differenced(self.residuals, x, r, self.box, self.noise, self.left)

    def receive(self, request: EvalRequest, value: Any, lost: LostCall | None = None) -> None:
        """Take a request's checked reply."""
        if isinstance(request, Jacobian):
            value = value if value is not None and _is_finite(value, self.box) else None
            self._count(None, failed=value is None)
        else:
            cost = math.nan if value is None else value[0]
            self._count(Evaluation(request._y, cost), failed=value is None)
        request._value = value
        self._made += 1
        if self._appendix is not None:
            self._appendix.file(request, lost)

    @contextmanager
    def finishing(self) -> Iterator[None]:
        """At its end any workers are released, and the result says what happened."""
        result = self.result
        try:
            if self._journal is not None:
                self._open(self._journal)
            yield
        except BaseException as error:
            result.status, result.message, result.stopped_by = aborted_by(error)
            result.success = False
            attach(result, error)
            raise
        finally:
            if self._answerer is not None:
                self._answerer.close()
            result.cautions = [*result.cautions, *(f"After the search: {c}" for c in self._lost)]
            if self._made:
                truth = f"the search came from the journal, and calls made after it: {self._made}"
                result.message = result.message.replace(_REPLAYED, truth)
            if self.out_of_time:
                result.message += "; the calls after the search ran out of time"

    def _open(self, journal: "JournalWriter") -> None:
        """The calls that earlier runs made count from the outset."""
        from bgo.journal.appendix import Appendix  # only now, as it loads sqlite3

        spent = journal.nfev + journal.appendix_nfev >= self._budget
        self._appendix = Appendix(journal, self._timeout or math.inf, may_retry=not spent)
        for evaluation, failed in self._appendix.calls:
            self._count(evaluation, failed)

    def _count(self, evaluation: Evaluation | None, failed: bool) -> None:
        """None stands for a call of `jac`."""
        result = self.result
        result.nfail += failed
        if evaluation is None:
            result.njev += 1
        else:
            result.nfev += 1
            if result.history is not None:
                result.history.append(evaluation)

    def _ask(self, requests: list[EvalRequest]) -> list[Any]:
        """The checked replies, with PENDING where a limit did not allow a call."""
        for request in requests:
            request._desk, request._value = self, PENDING
            request._y, request.x = request.x.copy(), request.x.copy()
            if self._appendix is not None and (lost := self._appendix.recall(request)):
                self._losses.add(lost)
        new = [request for request in requests if request._value is PENDING]
        price = sum(request._is_evaluation for request in new)
        if new and not self.out_of_time and price <= max(self._budget - self.result.nfev, 0):
            self._answer(new)
            self.out_of_time = any(request._value is PENDING for request in new)
        return [request._value for request in requests]

    def _answer(self, requests: list[EvalRequest]) -> None:
        if self._answerer is None:
            self._answerer = answerer_for(self._callbacks, *self._who)
            if self._who[1] is not None:
                self._answerer.report_to(self._lose)
        if self._answerer is not None:
            self._answerer.answer(requests, self._limits_for(len(requests)))
            return
        for request in requests:
            if time.perf_counter() < self._deadline:
                request.reply(self._callbacks.evaluate(request))

    def _lose(self, request: EvalRequest, lost: LostCall) -> None:
        self._losses.add(lost)
        self.receive(request, None, lost)

    def _limits_for(self, count: int) -> Limits:
        seconds = max(self._deadline - time.perf_counter(), 0.0)
        if self._timeout is not None and hasattr(self._who[1], "submit"):
            from bgo.evaluation.parallel import STALL_SECONDS, STALL_TIMEOUTS

            # Calls that the run abandoned may hold every worker of the user's executor.
            seconds = min(seconds, max((STALL_TIMEOUTS + count) * self._timeout, STALL_SECONDS))
        plan = Plan(self.plan.problem, Options(clock_time_limit=seconds))
        return Limits(plan, Record(1))


def _is_finite(jacobian: Any, box: Sides) -> bool:
    free = jacobian[:, np.flatnonzero(box.lb < box.ub)]
    return bool(np.isfinite(free.data if sparse.issparse(free) else free).all())
