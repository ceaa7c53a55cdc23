"""The names, bounds and starts of many fits. A start may be given for each set."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from bgo.fitting.many.cube import Axes, Layout
from bgo.fitting.signature import Signature
from bgo.model.arrays import Matrix, Vector
from bgo.model.reading import huge_bounds
from bgo.model.reading.columns import Column, take_apart
from bgo.model.reading.labels import arranged
from bgo.model.reading.stacks import Stack
from bgo.model.status import ProblemError

MOST_PARAMETERS = 100
GLANCE = 256  # sets from whose starts a typical one is taken


class Parameters:
    """Read as `curve_fit` reads them, with a typical start in place of those of the sets."""

    def __init__(
        self, f: Callable[..., Any], p0: Any, bounds: Any, layout: Layout, local: bool
    ) -> None:
        self._layout, signature = layout, Signature(f)
        self._own: dict[str | None, tuple[Stack, Axes]] = {}  # by name, or None for all
        self._order: Any = slice(None)  # of the columns of an array of starts
        if isinstance(p0, Mapping):
            p0 = {name: self._typical(value, name) for name, value in p0.items()}
        elif p0 is not None:
            p0 = self._typical(p0, None)
        if None in self._own:
            stack, axes = self._own[None]
            places = Column(np.arange(p0.size), labels=(stack.labels(axes[-1]),))
            self._order = take_apart(arranged(places, signature.names, "p0")).values
            p0 = p0[self._order]
        given, starts, box, names = signature.read(p0, bounds, "local" if local else None)
        n = box.lb.size
        if n > MOST_PARAMETERS:
            raise ProblemError(f"there are {n} parameters; the limit is {MOST_PARAMETERS}")
        self.names = tuple(names)
        self.box = box
        self.searched = huge_bounds.opened(box, np.empty((0, n)) if starts is None else starts)
        self.start: Vector | None = None if starts is None else np.clip(starts[0], *box)
        lacking = np.isnan(given.start) if isinstance(p0, Mapping) else p0 is None
        if (lacking := lacking & ~np.isfinite(self.searched).all(axis=0)).any():
            raise ProblemError(
                f"{self.names[lacking.argmax()]} has an infinite bound, so fit_many needs its "
                "start in p0. Or give it finite bounds, which may be loose"
            )

    def blocks(self, size: int) -> Iterator[Matrix]:
        """The starts of that many sets at a time, as rows, which are empty without a start."""
        count, start = self._layout.count, np.empty(0) if self.start is None else self.start
        readers = {
            name: stack.blocks(self._layout.sets, axes, size)
            for name, (stack, axes) in self._own.items()
        }
        for at in range(0, count, size):
            starts = np.tile(start, (min(size, count - at), 1))
            for name, reader in readers.items():
                if name is None:
                    starts = next(reader)[:, self._order]
                else:
                    starts[:, [self.names.index(name)]] = next(reader)
            yield starts

    def _typical(self, value: Any, name: str | None) -> Any:
        """The value itself if all sets share it. Otherwise it is kept, to be read in blocks."""
        layout, stack = self._layout, Stack(value, "p0" if name is None else f"p0[{name!r}]")
        if len(stack.shape) <= (name is None):
            return value
        axes = layout.aligned(stack)
        if axes is None or (axes[-1] is None if name is None else stack.length(axes[-1]) > 1):
            rows = ", ".join(map(str, (*layout.sets, "n")))
            wanted = f"() or {layout.sets}" if name else f"(n,) or ({rows}), for n parameters"
            raise ProblemError(f"{stack.name} must have shape {wanted}; got {stack.shape}")
        layout.check_labels(stack, axes)
        self._own[name] = stack, axes
        found = (typical_of(rows) for rows in stack.blocks(layout.sets, axes, GLANCE))
        return next((each for each in found if each is not None), np.ones(stack.length(axes[-1])))


def typical_of(starts: Matrix) -> Vector | None:
    """The median of those rows that are complete."""
    complete = starts[np.isfinite(starts).all(axis=1)]
    return np.median(complete, axis=0) if complete.size else None
