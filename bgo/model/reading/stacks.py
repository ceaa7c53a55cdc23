"""Reads an array with an entry or a row for each of many sets, a block of sets at a time."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from bgo.model.arrays import Matrix
from bgo.model.reading.columns import Column, Labels, is_lazy, labels_of, offers
from bgo.model.reading.numbers import column_of, filled

# Values that are fetched at a time from Dask or a file, each fetch of which may read whole chunks.
FETCHED = 2**21


def dims_of(value: Any) -> tuple[Any, ...] | None:
    """The names of the axes of an xarray."""
    return tuple(value.dims) if offers(value, "isel") and offers(value, "shape") else None


class Stack:
    """Anything array-like. Nothing is copied, computed or fetched before a block is asked for."""

    def __init__(self, value: Any, name: str) -> None:
        self.name, self.dims, self._lazy = name, dims_of(value), is_lazy(value)
        if self._lazy and not (offers(value, "shape") and hasattr(value, "dtype")):
            raise TypeError(f"{name} is a lazy table; give an array, or compute the table first")
        self._value: Any = value if self._lazy else column_of(value, name)
        self.shape: tuple[int, ...] = tuple((value if self._lazy else self._value.values).shape)
        if not all(isinstance(size, int | np.integer) for size in self.shape):
            raise ValueError(f"{name} has an unknown shape; call its compute_chunk_sizes() first")

    def length(self, axis: int | None) -> int:
        return 1 if axis is None else self.shape[axis]

    def labels(self, axis: int | None) -> Labels:
        found = labels_of(self._value)
        return found[axis] if found and axis is not None else None

    def blocks(
        self, sets: Sequence[int], axes: Sequence[int | None], size: int
    ) -> Iterator[Matrix]:
        """The rows of `size` sets at a time, as float64 with NaN for what is masked.

        The sets have the shape `sets`, and come in C's order. `axes` has this array's own axis for
        each of theirs and then for the row, or None where it has none. A length of 1 is shared.
        """
        width = self.length(axes[-1])
        fetched = max(size, FETCHED // max(width, 1)) if self._lazy else size
        rows = np.empty((0, width))
        for tile in _tiles(sets, fetched):
            new = self._read(tile, axes, width)
            rows = np.concatenate([rows, new]) if len(rows) else new
            while len(rows) >= size:
                yield rows[:size].copy()
                rows = rows[size:]
        if len(rows):
            yield rows

    def _read(self, tile: list[slice], axes: Sequence[int | None], width: int) -> Matrix:
        own = {a: s for a, s in zip(axes, tile, strict=False) if self.length(a) > 1}
        index: Any = tuple(own.get(a, slice(None)) for a in range(len(self.shape)))
        if self._lazy:
            part = self._value[index]
        else:
            values, mask = self._value[:2]
            part = Column(values[*index, ...], None if mask is None else mask[*index, ...])
        numbers = filled(part, self.name, np.nan).transpose([a for a in axes if a is not None])
        numbers = np.expand_dims(numbers, [i for i, a in enumerate(axes) if a is None])
        shape = [s.stop - s.start for s in tile]
        return np.broadcast_to(numbers, (*shape, width)).reshape(-1, width)


def _tiles(shape: Sequence[int], most: int) -> Iterator[list[slice]]:
    """Boxes of at most so many entries, which follow each other in C's order."""
    whole = [slice(0, size) for size in shape]
    if math.prod(shape) <= most:
        yield from [whole] if math.prod(shape) else []
        return
    cut = next(a for a in range(len(shape)) if math.prod(shape[a + 1 :]) <= most)
    step = most // math.prod(shape[cut + 1 :])
    for outer in np.ndindex(*shape[:cut]):
        for at in range(0, shape[cut], step):
            along = slice(at, min(at + step, shape[cut]))
            yield [*(slice(i, i + 1) for i in outer), along, *whole[cut + 1 :]]
