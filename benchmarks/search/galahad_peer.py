"""GALAHAD's BGO, given Hessians, without which its Python interface does not solve.

It carries on after a callback raises, and can hang or crash. So it runs in a forked child,
which exits from inside the callback when the meter ends the run.
"""

import os
import signal
import traceback
import warnings
from collections.abc import Callable
from functools import cache, partial
from tempfile import TemporaryDirectory
from types import ModuleType
from typing import Any, NoReturn

import numpy as np

from benchmarks.problems.case import Array

from .meter import Finished, Finite, Meter
from .peers import starts

_PATIENCE = 2.0  # CPU seconds without an evaluation, after which the child is taken to hang
_MAX_CHILDREN = 20
_NO_LIMIT = 10**8


@cache
def _module() -> ModuleType:
    """Import GALAHAD, and undo OpenMP's pinning of this process to the first core."""
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    from galahad import bgo

    if cores:
        os.sched_setaffinity(0, cores)
    return bgo


def probe(meter: Meter, seed: int) -> None:
    # The best of a few settings tried on the tune split. With the defaults, ten attempts of up
    # to 100 steps, one round of failed probes can take the whole budget.
    _restarted(meter, seed, {"attempts_max": 3, "ugo_options": {"maxit": 20}})


def multistart(meter: Meter, seed: int) -> None:
    # Its seeds are fixed, so restarts would repeat the same points: one long run is better.
    _restarted(meter, seed, {"random_multistart": True, "attempts_max": _NO_LIMIT})


def defaults(meter: Meter) -> float:
    """Run once with default options, and return f at the returned point, or NaN if none."""

    def run() -> None:
        x = _solve(meter, Finite(meter), meter.case.x0.copy(), {})
        meter.best_x[:] = x

    return meter.case.fun(meter.best_x) if _in_child(run) else np.nan


def _restarted(meter: Meter, seed: int, options: dict[str, Any]) -> None:
    def run(child: int) -> None:
        finite, points = Finite(meter), starts(meter.case, np.random.default_rng([seed, child]))
        if child:
            next(points)
        for x in points:
            _solve(meter, finite, x, {"max_evals": _NO_LIMIT, "sampling_strategy": 3, **options})

    for child in range(_MAX_CHILDREN):
        _in_child(partial(run, child))
        if meter.tally.finished:
            return
    raise RuntimeError(f"GALAHAD hung or crashed {_MAX_CHILDREN} times")


def _solve(meter: Meter, finite: Finite, x: Array, changes: dict[str, Any]) -> Array:
    bgo, case = _module(), meter.case
    triangle = np.tril_indices(case.n)
    size = triangle[0].size
    options = bgo.initialize() | {"alive_unit": 0, "error": 0, "out": 0} | changes
    options["ugo_options"]["alive_unit"] = 0
    bgo.load(case.n, case.lower.copy(), case.upper.copy(), "dense", size, None, None, None, options)
    callbacks = (finite.fun, finite.jac, lambda x: finite.hess(x)[triangle])
    x, _ = bgo.solve(case.n, size, x, *map(_watched, callbacks))
    bgo.terminate()
    return x


def _watched(callback: Callable[[Array], Any]) -> Callable[[Array], Any]:
    def call(x: Array) -> Any:
        signal.setitimer(signal.ITIMER_VIRTUAL, _PATIENCE)
        try:
            return callback(x)
        except Finished:
            os._exit(0)
        except BaseException:
            traceback.print_exc()
            os._exit(1)

    return call


def _in_child(run: Callable[[], None]) -> bool:
    """Call `run` in a forked process, and say whether that ended normally."""
    _module()
    with TemporaryDirectory() as scratch:
        if pid := os.fork():
            return os.waitpid(pid, 0)[1] == 0
        _child(run, scratch)


def _child(run: Callable[[], None], scratch: str) -> NoReturn:
    try:
        os.chdir(scratch)  # the local solver writes an ALIVE.d file whatever the options say
        warnings.simplefilter("ignore")
        signal.setitimer(signal.ITIMER_VIRTUAL, _PATIENCE)  # the signal's default action kills
        run()
        os._exit(0)
    except Exception:
        traceback.print_exc()
    finally:
        os._exit(1)
