"""Run solvers on cases, in this process or in several."""

import math
import time
import zlib
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.optimize import minimize

from benchmarks.problems import Case, load

from . import solvers
from .meter import Finished, Meter
from .peers import pairs
from .records import Record

T = TypeVar("T")


class Job(NamedTuple):
    """One run. It names its case, as cases hold closures and cannot go to another process."""

    split: str
    set: str
    position: int
    solver: str
    seed: int
    looser: str = ""  # a set of the same cases with wider tolerances, to judge the run by as well

    @property
    def case(self) -> Case:
        return load(self.set, self.split)[self.position]

    @property
    def solver_seed(self) -> int:
        """Differs between cases, so that one lucky random sequence cannot sway a whole set."""
        return zlib.crc32(f"{self.split} {self.case.name} {self.seed}".encode())


def run_all(run: Callable[[Job], T], jobs: Sequence[Job], processes: int) -> Iterator[T]:
    if processes == 1:
        yield from map(run, jobs)
        return
    with ProcessPoolExecutor(processes) as pool:
        yield from pool.map(run, jobs)


def run_budgeted(job: Job) -> list[Record]:
    """Return the run's record, then its record for the looser set, if the job names one."""
    case, solver, problem = job.case, solvers.find(job.solver), ""
    meter, began = Meter(case), time.perf_counter()
    try:
        with np.errstate(all="ignore"):  # in wide boxes, values overflow inside the peers too
            solver(meter, job.solver_seed)
    except Finished:
        pass
    except Exception as error:
        # Compiled solvers may wrap the meter's exception in one of their own.
        problem = "" if meter.tally.finished else f"raised {error!r}"
    seconds, tally = time.perf_counter() - began, meter.tally
    solved = tally.best <= meter.target
    record = Record(
        split=job.split,
        set=job.set,
        case=case.name,
        family=case.family,
        n=case.n,
        solver=job.solver,
        seed=job.seed,
        solved=solved,
        cost=tally.cost,
        nfev=tally.nfev,
        gap=tally.best - case.f_star if math.isfinite(tally.best) else None,
        seconds=round(seconds, 4),
        problem=below_f_star(case, _polished(meter)) if solved else problem,
    )
    return [record, _loosened(record, job, meter)] if job.looser else [record]


def _loosened(record: Record, job: Job, meter: Meter) -> Record:
    """No solver knows its target, so a run to a looser one is the beginning of this run."""
    case = job._replace(set=job.looser).case
    for value, cost, nfev in meter.history:
        if (gap := value - case.f_star) <= case.tolerance:
            seconds = round(record.seconds * cost / record.cost, 4)  # in proportion
            record = replace(record, solved=True, cost=cost, nfev=nfev, gap=gap, seconds=seconds)
            break
    return replace(record, set=job.looser)


def below_f_star(case: Case, value: float) -> str:
    """Describe a value that disproves the case's minimum; otherwise return an empty string."""
    if value < case.f_star - case.tolerance:
        return f"WENT BELOW f*: {value:.10g} < {case.f_star:.10g}"
    return ""


def _polished(meter: Meter) -> float:
    """Finish the descent off the meter: a run stopped at the target would hide a wrong f*."""
    case = meter.case
    if case.jac is None:
        return meter.tally.best
    with np.errstate(all="ignore"):
        found = minimize(
            case.fun, meter.best_x, jac=case.jac, bounds=pairs(case), method="L-BFGS-B"
        )
    return min(meter.tally.best, found.fun)
