"""Every limit by which the gate ends a run, whatever the solver would like."""

import math
import time
from collections.abc import Sequence

from bgo.driver.alive import AliveFile
from bgo.model.books.record import Record
from bgo.model.plan import Plan
from bgo.model.record import SEARCH
from bgo.model.requests.questions import Part
from bgo.model.status import Ending, Rule, Status
from bgo.solvers.finish.epilogue import share_of

SUSPENDED = (math.inf, math.inf)  # as the time from which the limits count
LEAST_GRACE = 1.0  # seconds for the epilogue of a fit
BEFORE_INTERVALS = 2 / 3  # of the time, for a global search that is followed by profiles
ATTEMPTS_AT_FEASIBILITY = 60  # descents, if the user has set no limit (empirical)
MAX_IDLE = 1000  # batches in a row that ask only what is already known, before the run gives up
EXHAUSTED = Ending(Status.SUCCESS, "the search has run out of new points to try", Rule.EXHAUSTED)


class Clock:
    """Shares the run's CPU and wall time among its phases, reading the time when they change."""

    def __init__(self, record: Record) -> None:
        self.record = record
        self.start = self._last = time.process_time(), time.perf_counter()
        self.phases: Sequence[str] = [SEARCH]

    def switch(self, phases: Sequence[str]) -> None:
        """Charge the time so far to the old phases, in equal parts; `[]` stops the clock."""
        now = time.process_time(), time.perf_counter()
        if self.phases:
            share = 1 / len(self.phases)
            cpu, wall = (now[0] - self._last[0]) * share, (now[1] - self._last[1]) * share
            for phase in self.phases:
                report = self.record.phases[phase]
                report.cpu_time += cpu
                report.clock_time += wall
        self._last, self.phases = now, phases

    def follow(self, parts: Sequence[Part]) -> None:
        """Switch to the phases of these requests and blocks, unless they are the current ones."""
        phases = [parts[0]._phase]
        for part in parts:
            if part._phase != phases[0]:
                phases = [part._phase for part in parts]
                break
        if phases != self.phases:
            self.switch(phases)


class Limits:
    """Budget, target, time, the alive file, and values that end a run."""

    def __init__(self, plan: Plan, record: Record, n: int) -> None:
        """n is the number of free variables."""
        self._plan = plan
        self._cpu = plan.time_limit("cpu_time_limit")
        self._wall = plan.time_limit("clock_time_limit")
        layers = (plan.options, plan.options.trb, plan.options.ugo)
        paths = {layer.alive_file: None for layer in layers if layer.alive_unit > 0}
        self._alive = [AliveFile(path) for path in paths]
        timed = min(self._cpu, self._wall) < math.inf
        profiles = plan.intervals is not None and not plan.problem.residuals
        # The share of the time limits that may pass. A fit's epilogue has time of its own.
        self._share = BEFORE_INTERVALS if profiles and plan.method != "local" else 1.0
        self.external = timed or bool(paths)  # whether `interruption` can ever say yes
        self.max_evals: float = plan.options.max_evals or math.inf
        if plan.target is not None and not (plan.options.max_evals or timed):
            self.max_evals = min(max(20_000, 5000 * plan.problem.n), 1_000_000)
        # Among integers a search often passes through many points that it has seen.
        self.max_idle = MAX_IDLE * (1 if plan.problem.integrality is None else 1000)
        self.held_back = share_of(self.max_evals, plan, n)
        self.left = self.max_evals - self.held_back  # evaluations that the gate may still admit
        self.follow(record)
        self.stored = 0  # evaluations that a journal can still give back to the epilogue
        # While the best value is finite and above this, `verdict` has nothing to say.
        self.low = max(plan.obj_unbounded, -math.inf if plan.target is None else plan.target)

    def follow(self, record: Record) -> None:
        """Apply the limits to a search that begins now."""
        self.record = record
        if self._plan.options.max_evals is not None and self._plan.ceiling is None:
            record.budget.total = self.left_after(0)
        self.clock = Clock(record)
        self._since = self.clock.start  # the CPU and wall time from which the limits count
        self.inherited = 0  # evaluations of earlier searches; `max_initial_failures` ignores them

    def left_after(self, paid: int) -> float:
        """What would be `left` had so many evaluations been made."""
        return self.max_evals - self.held_back - paid

    def affords(self, count: int) -> bool:
        return count <= max(self.left, 0) + self.stored

    def release(self) -> None:
        """Allow the whole budget."""
        self.left, self.held_back = self.left + self.held_back, 0

    def turn_to_epilogue(self, more_time: bool) -> None:
        """No value ends an epilogue. `more_time` gives it as long again as the search was given."""
        self.release()
        self.low, self._share = -math.inf, 1.0
        if more_time:
            self._since = time.process_time(), time.perf_counter()
            self._cpu, self._wall = max(self._cpu, LEAST_GRACE), max(self._wall, LEAST_GRACE)
            self._alive = [alive for alive in self._alive if not alive.removed()]

    def suspend_time(self) -> None:
        """Suspend the time limits. If a replay used them up, no resumed run could progress."""
        self._since = SUSPENDED

    def restart_time(self) -> None:
        """If the time limits are suspended, let them count from now."""
        if self._since is SUSPENDED:
            self._since = time.process_time(), time.perf_counter()

    def deadline(self) -> float:
        """When the wall time runs out, by `time.time`, which other processes can read too."""
        return time.time() + self._share * self._wall - (time.perf_counter() - self._since[1])

    def interruption(self) -> Ending | None:
        """A reason from outside why no further evaluation may start."""
        cpu, wall = self._since
        if time.perf_counter() - wall >= self._share * self._wall:
            rule = f"max_time (clock_time_limit) = {self._wall:g} s"
            return Ending(Status.TIME_LIMIT, f"reached the time limit, {rule}", Rule.MAX_TIME)
        if self._cpu < math.inf and time.process_time() - cpu >= self._share * self._cpu:
            message = f"reached cpu_time_limit = {self._cpu:g} s"
            return Ending(Status.TIME_LIMIT, message, Rule.CPU_TIME_LIMIT)
        for alive in self._alive:
            if alive.removed():
                message = f"the alive file {alive.path} was removed"
                return Ending(Status.STOPPED_BY_USER, message, Rule.ALIVE_FILE)
        return None

    def verdict(self) -> Ending | None:
        """A reason in the values seen so far to end the run."""
        record, plan = self.record, self._plan
        if self.low < record.best.f < math.inf:
            return None
        if record.best.is_infeasible:
            return self._without_a_feasible_point()
        if record.best.f == math.inf:
            most = plan.options.max_initial_failures
            if record.nfev - self.inherited < most:
                return None
            message = f"reached max_initial_failures={most}"
            return Ending(Status.NO_FINITE_VALUE, message, Rule.MAX_INITIAL_FAILURES)
        if record.best.f < plan.obj_unbounded or record.best.f == -math.inf:
            rule = f"it fell below obj_unbounded={plan.obj_unbounded:.3g}"
            return Ending(Status.UNBOUNDED, f"f appears to be unbounded: {rule}", Rule.UNBOUNDED)
        if plan.target is not None and record.best.f <= plan.target:
            return Ending(Status.SUCCESS, f"reached target={plan.target:g}", Rule.TARGET)
        return None

    def _without_a_feasible_point(self) -> Ending | None:
        """Until there is one, a search has no minimum by which to judge its progress."""
        plan, most = self._plan, self._plan.options.attempts_max
        most = most if most is not None else None if plan.budgeted else ATTEMPTS_AT_FEASIBILITY
        if most is None or self.record.attempts < most + len(plan.problem.x0):
            return None
        return Ending(Status.INFEASIBLE, f"made attempts_max={most} attempts", Rule.ATTEMPTS_MAX)

    def spent(self) -> Ending:
        """Using the budget is how a global search normally ends, once it has found a minimum."""
        plan = self._plan
        message = f"used the evaluation budget, {plan.ceiling or 'max_evals'}={self.max_evals}"
        if plan.target is not None:
            message += ", without reaching the target"
            return Ending(Status.ITERATION_LIMIT, message, Rule.MAX_EVALS)
        if plan.method != "local" and self.record.minima.entries:
            return Ending(Status.SUCCESS, message, Rule.MAX_EVALS)
        return Ending(Status.ITERATION_LIMIT, f"{message}, before converging", Rule.MAX_EVALS)

    def close(self) -> None:
        self.clock.switch([])
        for alive in self._alive:
            alive.release()
