"""Answers a batch with one call for each kind of request in it."""

from typing import Any

import numpy as np

from bgo.driver.limits import Limits
from bgo.evaluation.callbacks import FUNCTIONS, Callbacks, arrays_of
from bgo.model.requests import EvalRequest


class Vectorized:
    batch_size = 16  # wider batches need more evaluations to find the same minimum (empirical)

    def __init__(self, callbacks: Callbacks) -> None:
        if callbacks.sparse_hessp is not None:
            raise ValueError(
                "vectorized=True cannot be used with sparse_hessp, whose arguments differ in "
                "length; give hessp instead"
            )
        self._callbacks = callbacks

    def answer(self, batch: list[EvalRequest], limits: Limits) -> None:
        """Answer the batch, or the part of it that starts before a limit forbids that."""
        for code in sorted({request.code for request in batch}):
            if limits.external and limits.interruption():
                return
            requests = [request for request in batch if request.code == code]
            stacks = [np.array(rows) for rows in zip(*map(arrays_of, requests), strict=True)]
            name = FUNCTIONS[code]
            values = getattr(self._callbacks, name)(*stacks, *self._callbacks.args)
            shape = stacks[0].shape
            rows = _pairs(values, shape) if code == 23 else _rows(values, name, shape)
            for request, row in zip(requests, rows, strict=True):
                request.reply(row)

    def close(self) -> None:
        """Nothing is held between batches."""


def _pairs(values: Any, shape: tuple[int, ...]) -> list[Any]:
    if not (isinstance(values, tuple | list) and len(values) == 2):
        raise TypeError(
            f"with vectorized=True and jac=True, fun must return (f, g) of shapes {shape[:1]} "
            f"and {shape}, got {values!r:.60}"
        )
    f, g = _rows(values[0], "fun", shape), _rows(values[1], "fun, as its gradient,", shape)
    return list(zip(f, g, strict=True))


def _rows(values: Any, name: str, shape: tuple[int, ...]) -> list[Any]:
    """One value for each point. Matrices that do not stack may come as a list."""
    listed = isinstance(values, list | tuple)
    rows = values if listed else np.asarray(values)
    found = (len(rows),) if listed else rows.shape
    if found[:1] != shape[:1]:
        raise ValueError(
            f"with vectorized=True, {name} must return one result for each row of x: "
            f"x had shape {shape}, the result {found}"
        )
    return list(rows)
