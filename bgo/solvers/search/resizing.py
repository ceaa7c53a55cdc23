"""A new view for variables whose sizes, as f shows them, are not what was guessed."""

import math

import numpy as np

from bgo.model.arrays import Mask
from bgo.model.point import Point
from bgo.model.requests import Solver
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.measure.sizes import measure_sizes
from bgo.solvers.search.state import Search
from bgo.solvers.search.view import View, view_of


def resized_view(
    search: Search,
    view: View,
    evaluator: Evaluator,
    point: Point,
    doubted: Mask,
    most: float = math.inf,
) -> Solver[View | None]:
    """A view that suits the `doubted` variables at the point; None if this one does."""
    if not doubted.any() or point.f == math.inf:
        return None
    sizes = yield from measure_sizes(evaluator, point, doubted, most)
    space = view.space.revised(point.x, sizes)
    if space is None:
        return None
    return view_of(search.plan, search.record, space, np.vstack([point.y, search.starts]))
