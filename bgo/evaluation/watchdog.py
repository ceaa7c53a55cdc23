"""Interrupts a call in this process that has passed its allowance.

A second thread has the interpreter raise an exception in the calling one. That needs no signal, so
it works in any thread and leaves the user's handlers alone. The exception arrives between two steps
of Python code. Compiled code that calls none, or a call that waits, must first return.
"""

import ctypes
import math
import threading
import time
from collections.abc import Callable
from typing import Any

from bgo.evaluation.allowance import Allowance
from bgo.model.record import GivenUp

TICK_SECONDS = 0.025  # between looks at the call
# Looks that must find the same call under way. A pause of the whole process, as for a collection
# of garbage, then costs no call.
LOOKS = 3


class Overdue(BaseException):
    """Raised inside the user's function. `except Exception` there does not swallow it."""


class _Call:
    __slots__ = ("began", "interrupted")

    def __init__(self) -> None:
        self.began, self.interrupted = time.perf_counter(), False


class Watchdog:
    """Watches the calls of the thread that makes it, until it is closed."""

    def __init__(self, allowance: Allowance) -> None:
        self._allowance, self._caller = allowance, threading.get_ident()
        self._call: _Call | None = None
        self._allowed = math.inf  # seconds, for that call
        self._lock, self._closed = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._watch, name="bgo watchdog", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closed.set()
        self._thread.join()

    def call(self, name: str, function: Callable[..., Any], *arguments: Any) -> Any:
        """Once a call has been interrupted, neither its value nor its error means anything."""
        self._allowed, call = self._allowance.seconds(name), _Call()
        try:
            try:
                self._call = call
                value = function(*arguments)
            finally:
                self._call = None
                seconds = self._settle(call)
        except (Overdue, Exception):
            if not call.interrupted:
                raise
        if call.interrupted:
            raise GivenUp(name, self._allowance.give_up(self._allowed))
        self._allowance.note(name, seconds)
        return value

    def _settle(self, call: _Call) -> float:
        """Its seconds. An interruption that is on its way arrives before this returns."""
        with self._lock:
            pass
        return _since(call.began)

    def _watch(self) -> None:
        """A function that swallows the exception gets another after as long again."""
        seen, looks, since = None, 0, 0.0
        while not self._closed.wait(TICK_SECONDS):
            with self._lock:
                if (call := self._call) is None:
                    continue
                if call is not seen:
                    seen, looks, since = call, 0, call.began
                looks += 1
                if looks >= LOOKS and _since(since) >= self._allowed:
                    call.interrupted, looks, since = True, 0, time.perf_counter()
                    raise_in = ctypes.pythonapi.PyThreadState_SetAsyncExc
                    raise_in(ctypes.c_ulong(self._caller), ctypes.py_object(Overdue))


def _since(moment: float) -> float:
    return time.perf_counter() - moment
