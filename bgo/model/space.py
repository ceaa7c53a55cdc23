"""The variables in which a search works, and what counts as a small change in each.

The gate deals in the frame's variables y. A search may work in others, x, that are logarithmic
where y spans decades. Sizes belong to single variables: neither the norm of x nor the width of
the box says what is small, since users mix units and guess their bounds loosely.
"""

import numpy as np

from bgo.model.arrays import EPS, Mask, Matrix, Vector, norm
from bgo.model.box import Box

# A variable that tends to zero has no size of its own. It is followed down to this share of its
# typical size, which leaves room for parameters that are far smaller than anyone declared.
NEAR_ZERO = 1e-4
# Far from zero, a short step is at most this share of a distance that is known to be moderate,
# plus so many floats.
FAR_OUT, LEAST_FLOATS = 1e-4, 1000


def typical_sizes(box: Box, starts: Matrix) -> Vector:
    """The size to assume of a variable near zero: 1, unless its bounds or its start say less."""
    typical = np.minimum(1.0 / box.units, 0.25 * (box.upper - box.lower))
    for hint in (np.maximum(box.lower, -box.upper), *np.abs(starts[:1])):
        typical = np.where((hint > 0) & (hint < typical), hint, typical)
    return np.maximum(typical, 1e-280)


class Space:
    """The frame's own variables: x = y."""

    linear = True
    longest_step = 1e100  # keeps the square of a radius finite

    def __init__(self, box: Box, typical: Vector) -> None:
        self.box = self.frame_box = box
        self.width: Vector = box.upper - box.lower
        self._least, self._most = typical, self.width
        self._least_norm = norm(typical)

    def to_frame(self, x: Vector) -> Vector:
        """y for a point, or for rows of points. A point on a bound stays exactly on it."""
        return x

    def from_frame(self, y: Vector) -> Vector:
        return y

    def stretch(self, x: Vector) -> Vector:
        """dy / dx, for each variable."""
        return np.ones(x.size)

    def bend(self, x: Vector) -> Vector:
        """(d2y / dx2) / (dy / dx), for each variable."""
        return np.zeros(x.size)

    def sizes(self, x: Vector, floor: float = 1.0) -> Vector:
        """Each variable's magnitude, but at least `floor` times its typical size."""
        least = self._least if floor == 1 else floor * self._least
        return np.minimum(np.maximum(np.abs(x), least), self._most)

    def short_steps(self, x: Vector, share: float, floor: float, way: Vector | float) -> Vector:
        """That share of each variable's size, or less where a large x may be a mere offset.

        It may be one if a descent has come only a short `way` to it.
        """
        steps = share * self.sizes(x, floor)
        most = FAR_OUT * np.maximum(way, self._least) + LEAST_FLOATS * EPS * np.abs(x)
        return np.minimum(steps, most) if share < FAR_OUT else steps

    def is_small(
        self, s: Vector, length: float, x: Vector, share: float, floor: float = NEAR_ZERO
    ) -> bool:
        """Whether the step s, of that length, changes no variable by more than `share` of it."""
        if length > (share + 2 * EPS) * (norm(x) + self._least_norm):
            return False
        return bool((np.abs(s) <= share * self.sizes(x, floor) + 2 * EPS * np.abs(x)).all())

    def gradient_norm(self, x: Vector, g: Vector) -> float:
        """The norm of the projected gradient, in the user's variables."""
        return self.box.gradient_norm(x, g)


class WarpedSpace(Space):
    """y = knee sinh(rate x) in the `warped` variables, and y = x in the others.

    That is linear for |y| below the knee and logarithmic above, so it can cross zero. `rate` is
    chosen so that the range of x is about 1, as it is in the frame.
    """

    linear = False
    longest_step = 2.0  # a longer one could jump hundreds of decades where there is no bound

    def __init__(self, box: Box, typical: Vector, warped: Mask, knee: Vector, rate: Vector) -> None:
        self.warped = warped
        self.knees, self._rate = np.where(warped, knee, 1.0), np.where(warped, rate, 0.0)
        self._all = bool(warped.all())
        # A hair wider than the true image, so that projection puts y exactly on its bound.
        lower, upper = self._inverse(box.lower), self._inverse(box.upper)
        lower = np.where(warped, lower - 8 * EPS * np.abs(lower), lower)
        upper = np.where(warped, upper + 8 * EPS * np.abs(upper), upper)
        super().__init__(Box(lower, upper), np.where(warped, 1 / rate, typical))
        self.frame_box = box
        self._most = np.where(warped, self._least, self._most)

    def to_frame(self, x: Vector) -> Vector:
        y = self.knees * np.sinh(self._rate * x)
        return self.frame_box.project(y if self._all else np.where(self.warped, y, x))

    def from_frame(self, y: Vector) -> Vector:
        box, x = self.frame_box, self._inverse(y)
        return np.where(y <= box.lower, self.box.lower, np.where(y >= box.upper, self.box.upper, x))

    def stretch(self, x: Vector) -> Vector:
        stretch: Vector = self.knees * self._rate * np.cosh(self._rate * x)
        return stretch if self._all else np.where(self.warped, stretch, 1.0)

    def bend(self, x: Vector) -> Vector:
        bend: Vector = self._rate * np.tanh(self._rate * x)
        return bend

    def sizes(self, x: Vector, floor: float = 1.0) -> Vector:
        if self._all:
            return self._least
        return np.where(self.warped, self._least, super().sizes(x, floor))

    def gradient_norm(self, x: Vector, g: Vector) -> float:
        return self.frame_box.gradient_norm(self.to_frame(x), g / self.stretch(x))

    def _inverse(self, y: Vector) -> Vector:
        return np.where(self.warped, np.arcsinh(y / self.knees) / self._rate, y)


# Where the logarithm gives way to a straight line, for a range that includes zero:
KNEE_OF_BOUND = 1e-6  # this share of the larger bound, so that six decades are sampled,
KNEE_OF_START = 1e-3  # or this share of the start, if that is less
OPEN_RATE = 9.0  # without a bound, a unit of x is about four decades
LEAST_RATIO = 10.0  # between bounds of one sign, below which a logarithm changes little


def warped_space(box: Box, starts: Matrix, chosen: Mask, optional: Mask) -> WarpedSpace | None:
    """Warp the `chosen` variables, and those `optional` ones for which it makes a difference."""
    near = np.maximum(np.maximum(box.lower, -box.upper), 0.0)  # the bound nearer zero, or zero
    far = np.maximum(-box.lower, box.upper)
    warped = (chosen & (far > 1.001 * near)) | (optional & (far >= LEAST_RATIO * near))
    if not warped.any():
        return None
    one = 1.0 / box.units
    start = np.abs(starts[0]) if len(starts) else np.zeros(box.n)
    knee = np.where(far < np.inf, np.minimum(KNEE_OF_BOUND * far, one), np.inf)
    knee = np.where(start > 0, np.minimum(knee, KNEE_OF_START * start), knee)
    knee = np.where(knee < np.inf, knee, KNEE_OF_START * one)
    # Far enough below a bound of one sign, sinh is the exponential to four digits.
    knee = np.maximum(np.where(near > 0, 0.01 * near, knee), 1e-280)
    span = np.arcsinh(box.upper / knee) - np.arcsinh(box.lower / knee)
    rate = np.where(warped & (span < np.inf), span, OPEN_RATE)
    return WarpedSpace(box, typical_sizes(box, starts), warped, knee, rate)


def ordinary_space(box: Box, starts: Matrix, chosen: Mask) -> WarpedSpace:
    """The `chosen` variables have a size of 1 to the user, or their range, whatever their unit."""
    knee = np.minimum(1.0 / box.units, box.upper - box.lower)
    return WarpedSpace(box, typical_sizes(box, starts), chosen, knee, np.full(box.n, OPEN_RATE))
