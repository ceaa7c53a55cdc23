"""A problem's answers, found without bgo: by SciPy's SLSQP, and by enumerating the integers.

Points are in the problem's u. Each one that is returned has been checked to be feasible, so one
that is lower than bgo's is a proof, however well SLSQP has converged.
"""

import itertools
import math
import warnings

import numpy as np
from scipy import linalg, optimize

FEASIBLE = 1e-8
FINE, FAR = 1e-4, 30.0  # the accuracy of the end of an interval, and more than its length
NEARBY = 0.01  # how far a minimum must hold, if the problem is not convex


class Truth:
    """`best` is the global minimum of a convex problem, and otherwise some feasible point or None.

    If the case has a failing region, that lies beyond a wall which leaves `best` alone.
    """

    def __init__(self, problem):
        self.problem = problem
        self.box = np.array(problem.box_of_wholes()) / problem.units
        self.best = None if problem.case.constraints == "impossible" else self._best()
        self.wall = None
        if problem.case.failing != "none":
            self._build_wall(np.random.default_rng([problem.case.seed, 6]))

    def _build_wall(self, rng):
        i, side = rng.choice(np.flatnonzero(self.problem.free)), rng.integers(2)
        sign, inside = 2 * side - 1, self.problem.anchor if self.best is None else self.best
        place = inside[i] + sign * rng.uniform(0.3, 1.5)
        self.wall = i, sign, place
        last = sign * math.floor(sign * place) if self.problem.whole[i] else place
        self.box[side, i] = np.clip(last, *self.box[:, i])

    def fails(self, u):
        if self.wall is None:
            return False
        i, sign, place = self.wall
        return sign * (u[i] - place) > 0

    def _best(self):
        problem = self.problem
        box = self._holding(self.box, problem.whole, problem.anchor)
        best = self._lowest_from_several(box, problem.anchor)
        best = problem.anchor if best is None else best
        if problem.is_convex and problem.whole.any():
            found = [best]  # the level falls with each point
            for u in self._enumerate(self.box, best, lambda: problem.f(found[-1])):
                found.append(u)
            return found[-1]
        return best

    def _lowest_from_several(self, box, start):
        """SLSQP may stop outside the constraints."""
        ends = (self.lowest(box, start + shift) for shift in (0, 0.3, -0.7, 1.5, 2.5))
        return next((end for end in ends if end is not None), None)

    def _enumerate(self, box, start, level):
        """The lowest point for each choice of the integers, if its f is within `level()`.

        With the later integers relaxed, the least f is convex in each one. So a walk outwards
        from the relaxed minimum may end at the first value that is too high.
        """
        u = self._lowest_from_several(box, start)
        if u is None or self.problem.f(u) > level():
            return False
        undecided = np.flatnonzero(self.problem.whole & (box[0] < box[1]))
        if not undecided.size:
            yield u
            return True
        i = undecided[0]
        for first, step in (math.floor(u[i]), -1), (math.floor(u[i]) + 1, 1):
            for k in itertools.count(first, step):
                held = self._holding(box, np.arange(u.size) == i, k)
                inside = box[0, i] <= k <= box[1, i]
                if not (inside and (yield from self._enumerate(held, u, level))):
                    break
        return True

    @staticmethod
    def _holding(box, which, values):
        return np.where(which, values, box)

    def lowest(self, box, start):
        return self._solve(self.problem.f, self.problem.gradient, box, start)

    def _solve(self, f, gradient, box, start, ceiling=math.inf):
        """Minimise f where the constraints hold, and the problem's own f is within the ceiling."""
        problem, free, start = self.problem, box[0] < box[1], np.clip(start, *box)
        _, _, lower, upper = problem.rows(start)
        lower, upper = np.append(lower, -np.inf), np.append(upper, ceiling)

        def whole_point(v):
            u = start.copy()
            u[free] = v
            return u

        def values(v):
            u = whole_point(v)
            return np.concatenate([*(c.fun(u) for c in problem.constraints), [problem.f(u)]])

        def slopes(v):
            u = whole_point(v)
            return np.vstack([*(c.jac(u) for c in problem.constraints), problem.gradient(u)])

        def side(kind, rows, sign, level):
            return {
                "type": kind,
                "fun": lambda v: sign * (values(v)[rows] - level[rows]),
                "jac": lambda v: sign * slopes(v)[rows][:, free],
            }

        equal = lower == upper
        sides = [
            ("eq", equal, 1, lower),
            ("ineq", ~equal & (lower > -np.inf), 1, lower),
            ("ineq", ~equal & (upper < np.inf), -1, upper),
        ]
        v = start[free]
        for _ in range(3):  # SLSQP can stall a little outside the constraints
            if free.any():
                with warnings.catch_warnings(action="ignore"):
                    v = optimize.minimize(
                        lambda v: f(whole_point(v)),
                        v,
                        jac=lambda v: gradient(whole_point(v))[free],
                        bounds=box.T[free],
                        constraints=[side(*each) for each in sides if each[1].any()],
                        method="SLSQP",
                        options={"ftol": 1e-11, "maxiter": 60},
                    ).x.clip(*box[:, free])
            c = values(v)
            excess = np.maximum(lower - c, c - upper).max()
            if excess <= (FEASIBLE if ceiling == math.inf else 100 * FEASIBLE):
                return whole_point(v)
            if excess > 1e-3:
                break
        return None

    def lowest_near(self, u):
        """The lowest point that a descent from u finds, after at most one step of one integer."""
        problem = self.problem
        reach = math.inf if problem.is_convex else NEARBY
        around = np.clip([u - reach, u + reach], *self.box)
        steps = np.eye(u.size)[problem.whole]
        starts = [v for v in (u, *(u + steps), *(u - steps)) if self._holds_wholes(v)]
        found = [self.lowest(self._holding(around, problem.whole, v), v) for v in starts]
        return min((v for v in found if v is not None), key=problem.f, default=u)

    def _holds_wholes(self, u):
        return ((self.box[0] <= u) & (u <= self.box[1]))[self.problem.whole].all()

    def extents(self, level):
        """For each choice of the integers, the range of each variable where f is within the level.

        The problem must be convex.
        """
        problem, found = self.problem, {}
        for u in self._enumerate(self.box, self.best, lambda: level):
            box, extent = self._holding(self.box, problem.whole, u), np.array([u, u])
            for i, side in itertools.product(np.flatnonzero(problem.smooth), (0, 1)):
                extent[side, i] = self._end(box, u, i, side, level)
            found[tuple(u[problem.whole])] = extent
        return found

    def _end(self, box, u, i, side, level):
        """Where the profile of a variable leaves the level: SLSQP's guess, or else by bisection."""
        sign, held = 2 * side - 1, np.arange(u.size) == i

        def is_within(t):
            v = self.lowest(self._holding(box, held, t), u)
            return v is not None and self.problem.f(v) <= level

        way = -sign * held
        guess = self._solve(way.dot, lambda _: way * 1.0, box, u, level)
        inside = (u if guess is None else guess)[i]
        outside = np.clip(inside + sign * FINE, *box[:, i])
        if outside == inside or not is_within(outside):
            return inside
        outside = np.clip(inside + sign * FAR, *box[:, i])
        while abs(outside - inside) > FINE:
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if is_within(middle) else (inside, middle)
        return inside

    def hull(self, level):
        """The widest that the intervals can be, with shape (2, n)."""
        extents = np.array([*self.extents(level).values()])
        return np.array([extents[:, 0].min(axis=0), extents[:, 1].max(axis=0)])

    def valley(self, level, u):
        """The narrowest: what a profile reaches from u, by single steps of one integer."""
        extents, whole = self.extents(level), self.problem.whole
        ends = np.empty((2, u.size))
        for i, side in itertools.product(range(u.size), (0, 1)):
            sign, here = 2 * side - 1, tuple(u[whole])
            while True:
                end = sign * extents[here][side, i]
                onward = [
                    there
                    for there, extent in extents.items()
                    if np.abs(np.subtract(there, here)).sum() == 1
                    and sign * extent[1 - side, i] - whole[i] <= end < sign * extent[side, i]
                ]
                if not onward:
                    break
                here = onward[0]
            ends[side, i] = extents[here][side, i]
        return ends

    def directions(self, u):
        """As columns, a basis of the moves that keep integers, fixed variables and equalities."""
        problem = self.problem
        _, slopes, lower, upper = problem.rows(u)
        held = np.vstack([np.zeros(u.size), np.eye(u.size)[~problem.smooth]])
        return linalg.null_space(np.vstack([held, slopes[lower == upper]]))
