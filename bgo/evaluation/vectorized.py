"""Answers a batch with one call for each kind of request in it."""

from typing import Any

import numpy as np

from bgo.driver.gate import Gate
from bgo.driver.limits import Limits
from bgo.driver.stacks import Stack
from bgo.evaluation.callbacks import Callbacks
from bgo.model.reading.columns import rows_of
from bgo.model.requests import EvalRequest, ObjectiveAndGradient


class Vectorized:
    batch_size = 16  # wider batches need more evaluations to find the same minimum (empirical)

    def __init__(self, callbacks: Callbacks) -> None:
        if callbacks.sparse_hessp is not None:
            raise ValueError(
                "vectorized=True cannot be used with sparse_hessp, whose arguments differ in "
                "length; give hessp instead"
            )
        self._functions = callbacks.bound()

    def answer(self, batch: list[EvalRequest], limits: Limits) -> None:
        """Answer the batch, or the part of it that starts before a limit forbids that."""
        kinds = dict.fromkeys(type(request) for request in batch)
        for kind in sorted(kinds, key=lambda kind: not kind._is_evaluation):
            if limits.external and limits.interruption():
                return
            requests = [request for request in batch if type(request) is kind]
            arrays = zip(*(request._arrays() for request in requests), strict=True)
            values = self.call(kind, *map(np.array, arrays))
            for request, value in zip(requests, values, strict=True):
                request.reply(value)

    def answer_stacks(self, stacks: list[Stack], gate: Gate) -> None:
        """Like `answer`, for a batch that has no request objects."""
        for stack in stacks:
            if gate.limits.external and gate.limits.interruption():
                return
            gate.quietly(stack.enter, gate, self.call(stack.kind, stack.xs))

    def close(self) -> None:
        """Nothing is held between batches."""

    def call(self, kind: type[EvalRequest], *arrays: Any) -> Any:
        """An array or a list, with the user's value for each row."""
        name, shape = kind._function, arrays[0].shape
        values = self._functions[name](*arrays)
        return _pairs(values, shape) if kind is ObjectiveAndGradient else _rows(values, name, shape)


def _pairs(values: Any, shape: tuple[int, ...]) -> list[Any]:
    if not (isinstance(values, tuple | list) and len(values) == 2):
        raise TypeError(
            f"with vectorized=True and jac=True, fun must return (f, g) of shapes {shape[:1]} "
            f"and {shape}, got {values!r:.60}"
        )
    f, g = _rows(values[0], "fun", shape), _rows(values[1], "fun, as its gradient,", shape)
    return list(zip(f, g, strict=True))


def _rows(values: Any, name: str, shape: tuple[int, ...]) -> Any:
    """One value for each point. Matrices that do not stack may come as a list."""
    rows = (
        values
        if isinstance(values, list | tuple) or type(values) is np.ndarray
        else rows_of(values)
    )
    found = (len(rows),) if isinstance(rows, list | tuple) else rows.shape
    if found[:1] != shape[:1]:
        raise ValueError(
            f"with vectorized=True, {name} must return one result for each row of x: "
            f"x had shape {shape}, the result {found}"
        )
    return rows
