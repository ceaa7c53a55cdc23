"""A small random problem with the features of a case.

It is stated in u = x / units, in which every length is of order 1. Its f is half the sum of
the squares of r = bend(A (u - centre) + e), so that every door can take it. The `anchor` is whole
and feasible, and the constraints that bind pass between it and the centre.
"""

from collections import namedtuple

import numpy as np

M = 14  # residuals

# Each gives r and its first two derivatives. The square of the skewed one is convex.
BENDS = {
    "skewed": lambda z: (
        z + 0.4 * (np.hypot(1, z) - 1),
        1 + 0.4 * z / np.hypot(1, z),
        0.4 / np.hypot(1, z) ** 3,
    ),
    "rippled": lambda z: (z + np.sin(3 * z), 1 + 3 * np.cos(3 * z), -9 * np.sin(3 * z)),
}

# lower <= fun(u) <= upper. The form is how bgo is given it: "linear", "nonlinear" or "dict".
Constraint = namedtuple("Constraint", "form fun jac lower upper")


class Problem:
    def __init__(self, case):
        # Each part has its own stream, so that it stays the same when a feature is dropped.
        def stream(k):
            return np.random.default_rng([case.seed, k])

        self.case, self.n = case, case.n
        self.whole = np.arange(case.n) < {"none": 0, "one": 1, "two": 2, "all": 4}[case.integers]
        self._place(stream(0))
        self._shape(stream(1))
        self._bound(stream(2))
        self.constraints = self._constrain(stream(3))
        self.starts = self._starts(stream(4))
        self.noise = 0.0 if case.noise == "none" else 10.0 ** stream(5).integers(-6, -1)
        self.is_convex = case.shape != "rippled" and case.constraints != "sphere"
        self.free = self.lower < self.upper
        self.smooth = self.free & ~self.whole

    def _place(self, rng):
        units = 10.0 ** rng.integers(-3, 4, self.n)
        self.units = np.where(self.whole | (self.case.units == "alike"), 1.0, units)
        anchor = rng.uniform(2, 6, self.n)
        anchor = np.where(self.whole, anchor.round(), anchor)
        self.fixed_x = (anchor * self.units).astype(np.float32).astype(float)
        self.anchor = self.fixed_x / self.units
        way = rng.normal(size=self.n)
        self.way = way / np.linalg.norm(way)
        self.centre = self.anchor + rng.uniform(1.2, 2.2) * self.way

    def _shape(self, rng):
        left = np.linalg.qr(rng.normal(size=(M, M)))[0]
        right = np.linalg.qr(rng.normal(size=(self.n, self.n)))[0]
        self._a = left[:, : self.n] * rng.uniform(0.8, 5, self.n) @ right
        self._e = left[:, self.n :] @ rng.normal(size=M - self.n)
        self._tilt = -3 * self.way + rng.normal(size=self.n)
        if self.case.shape == "ignoring":
            self._a[:, -1] = 0

    def _bound(self, rng):
        """`lower` and `upper` are in x, as bgo gets them."""
        below, above = rng.uniform(2.5, 4.5, (2, self.n))
        near, pick = rng.uniform(0.1, 0.8), rng.random(self.n) < 0.5
        lower, upper = self.anchor - below, self.anchor + above
        if self.case.box == "binding":
            i = np.abs(self.way).argmax()
            (upper if self.way[i] > 0 else lower)[i] = self.anchor[i] + near * self.way[i]
        elif self.case.box == "loose":
            lower, upper = np.where(pick, 0, -1e4), np.where(pick, 1e6, 1e4)
        elif self.case.box == "open":
            lower, upper = np.where(pick, 0, -np.inf), np.full(self.n, np.inf)
        self.lower, self.upper = lower * self.units, upper * self.units
        if self.case.fixed == "one":
            i = rng.integers(self.n)
            self.lower[i] = self.upper[i] = self.fixed_x[i]

    def _constrain(self, rng):
        p, inf = self.anchor, np.inf
        facing = np.round(3 * self.way)
        across = rng.choice([-2.0, -1.0, 1.0, 2.0], self.n)
        gaps = rng.uniform(0.1, 0.9, 3)
        middle = p - self.way + 0.3 * rng.normal(size=self.n)
        reach = np.sum((p - middle) ** 2)

        def linear(rows, below, above):
            a = np.array(rows)
            return Constraint("linear", lambda u: a @ u, lambda u: a, a @ p - below, a @ p + above)

        def balls(form, centres, lower, upper, sign=1):
            centres = np.array(centres)
            return Constraint(
                form,
                lambda u: sign * ((u - centres) ** 2).sum(axis=1),
                lambda u: sign * 2 * (u - centres),
                np.array(lower, float),
                np.array(upper, float),
            )

        sides = linear([facing, across], [inf, 1 + gaps[0]], [gaps[1], 2 + gaps[0]])
        lens = balls("nonlinear", [middle, p + across / 4], [-inf] * 2, [reach + 2 * gaps[2], 4])
        ball = balls("dict", [middle], [-reach - 3 * gaps[1]], [inf], sign=-1)
        return {
            "none": [],
            "idle": [linear([across], inf, 900), balls("nonlinear", [p], [-inf], [1e4])],
            "linear": [sides],
            "nonlinear": [lens],
            "equality": [linear([across], 0, 0)],
            "sphere": [balls("nonlinear", [middle], [reach], [reach])],
            "dict": [ball],
            "mixed": [lens, linear([across], 0, 0), ball, linear([facing], inf, gaps[0])],
            "impossible": [balls("nonlinear", [middle], [-inf], [-1])],
        }[self.case.constraints]

    def _starts(self, rng):
        points = (self.anchor + rng.uniform(-2.5, 2.5, (3, self.n))) * self.units
        if self.case.start == "far":  # a guess that is off by decades
            points *= 10 ** rng.uniform(-3, 3, self.n)
        points = np.clip(np.where(self.whole, points.round(), points), *self.box_of_wholes())
        starts = {"none": None, "feasible": self.fixed_x, "several": points}
        return starts.get(self.case.start, points[0])

    def box_of_wholes(self):
        """The bounds in x, with those of integers moved inwards."""
        lower = np.where(self.whole, np.ceil(self.lower), self.lower)
        return lower, np.where(self.whole, np.floor(self.upper), self.upper)

    def _bent(self, u):
        z = self._a @ (u - self.centre) + self._e
        bend = BENDS.get(self.case.shape)
        return bend(z) if bend else (z, np.ones(M), np.zeros(M))

    def residuals(self, u):
        return self._bent(u)[0]

    def jacobian(self, u):
        return self._bent(u)[1][:, None] * self._a

    def f(self, u):
        if self.case.shape == "linear":
            return self._tilt @ (u - self.anchor)
        r = self.residuals(u)
        return 0.5 * r @ r

    def gradient(self, u):
        r, slope, _ = self._bent(u)
        return self._tilt if self.case.shape == "linear" else (r * slope) @ self._a

    def hessian(self, u):
        r, slope, curve = self._bent(u)
        h = (self._a.T * (slope**2 + r * curve)) @ self._a
        return (h + h.T) / 2 * (self.case.shape != "linear")

    def rows(self, u):
        """The values, slopes, lower sides and upper sides of all constraints."""
        empty = np.empty(0), np.empty((0, self.n)), np.empty(0), np.empty(0)
        parts = [(c.fun(u), c.jac(u), c.lower, c.upper) for c in self.constraints]
        return [np.concatenate(column) for column in zip(empty, *parts, strict=True)]

    def violations(self, u):
        c, _, lower, upper = self.rows(u)
        return np.maximum(np.maximum(lower - c, c - upper), 0)
