"""Where all variables are whole, a search may run out of new points. A sweep supplies the rest."""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from bgo.model.arrays import Vector
from bgo.model.requests import Solver
from bgo.model.status import Ending, Rule, Status
from bgo.solvers.search.state import Search

HANDFUL = 16  # points in one turn of the sweep
SEEN_WHOLE = Ending(Status.SUCCESS, "every point of the box has been evaluated", Rule.EXHAUSTED)
SEEN_NEARBY = Ending(Status.SUCCESS, "every point near the best has been evaluated", Rule.EXHAUSTED)


class Sweep:
    """`ending` is set once it has visited every point."""

    def __init__(self, search: Search) -> None:
        self._search = search
        self.ending: Ending | None = None

    def between(self, jobs: Iterator[Solver[object]]) -> Iterator[Solver[object]]:
        """The jobs, with a turn of the sweep after each of them that has found nothing new."""
        whole = self._search.box.whole
        return jobs if whole is None or not whole.all() else self._between(jobs)

    def _between(self, jobs: Iterator[Solver[object]]) -> Iterator[Solver[object]]:
        search, points, idle, nfev = self._search, self._points(), 0, -1
        for job in jobs:
            idle, nfev = idle + 1 if search.record.nfev == nfev else 0, search.record.nfev
            yield job
            if idle < search.plan.batch_size:
                continue
            while search.record.nfev == nfev:
                if not (handful := list(islice(points, HANDFUL))):
                    self.ending = (
                        SEEN_WHOLE if np.isfinite(search.view.space.width).all() else SEEN_NEARBY
                    )
                    return
                evaluator = search.evaluator()
                evaluator.mirrors = None  # which would pass over some points
                yield evaluator.samples(evaluator.space.from_frame(np.array(handful)))

    def _points(self) -> Iterator[Vector]:
        """Those of the window, scattered by steps of the golden ratio; again if it has grown."""
        view, units, swept = self._search.view, self._search.box.units, None
        while swept != (swept := (view.window.lower.tolist(), view.window.upper.tolist())):
            low, high = np.rint(view.space.to_frame(np.array(swept)) * units)
            counts = [int(count) + 1 for count in high - low]
            size = math.prod(counts)
            stride = size * 618 // 1000
            while math.gcd(stride, size) != 1:
                stride += 1
            for k in range(size):
                rest, digits = k * stride % size, []
                for count in counts:
                    rest, digit = divmod(rest, count)
                    digits.append(digit)
                yield (low + np.array(digits, np.float64)) / units
