"""The runs of one case: any that wrote its journal, the one that is judged, and a plain twin."""

import random
from functools import cached_property

import numpy as np
from scipy.optimize import Bounds

import bgo

from . import doors
from .calls import Calls
from .problems import Problem
from .truth import Truth

BUDGET, SAFETY = 120, 700  # one that is meant to be spent, and one that seldom is
ANOTHER_PROBLEM = ("other_data", "other_bounds", "other_sides", "fewer_rows", "no_integers")


class Trial:
    def __init__(self, case, folder):
        self.case, self.problem = case, Problem(case)
        self.truth = Truth(self.problem)
        self._few = random.Random(case.seed).randint(1, 60)  # calls, before something happens
        self.path = None if case.journal == "none" else folder / "run.db"
        self.earlier = self.path and self._write_journal()
        self.run = self._run(case, **self._limits(), checkpoint=self.path)
        self.result = self.run.result
        self.journal = self.path and bgo.read_journal(self.path)
        self.runs = [run for run in (self.earlier, self.run) if run]
        self.values = [pair for run in self.runs for pair in run.calls.values]

    def _run(self, case, crash_after=float("inf"), outage_after=float("inf"), **keywords):
        calls = Calls(self.problem, self.truth, crash_after, outage_after)
        return doors.run(case, calls, **{"constraints": self.problem.constraints} | keywords)

    def _limits(self):
        case, best = self.case, self.truth.best
        least = 0.0 if best is None else self.problem.f(best)
        is_plain = not (self.problem.constraints or self.problem.whole.any())
        has_evidence = case.is_fit and case.method == "auto" and is_plain
        patience = {"patience": 8} if case.method == "auto" else {"attempts_max": 2}
        brief = {"options": patience, "max_evals": SAFETY}
        if best is None:  # the search for a feasible point takes seconds
            brief = {"options": {"attempts_max": 1}, "max_evals": BUDGET}
        return {
            "brief": {} if case.is_local or has_evidence else brief,
            "none": brief if best is None else {},
            "budget": {"max_evals": BUDGET},
            "scant": {"max_evals": self._few + 20 * (self.path is not None)},
            "ceiling": {"max_nfev": BUDGET},
            "target": {"target": least + 0.3, "max_evals": BUDGET},
            "missed_target": {"target": least - 1 if least < 2 else 0.5, "max_evals": BUDGET},
            "callback": {"stop_after": 1 + self._few % 6, "max_evals": BUDGET},
            "exception": {"crash_after": self._few, "max_evals": SAFETY},
        }[case.limit]

    def _write_journal(self):
        problem, limits = self.problem, self._limits()
        # A run that is to be continued must leave some of the budget.
        budget = "max_nfev" if self.case.limit == "ceiling" else "max_evals"
        short = {budget: min(limits.get(budget, BUDGET), BUDGET) // 2}
        *others, last = problem.constraints or [None]
        changes = {
            "finished": lambda: {},
            "killed": lambda: {"crash_after": self._few * (1 + self.case.seed % 3)},
            "smaller_budget": lambda: {budget: self._few},
            "outage": lambda: short | {"outage_after": self._few // 2},
            "no_intervals": lambda: {"intervals": None},
            "other_seed": lambda: short | {"rng": self.case.seed + 1},
            "other_data": lambda: short | {"data": 1},
            "other_bounds": lambda: short | {"bounds": _other_bounds(problem)},
            "other_sides": lambda: short | {"constraints": [*map(_widened, problem.constraints)]},
            "fewer_rows": lambda: short | {"constraints": others + _less_a_row(last)},
            "no_integers": lambda: short | {"integrality": None},
        }[self.case.journal]()
        return self._run(self.case, **limits | changes, checkpoint=self.path)

    @cached_property
    def twin(self):
        """The same run without a journal, and with functions that are called one at a time."""
        case = self.case
        door = {"iterate": "minimize", "iterate_fit": "least_squares"}.get(case.door, case.door)
        plain = case._replace(door=door, caller="serial" if case.caller == "serial" else "batch")
        constraints = self.problem.constraints
        if case.owns_loop:  # it has no dicts, whose values differ by their side
            constraints = [
                c._replace(form=c.form.replace("dict", "nonlinear")) for c in constraints
            ]
        return self._run(plain, **self._limits(), constraints=constraints)

    @property
    def was_refused(self):
        error = self.run.error
        is_refusal = isinstance(error, ValueError) and "run.db" in str(error)
        return is_refusal and self.case.journal in ANOTHER_PROBLEM

    @property
    def may_keep_equalities(self):
        case = self.case
        is_kept = case.kept == "yes" or case.failing != "none" or case.journal == "outage"
        is_differenced = case.constraint_jac == "no" and case.constraints == "mixed"
        return is_kept and (case.derivatives == "none" or is_differenced)

    @property
    def has_other_args(self):
        """Whether the journal's values of f are those of another function."""
        return self.case.journal == "other_data"

    @property
    def has_other_constraints(self):
        """Whether the journal's values of the constraints are those of other functions."""
        has_dict = any(c.form == "dict" for c in self.problem.constraints)
        of_dict = self.case.journal == "other_sides" and has_dict and not self.case.owns_loop
        return of_dict or self.case.journal == "fewer_rows"


def _widened(constraint):
    return constraint._replace(lower=constraint.lower - 2, upper=constraint.upper + 2)


def _less_a_row(c):
    if c.lower.size == 1:
        return []
    return [
        c._make([c.form, lambda u: c.fun(u)[1:], lambda u: c.jac(u)[1:], *(s[1:] for s in c[3:])])
    ]


def _other_bounds(problem):
    """An open side would stay as it is if it were only moved."""
    return Bounds(np.where(np.isinf(problem.lower), -1e9, problem.lower - 1), problem.upper)
