"""Ends workers together with the programs that they started, on POSIX systems.

Each worker leads a session. Its family is every process that descends from it or lies in the
session of a member, which includes programs whose own parent has gone.

A killed process can clean up nothing, and a worker in compiled code that keeps the GIL can notice
nothing. So this file also runs as a program, the guard, which outlives the run's process for long
enough to end the families. It imports only the standard library.
"""

import os
import select
import signal
import subprocess
import sys
from collections.abc import Iterable
from contextlib import suppress

PARENT_POLL_SECONDS = 0.25
MAX_GENERATIONS = 100  # far deeper than any real chain of programs


class Guard:
    """Starts the guard, and tells it which workers there are."""

    def __init__(self) -> None:
        source, self._pipe = os.pipe()
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-S", "-P", __file__, str(os.getpid())],
                stdin=source,
                stdout=subprocess.DEVNULL,
                start_new_session=True,  # out of reach of whatever kills our process group
            )
        except BaseException:
            os.close(self._pipe)
            raise
        finally:
            os.close(source)

    def watch(self, workers: Iterable[int]) -> None:
        """Replace the list of process ids."""
        with suppress(BrokenPipeError):  # somebody has killed it, which need not end the run
            os.write(self._pipe, f"{' '.join(map(str, workers))}\n".encode())

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        os.close(self._pipe)


def kill_families(leaders: Iterable[int]) -> None:
    """Kill these processes and their families, sparing only the caller."""
    family: set[int] = set()
    found = set(leaders)
    try:
        for _ in range(MAX_GENERATIONS):
            if not found:
                break
            family |= found
            _send(found, signal.SIGSTOP)  # so that none starts a program behind our back
            found = {pid for pid, *ties in _processes() if family.intersection(ties)} - family
    finally:
        _send(family, signal.SIGKILL)


def _send(pids: set[int], number: int) -> None:
    for pid in pids - {os.getpid()}:
        with suppress(ProcessLookupError, PermissionError):
            os.kill(pid, number)


def _processes() -> list[tuple[int, int, int]]:
    """The id, the parent and the session of every process."""
    rows = []
    if sys.platform == "linux":
        for name in filter(str.isdigit, os.listdir("/proc")):
            with suppress(OSError, ValueError), open(f"/proc/{name}/stat", "rb") as stat:
                _, parent, _, session = stat.read().rpartition(b")")[2].split()[:4]
                rows.append((int(name), int(parent), int(session)))
    else:
        listing = subprocess.check_output(["ps", "-A", "-o", "pid=", "-o", "ppid="])
        for pid, parent in map(bytes.split, listing.splitlines()):
            with suppress(OSError):
                rows.append((int(pid), int(parent), os.getsid(int(pid))))
    return rows


def _guard(parent: int) -> None:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    latest = unfinished = b""
    while True:
        if select.select([0], [], [], PARENT_POLL_SECONDS)[0]:
            if not (text := os.read(0, select.PIPE_BUF)):
                break
            *lines, unfinished = (unfinished + text).split(b"\n")
            latest = lines[-1] if lines else latest
        elif os.getppid() != parent:  # a fork of the parent may be keeping the pipe open
            break
    kill_families(map(int, latest.split()))


if __name__ == "__main__":
    _guard(int(sys.argv[1]))
