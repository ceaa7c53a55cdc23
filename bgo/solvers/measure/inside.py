"""Differences that never leave the linear constraints, where those must be kept.

They are taken along directions within the constraints. Across an equality nothing can be known, so
that part of a slope is zero here.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bgo.model.arrays import Matrix, Vector
from bgo.model.box import Box
from bgo.model.domain import Domain
from bgo.model.requests import Solver
from bgo.model.space import Space
from bgo.solvers.measure.differences import Differences
from bgo.solvers.measure.stencil import Stencil
from bgo.solvers.polytope import ways_within

NEAR, NEAR_IN_NOISE = 100.0, 1e-2  # the room for a step: in forward steps, and as a share of sizes


def slopes_inside(
    differences: Differences, stencil: Stencil, space: Space, domain: Domain
) -> Solver[Any | None]:
    """What `Differences.slopes` gives. A failure may be the first sign of where f is defined."""
    if not domain.is_kept:
        found = yield from _slopes(differences, stencil, domain)
        if found is not None or not domain.is_kept:
            return found
    accuracy = differences.accuracy
    noisy = domain.roughness or accuracy.is_noisy(stencil.f)
    near = NEAR_IN_NOISE if noisy else min(NEAR * math.sqrt(accuracy.eps), NEAR_IN_NOISE)
    turned = turn_inwards(stencil, space, domain, space.sizes(stencil.x), near)
    if turned is None:
        return (yield from _slopes(differences, stencil, domain))
    if not turned.ranges.n:
        return np.zeros(stencil.x.size if stencil.r is None else (stencil.x.size, stencil.r.size))
    along = Differences(turned.space, accuracy)
    along.central = differences.central
    found = yield from _slopes(along, turned.stencil, domain)
    return None if found is None else turned.back.dot(found)


class Turned(NamedTuple):
    """A stencil in other variables, and the matrix that takes slopes back from those."""

    stencil: Stencil
    ranges: Box
    back: Matrix

    @property
    def space(self) -> Space:
        return _Along(self.ranges, np.ones(self.ranges.n))


def turn_inwards(
    stencil: Stencil, space: Space, domain: Domain, sizes: Vector, near: float
) -> Turned | None:
    """None if steps along the axes, of that share of the sizes, leave no kept constraint."""
    x, y, box = stencil.x, space.to_frame(stencil.x), space.frame_box
    stretch = space.stretch(x)
    ways = ways_within(domain, box, y, space.spread(sizes * stretch), near, domain.kept)
    if ways is None:
        return None
    directions, ranges = ways

    def values(u: Matrix) -> Solver[tuple[Matrix, Vector, Any]]:
        _, f, extras = yield from stencil.values(
            space.from_frame(box.project(y + u.dot(directions)))
        )
        return u, f, extras

    moves = (directions if space.free is None else directions[:, space.free]) / (sizes * stretch)
    return Turned(
        stencil._replace(values=values, x=np.zeros(ranges.n)),
        ranges,
        np.linalg.pinv(moves, 1e-9) / sizes[:, None],
    )


class _Along(Space):
    """The directions carry the sizes, however little room there is along one."""

    def sizes(self, x: Vector, floor: float = 1.0) -> Vector:
        return self.typical


def _slopes(differences: Differences, stencil: Stencil, domain: Domain) -> Solver[Any | None]:
    if domain.roughness:
        return differences.fixed(stencil, domain.roughness)
    return differences.slopes(*stencil)
