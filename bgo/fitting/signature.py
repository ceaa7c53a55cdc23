"""The parameters of a model, from its signature together with `p0` and `bounds`."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from bgo.fitting.arguments import read_sides, read_start_and_box, size_of
from bgo.model.arrays import Matrix
from bgo.model.reading import huge_bounds
from bgo.model.reading.bounds import Sides, read_starts
from bgo.model.reading.by_name import InOrder, completed, has_names, in_order


class Reading(NamedTuple):
    given: InOrder  # p0 and bounds as the user gave them, but in the model's order
    starts: Matrix | None
    box: Sides
    names: Sequence[str]


class Signature:
    """The named positional arguments after xdata, and whether there may be any number more."""

    def __init__(self, f: Callable[..., Any]) -> None:
        try:
            given = inspect.signature(f).parameters.values()
        except (TypeError, ValueError):  # a compiled function with no signature
            self._named, self._is_open_ended = list[inspect.Parameter](), True
        else:
            positional = [
                p for p in given if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)
            ]
            self._named = positional[1:]
            self._is_open_ended = any(p.kind == p.VAR_POSITIONAL for p in given)
        self.names = [parameter.name for parameter in self._named]
        self._needed = sum(parameter.default is parameter.empty for parameter in self._named)

    def read(
        self,
        p0: Any,
        bounds: Any,
        method: str | None,
        names: Sequence[str] | None = None,
        keeps_defaults: bool = False,
    ) -> Reading:
        """The last parameters keep their defaults, unless `p0` or `bounds` names them.

        Without `p0`, that holds only if `keeps_defaults` says so.
        """
        by_name = isinstance(p0, Mapping)
        is_trimmed = names is None and (by_name or (p0 is None and keeps_defaults))
        count = self._named_or_needed(p0, bounds) if is_trimmed else len(self.names)
        given = self._in_order(p0, bounds, names, count)
        start, bounds, names, _ = given
        if start is None and self.names and size_of(sides := read_sides(bounds)) in (None, 1):
            if not count and size_of(sides) is None:
                raise TypeError(
                    "every parameter of the model has a default, so name those to fit in p0 or "
                    "bounds"
                )
            bounds = Sides(*(np.repeat(side, count or 1) for side in sides))
        starts, box = read_start_and_box(start, bounds, by_name, "p0")
        n = box.lb.size
        self._check_count(n, "bounds" if starts is None else "p0")
        if starts is None:
            searched = huge_bounds.opened(box, np.empty((0, n)))
            if method == "local" or not np.isfinite(searched).all():
                starts = completed(np.full(n, np.nan), searched)[None]
        return Reading(given, starts, box, self._first(n) if names is None else names)

    def _first(self, n: int) -> list[str]:
        return self.names[:n] + [f"p[{i}]" for i in range(len(self.names), n)]

    def _named_or_needed(self, p0: Any, bounds: Any) -> int:
        """The number of parameters up to the last that has no default, or that is named."""
        keys = {key for given in (p0, bounds) if isinstance(given, Mapping) for key in given}
        if not keys <= set(self.names):  # so that the error lists every name
            return len(self.names)
        return max([self._needed, *(self.names.index(key) + 1 for key in keys)])

    def _in_order(self, p0: Any, bounds: Any, names: Sequence[str] | None, count: int) -> InOrder:
        is_nameless = self._is_open_ended and not self.names
        if names is not None or is_nameless or not has_names(p0, bounds):
            return in_order(p0, bounds, names, "p0", as_sides=True, labels=self.names)
        if isinstance(p0, Mapping):
            count = count or min(len(self.names), 1)
            defaults = {
                p.name: p.default for p in self._named[:count] if isinstance(p.default, Real)
            }
            p0 = defaults | dict(p0)
        elif p0 is not None:
            count = read_starts(p0, "p0").shape[1]
        return in_order(p0, bounds, self._first(count or len(self.names)), "p0", as_sides=True)

    def _check_count(self, n: int, source: str) -> None:
        most = len(self.names)
        if n < self._needed or (n > most and not self._is_open_ended):
            raise TypeError(
                f"the model takes {most} parameter{'s' * (most != 1)} after xdata, but "
                f"{source} has {n}"
            )
