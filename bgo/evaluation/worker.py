"""What runs in a worker. It needs only the standard library, so that a worker starts fast.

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
from importlib import import_module
from typing import Any, NamedTuple

from bgo.evaluation.orphans import kill_families

KEPT_RUNS = 4  # whose functions a worker holds; the user's executor may outlive many runs
LOADED = b"loaded"  # a new process sends this just before its first call


class Functions(NamedTuple):
    by_name: dict[str, Callable[..., Any]]
    args: tuple[Any, ...]


_kept: dict[str, Functions] = {}
_kept_mutex = threading.Lock()


class Declined(enum.Enum):
    """Why a job came back without an outcome."""

    NO_FUNCTIONS = enum.auto()
    TOO_LATE = enum.auto()
    INTERRUPTED = enum.auto()  # it did start, but Ctrl-C may have spoilt the value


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
        self.claim: Callable[[], bool] | None = None  # reports the start; False if withdrawn

    def __reduce__(self) -> tuple[Any, ...]:
        functions = self.functions if self.whole else None
        call = self.name, self.arrays, self.deadline
        return _receive, (self.token, functions, *call), {"claim": self.claim}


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
    # In this order, a job that has not been claimed by the deadline will never be called.
    if (job.claim is not None and not job.claim()) or time.time() >= job.deadline:
        return Declined.TOO_LATE
    if job.functions is None:
        return Declined.NO_FUNCTIONS
    try:
        # Copies, because arrays that came over a network may be read-only.
        arrays = [array.copy() for array in job.arrays]
        return own_copy(job.functions.by_name[job.name](*arrays, *job.functions.args))
    except BaseException as error:
        return Raised(error)


def own_copy(value: Any) -> Any:
    """A thread may start its next call, and overwrite a work array, before a value is read."""
    if isinstance(value, float):
        return value
    if isinstance(value, tuple | list):
        return (tuple if isinstance(value, tuple) else list)(map(own_copy, value))
    if hasattr(value, "copy"):  # arrays, sparse matrices and pandas columns
        return value.copy()
    with suppress(Exception):  # the run's own check says what is wrong with such a value
        array = import_module("numpy").asarray(value)  # tensors and buffers
        if array.dtype.kind == "f":
            return array.copy()
    return value


def claim_file(path: str) -> bool:
    """Remove the file. Of all who try, one succeeds."""
    try:
        os.unlink(path)
    except OSError:
        return False
    return True


def tell_dask(topic: str, name: str) -> bool:
    """Report a start, and wait until the scheduler has it: the call may never release the GIL."""
    distributed = import_module("distributed")
    distributed.get_client().log_event(topic, [name, distributed.get_worker().address])
    return True


def serve(pipe: Any) -> None:
    """The life of one of our own processes: a job in, its outcome out, until an empty message."""
    if sys.platform != "win32":
        os.setsid()  # the terminal's Ctrl-C now reaches neither us nor the programs that we start
    try:
        with pipe:
            _answer_jobs(pipe)
    except (EOFError, OSError):  # the parent has gone
        if sys.platform != "win32":
            kill_families([os.getpid()])


def _answer_jobs(pipe: Any) -> None:
    import cloudpickle

    # Ctrl-C still comes on Windows, and from batch systems that signal every process of a job.
    # Not SIG_IGN, which programs that the objective starts would inherit.
    interrupts: list[int] = []
    signal.signal(signal.SIGINT, lambda number, frame: interrupts.append(number))
    loading = True
    while message := pipe.recv_bytes():
        try:
            job = pickle.loads(message)
            if loading:
                pipe.send_bytes(LOADED)
                loading = False
            interrupts.clear()
            outcome = evaluate(job)
            reply = cloudpickle.dumps(Declined.INTERRUPTED if interrupts else outcome)
        except Exception as error:
            reply = cloudpickle.dumps(Raised(error))
        pipe.send_bytes(reply)
