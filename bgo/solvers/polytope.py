"""The linear constraints as geometry: ways into them, and directions that stay within them.

All is in the frame's variables, and nothing is evaluated.
"""

import numpy as np
from scipy.linalg import null_space

from bgo.model.arrays import Mask, Matrix, Vector, abs_max
from bgo.model.box import Box
from bgo.model.domain import Domain
from bgo.solvers.subproblem.qp import DEPENDENT, LEEWAY, Programme, shortest, solve_qp

# Both empirical.
REACHES = (3.0, 1e2, 1e4)  # of a projection, in units of the distance from the furthest row
REFLECTIONS = 10, 5  # and more for each variable, after which a point is projected instead
POLISHINGS = 4  # of a projection, each of which gains about seven digits


def nearest(domain: Domain, box: Box, y: Vector, sizes: Vector) -> Vector | None:
    """The point within the linear constraints that is nearest to y, if there is one.

    Each variable's move is measured by its size, and one whose size is zero stays where it is.
    """
    if not domain.is_linear:
        return y
    free = sizes > 0
    a = domain.matrix[:, free] * sizes[free]
    lengths = np.sqrt((a * a).sum(axis=1))
    a, usable = a[lengths > 0] / lengths[lengths > 0, None], lengths > 0
    for _ in range(POLISHINGS):
        low, high = domain.ways_inside(y)
        if not (np.maximum(low, -high) > 0.5 * domain.rounding(y))[usable].any():
            break
        sides = (low / lengths)[usable], (high / lengths)[usable]
        down, up = ((box.lower - y) / sizes)[free], ((box.upper - y) / sizes)[free]
        s = _least_step(a, *sides, down, up)
        if s is None:
            break
        moved = np.select([s == down, s == up], [box.lower[free], box.upper[free]], np.nan)
        y = y.copy()
        y[free] = np.where(moved == moved, moved, y[free] + s * sizes[free])
        y = box.project(y)
    return y if domain.is_inside(y) else None


def _least_step(a: Matrix, low: Vector, high: Vector, down: Vector, up: Vector) -> Vector | None:
    n, gap = down.size, float(np.maximum(low, -high).max())
    # It is mostly enough to mend the rows that are broken, by the variables that have room.
    chosen, free, s = np.maximum(low, -high) > -gap, (down < 0) & (up > 0), np.zeros(n)
    if (low == high)[chosen].all() or np.count_nonzero(chosen) == 1:
        s[free] = np.linalg.lstsq(a[chosen][:, free], np.clip(0, low, high)[chosen], rcond=None)[0]
        met = np.maximum(low - a.dot(s), a.dot(s) - high).max() < LEEWAY * gap
        if met and ((down <= s) & (s <= up)).all():
            return s
    for reach in REACHES:
        cube = np.maximum(down, -reach * gap), np.minimum(up, reach * gap)
        found = solve_qp(Programme(np.eye(n), np.zeros(n), a, low, high, *cube))
        if found is not None and abs_max(found.s) < 0.99 * reach * gap:
            return found.s
    return None if found is None else found.s


class Mirrors:
    """Reflects points into the linear constraints. Projection would pile them up on the faces.

    For variables that must be in order, this sorts them.
    Reference: Motzkin & Schoenberg, Canad. J. Math. 6, 1954.
    """

    def __init__(self, domain: Domain, box: Box) -> None:
        self._domain, self._box = domain, box
        lower, upper = domain.ways_inside(np.zeros(box.n))
        a, equal = domain.matrix, domain.equalities
        self._planes, self._levels = a[equal], lower[equal]
        lengths = np.sqrt((self._planes**2).sum(axis=1)) + 1e-300
        self._back = np.linalg.pinv(self._planes / lengths[:, None], DEPENDENT) / lengths
        faces = np.vstack([a[~equal], -a[~equal], np.eye(box.n), -np.eye(box.n)])
        sides = np.concatenate([upper[~equal], -lower[~equal], box.upper, -box.lower])
        normals = faces - faces.dot(self._back).dot(self._planes)  # within the planes
        lengths = np.sqrt((normals * normals).sum(axis=1))
        real = (sides < np.inf) & (lengths > DEPENDENT * np.sqrt((faces * faces).sum(axis=1)))
        self._faces, self._sides = faces[real] / lengths[real, None], (sides / lengths)[real]
        self._normals = normals[real] / lengths[real, None]

    def fold(self, ys: Matrix) -> Matrix:
        """Rows that are inside stay as they are."""
        domain, box = self._domain, self._box
        outside = np.flatnonzero(~domain.is_inside(ys))
        if not outside.size:
            return ys
        ys, ones = ys.copy(), np.ones(box.n)
        for row, y in zip(outside, self._reflected(ys[outside]), strict=True):
            inside = nearest(domain, box, box.project(y), ones)
            ys[row] = ys[row] if inside is None else inside
        return ys

    def is_a_point(self) -> bool:
        """Whether the constraints and the box leave no choice. With integers, a sweep finds out."""
        domain, box, ones = self._domain, self._box, np.ones(self._box.n)
        y = nearest(domain, box, box.project(0 * ones), ones)
        if y is None or box.whole is not None:
            return False
        ways = ways_within(domain, box, y, ones, domain.tolerance * abs_max(y), np.array(True))
        return ways is not None and not len(ways[0])

    def _reflected(self, ys: Matrix) -> Matrix:
        ys = ys - (ys.dot(self._planes.T) - self._levels).dot(self._back.T)
        for _ in range(REFLECTIONS[0] + REFLECTIONS[1] * self._box.n if self._sides.size else 0):
            depths = ys.dot(self._faces.T) - self._sides
            deepest = depths.max(axis=1, keepdims=True)
            if not deepest.max() > 0:
                break
            ys -= 2 * np.maximum(deepest, 0.0) * self._normals[depths.argmax(axis=1)]
        return ys


def ways_within(
    domain: Domain, box: Box, y: Vector, sizes: Vector, near: float, kept: Mask
) -> tuple[Matrix, Box] | None:
    """Directions that span all moves which the `kept` constraints allow, and the range along each.

    Each can be followed from y for the share `near` of the sizes. None if the axes will do.
    """
    free, (low, high) = sizes > 0, domain.ways_inside(y)
    a = domain.matrix[:, free] * sizes[free]
    identity, equal = np.eye(a.shape[1]), domain.equalities & kept & a.any(axis=1)
    sided = kept & ~domain.equalities & a.any(axis=1)
    faces = np.vstack([a[sided], -a[sided], identity, -identity])
    to_bounds = ((box.upper - y) / sizes)[free], ((y - box.lower) / sizes)[free]
    lengths = np.sqrt((faces * faces).sum(axis=1))
    rooms = np.maximum(np.concatenate([high[sided], -low[sided], *to_bounds]), 0.0) / lengths
    faces, close = faces / lengths[:, None], rooms <= near
    if not (equal.any() or close[: 2 * np.count_nonzero(sided)].any()):
        return None
    ways = _spanning(a[equal], faces, close)
    rates = faces.dot(ways.T)
    reaches = np.where(np.abs(rates) > DEPENDENT**2, rooms[:, None] / np.abs(rates), np.inf)
    ahead = np.where(rates > 0, reaches, np.inf).min(axis=0, initial=1.0)
    behind = np.where(rates < 0, reaches, np.inf).min(axis=0, initial=1.0)
    directions = np.zeros((len(ways), y.size))
    directions[:, free] = ways * sizes[free]
    return directions, Box(-behind, ahead)


def _spanning(planes: Matrix, faces: Matrix, close: Mask) -> Matrix:
    """A basis of the planes, each vector tilted inwards until it leaves by no `close` face.

    Faces that leave no way inwards, such as opposite ones, are taken for planes.
    """
    planes, faces = planes / np.sqrt((planes * planes).sum(axis=1, keepdims=True)), faces[close]
    while True:
        basis = null_space(planes, DEPENDENT) if len(planes) else np.eye(faces.shape[1])
        normals = faces.dot(basis)
        real = np.sqrt((normals * normals).sum(axis=1)) > DEPENDENT
        faces, normals = faces[real], normals[real]
        if not len(faces):
            return basis.T
        duals, weights = shortest(-normals.T, np.ones(len(faces)))
        if duals is not None and (normals.dot(inward := -duals.dot(normals)) < -0.5).all():
            break
        clashing = weights >= DEPENDENT * weights.max()
        planes, faces = np.vstack([planes, faces[clashing]]), faces[~clashing]
    leaving = normals / -normals.dot(inward)[:, None]  # per unit of `inward`, along each vector
    signs = np.where(leaving.max(axis=0) <= -leaving.min(axis=0), 1.0, -1.0)
    tilts = 1.1 * np.maximum((leaving * signs).max(axis=0), 0.0)
    ways = np.vstack([np.diag(signs) + np.outer(tilts, inward), *[inward] * bool(tilts.any())])
    spanning: Matrix = (ways / np.sqrt((ways * ways).sum(axis=1, keepdims=True))).dot(basis.T)
    return spanning
