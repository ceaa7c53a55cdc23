"""What runs in a worker. It imports only the standard library, so that a worker starts fast.

A worker keeps the user's functions under the run's token, so most jobs travel without them. One
that lacks them says so, and is sent the job again, whole. That needs no help from the executor.
"""

import enum
import os
import pickle
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

KEPT_RUNS = 4  # whose functions a worker holds; the user's executor may outlive many runs
PARENT_POLL_SECONDS = 0.25


class Functions(NamedTuple):
    by_name: dict[str, Callable[..., Any]]
    args: tuple[Any, ...]


_kept: dict[str, Functions] = {}
_kept_mutex = threading.Lock()


class Declined(enum.Enum):
    """Why a worker did not start a job."""

    NO_FUNCTIONS = enum.auto()
    TOO_LATE = enum.auto()


class Job:
    """One call. In a thread it is used as it is; pickled, it has its functions only if `whole`."""

    def __init__(
        self,
        token: str,
        functions: Functions | None,
        name: str,
        arrays: tuple[Any, ...],
        deadline: float,
    ) -> None:
        self.token, self.functions, self.name, self.arrays = token, functions, name, arrays
        self.deadline = deadline  # by `time.time`
        self.whole = False

    def __reduce__(self) -> tuple[Any, ...]:
        functions = self.functions if self.whole else None
        return _receive, (self.token, functions, self.name, self.arrays, self.deadline)


def _receive(token: str, functions: Functions | None, *call: Any) -> Job:
    whole = functions is not None
    with _kept_mutex:
        functions = _kept.pop(token, functions)
        if functions is not None:
            _kept[token] = functions
        if len(_kept) > KEPT_RUNS:
            del _kept[next(iter(_kept))]
    job = Job(token, functions, *call)
    job.whole = whole  # a scheduler may pickle it again on its way
    return job


class Raised:
    """An exception from the user's code, as a value, so that it is never taken for a death."""

    def __init__(self, error: BaseException, trace: str = "") -> None:
        self.error = error
        if trace:
            error.__cause__ = WorkerTraceback(f"\n{trace}")

    def __reduce__(self) -> tuple[Any, ...]:
        error, trace = self.error, "".join(traceback.format_exception(self.error))
        copy = _round_trip(error)
        if type(copy) is type(error) and str(copy) == str(error):
            return Raised, (error, trace)
        # Pickle calls the class with `args`, which suits few classes with their own `__init__`.
        args = error.args if _round_trip(error.args) else (str(error),)
        state = {name: v for name, v in vars(error).items() if _round_trip([v])}
        return _rebuild, (type(error), args, state, trace)


class WorkerTraceback(Exception):
    """Where in the worker the exception below was raised."""


def _round_trip(value: object) -> object:
    """A copy made by pickling, or None if that fails."""
    try:
        return pickle.loads(sys.modules.get("cloudpickle", pickle).dumps(value))
    except Exception:
        return None


def _rebuild(kind: type[BaseException], args: Any, state: dict[str, Any], trace: str) -> Raised:
    error = kind.__new__(kind)
    error.args = args
    vars(error).update(state)
    return Raised(error, trace)


def evaluate(job: Job) -> Any:
    """The function's value, a `Raised` or a `Declined`."""
    if time.time() >= job.deadline:
        return Declined.TOO_LATE
    if job.functions is None:
        return Declined.NO_FUNCTIONS
    try:
        # Copies, because arrays that came over a network may be read-only.
        arrays = [array.copy() for array in job.arrays]
        return job.functions.by_name[job.name](*arrays, *job.functions.args)
    except BaseException as error:
        return Raised(error)


def serve(pipe: Any, parent: int) -> None:
    """The life of one of our own processes: a job in, its outcome out, until an empty message."""
    import cloudpickle

    # Ctrl-C is the parent's. Not SIG_IGN, which programs that the objective starts would inherit.
    signal.signal(signal.SIGINT, lambda number, frame: None)
    threading.Thread(target=_follow, args=(parent,), daemon=True).start()
    with pipe, suppress(EOFError, OSError):  # the parent has gone
        while message := pipe.recv_bytes():
            try:
                outcome = cloudpickle.dumps(evaluate(pickle.loads(message)))
            except Exception as error:
                outcome = cloudpickle.dumps(Raised(error))
            pipe.send_bytes(outcome)


def _follow(parent: int) -> None:
    """End this process if its parent is killed, even in the middle of a job."""
    # On Windows the parent's id never changes, and may be that of a launcher.
    while sys.platform == "win32" or os.getppid() == parent:
        time.sleep(PARENT_POLL_SECONDS)
    os._exit(1)
