"""Runs a function in a child process, so that a peer that hangs or crashes costs one result."""

import multiprocessing
import os
import tempfile
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any


def isolated(function: Callable[..., Any], *args: Any, seconds: float) -> Any:
    """Return function(*args), or None if it dies or overruns."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    with tempfile.TemporaryDirectory() as folder:  # GALAHAD leaves files behind
        child = context.Process(target=_serve, args=(sender, folder, function, args))
        child.start()
        sender.close()
        try:
            return receiver.recv() if receiver.poll(seconds) else None
        except EOFError:
            return None
        finally:
            child.kill()
            child.join()


def _serve(sender: Connection, folder: str, function: Callable[..., Any], args: Any) -> None:
    os.chdir(folder)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # and prints
    sender.send(function(*args))
