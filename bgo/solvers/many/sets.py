"""A block of data sets, and how well curves fit them."""

from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import Self, TypeVar

import numpy as np

from bgo.model import counts
from bgo.model.arrays import Index, Mask, Matrix, Vector

T = TypeVar("T")
Asking = Generator[Matrix, Matrix, T]

# Values in a request, so that the model's intermediate arrays stay in the cache (empirical).
VALUES = 32_000


def pieces(count: int, each: int, most: int = VALUES) -> Iterator[slice]:
    """Slices of `count` things of `each` values, with about `most` values in a slice."""
    size = max(most // max(each, 1), 1)
    return (slice(at, at + size) for at in range(0, count, size))


def curves_at(x: Matrix, used: Mask) -> Asking[Matrix]:
    """All these curves in one new array, with zeros at the points that are not `used`."""
    curves = np.empty((x.shape[1], used.size))
    for part in pieces(*curves.shape):
        curves[part] = yield x[:, part]
    curves[:, ~used] = 0.0
    return curves


def squares(rows: Matrix) -> Vector:
    total: Vector = np.einsum("...m,...m->...", rows, rows)
    return total


@dataclass(frozen=True, eq=False)
class Sets:
    """Each row is a set. A missing point has a weight of zero, and zero for its y."""

    y: Matrix
    weights: Matrix | None  # 1 / sigma, with one row if all sets share it; None for all ones
    counted: bool  # y holds counts, with Poisson's distribution
    absolute: bool  # the weights have the right size
    neighbours: tuple[Index, Index] | None  # among the points, unless their order shows them

    def __len__(self) -> int:
        return len(self.y)

    @property
    def length(self) -> int:
        return int(self.y.shape[1])

    def take(self, rows: Index) -> Self:
        weights = self.weights
        own = weights if weights is None or len(weights) == 1 else weights.take(rows, 0)
        return type(self)(self.y.take(rows, 0), own, self.counted, self.absolute, self.neighbours)

    def precisions(self) -> Matrix:
        """The squares of the weights."""
        return np.ones((1, self.length)) if self.weights is None else self.weights**2

    def weigh(self, values: Matrix) -> Matrix:
        """In place. What the model gives at a missing point does not matter, even if it is NaN."""
        if self.weights is not None:
            values *= self.weights
            if np.isnan(values.sum()):
                np.copyto(values, 0.0, where=self.weights == 0)
        return values

    def costs(self, curves: Matrix) -> Vector:
        """NaN or inf where the model has failed."""
        if self.counted:
            total: Vector = self.weigh(counts.half_deviances(curves, self.y)).sum(axis=1)
            return total
        return squares(self.weigh(curves - self.y)) / 2

    def residuals(self, curves: Matrix) -> Matrix:
        """In standard deviations."""
        differences = curves - self.y
        if self.counted:
            differences *= counts.fisher_scales(curves)
        return self.weigh(differences)

    def summary(self) -> tuple[Vector, Vector, Vector]:
        """Of each set: its weighted length, its cost under the best constant, and its points."""
        precisions = self.precisions()
        total = np.einsum("km,km->k", self.y, precisions)
        level = total / precisions.sum(axis=1)
        size = np.sqrt(total if self.counted else squares(self.weigh(self.y.copy())))
        flat = self.costs(np.broadcast_to(level[:, None], self.y.shape))
        return size, flat, np.count_nonzero(precisions, axis=1) + np.zeros(len(self))
