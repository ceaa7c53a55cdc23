"""The size of each variable: how it is guessed, how it is revised, and what is small beside it.

The gate deals in the frame's variables y. A search works in a `Space` of variables x, which may be
logarithmic where y spans decades. Neither the norm of x nor the width of the box says what is
small, since users mix units and guess their bounds loosely.

Sizes are first guessed from the bounds and the start. One rule revises them, `Space.revised`: a
variable's true size is the distance over which it changes f, and where that proves to be decades
from the guess, the variable becomes logarithmic from there.
"""

from enum import IntEnum

import numpy as np

from bgo.model.arrays import EPS, Index, Mask, Matrix, Vector, norm
from bgo.model.box import Box
from bgo.model.hessian import DENSE_LIMIT

# All empirical.
WINDOW = 8.0  # an unbounded variable's first range, in units of max(1, |x0|)
TINY = 1e-2  # a size below this share of another is small beside it
DECADES = 1e3  # the ratio at which two sizes are decades apart
SAME_KIND = 12  # in a large problem, sizes within this power of two share a unit
# A size follows its variable upwards unaided, so a guess must be this many times too small to harm.
OUTGROWN = 1e8
# A variable that tends to zero has no size of its own. It is followed down to this share of its
# typical size, which leaves room for parameters that are far smaller than anyone declared.
NEAR_ZERO = 1e-4
# Far from zero, a short step is at most this share of a distance that is known to be moderate,
# plus so many floats.
FAR_OUT, LEAST_FLOATS = 1e-4, 1000
OPEN_RATE = 9.0  # without a bound, a unit of a logarithmic x is about four decades
LEAST_RATIO = 10.0  # between bounds of one sign, below which a logarithm changes little
WIDE_RATIO = 30.0  # from which most variables' bounds of one sign are taken to be logarithmic
EVENER = 0.1  # decades, by which a start's sizes must cut the scatter of the slopes to be heeded
ODD = 300.0  # a range that includes zero is suspect if it is this far from 1, or from another


def units_for(lower: Vector, upper: Vector, starts: Matrix, local: bool) -> Vector:
    """The power of two by which each variable is divided before the solvers see it."""
    width, start = upper - lower, starts[0] if len(starts) else np.clip(0.0, lower, upper)
    size = np.abs(start)
    # A descent follows a start that is tiny. A global search has its logarithmic view for that.
    telling = local and size.size <= DENSE_LIMIT and (size > 0) & (size < TINY)
    guess = WINDOW * np.where(telling, size / TINY, np.maximum(1.0, size))
    # A global search covers the box, so its width is the scale. To a local search, a box far
    # wider than the start is only a guard rail.
    size = np.minimum(width, guess) if local else np.where(np.isfinite(width), width, guess)
    if not size.size:
        return size
    # Relative to the median, so that similar sizes never straddle a rounding threshold.
    logs = np.log2(size)
    ranked = np.sort(logs)
    middle = 0.5 * (ranked.item(size.size // 2) + ranked.item((size.size - 1) // 2))
    offset = np.rint(logs - middle)
    if size.size > DENSE_LIMIT:
        # Many variables are usually one field, with bounds that say little of its scale. Uneven
        # units would spoil the conditioning, on which the methods for large n depend.
        offset[np.abs(offset) <= SAME_KIND] = 0
    exponent = offset + round(min(max(middle, -2000), 2000))
    units: Vector = np.ldexp(1.0, np.minimum(np.maximum(exponent, -1000), 1000).astype(np.int32))
    return units


def typical_sizes(box: Box, starts: Matrix) -> Vector:
    """The size to assume of a variable near zero: 1, unless its bounds or its start say less."""
    typical = np.minimum(1.0 / box.units, 0.25 * (box.upper - box.lower))
    for hint in (np.maximum(box.lower, -box.upper), *np.abs(starts[:1])):
        typical = np.where((hint > 0) & (hint < typical), hint, typical)
    return np.maximum(typical, 1e-280)


def sizes_in_start(x: Vector, f: float, g: Vector) -> Vector | None:
    """The magnitudes of a start as its variables' sizes, if its gradient g bears them out.

    It does if f changes more evenly over those sizes than over the frame's units. A variable that
    starts at zero gets the size over which its slope would change f by as much as f itself.
    """
    sizes, slopes = np.abs(x), np.abs(g)
    told, felt = sizes > EPS**2, slopes > 0
    if not (f and (told & felt).any()):
        return None
    sizes = np.where(told, sizes, np.clip(abs(f) / slopes, EPS**2, sizes.max()))
    logs = np.log10(slopes[felt] / slopes.max())
    return sizes if (logs + np.log10(sizes[felt])).std() < logs.std() - EVENER else None


class Space:
    """The frame's own variables: x = y."""

    linear = True
    free: Index | None = None  # the frame's variables that it has, unless it has them all
    longest_step = 1e100  # keeps the square of a radius finite

    def __init__(self, box: Box, typical: Vector) -> None:
        self.box = self.frame_box = box
        self.width: Vector = box.upper - box.lower
        self._least, self._most = typical, self.width
        self._least_norm = norm(typical)
        self.typical = typical  # of the frame's variables
        self.warped: Mask = np.zeros(box.n, np.bool_)
        self.knees = typical

    def to_frame(self, x: Vector) -> Vector:
        """y for a point, or for rows of points. A point on a bound stays exactly on it."""
        return x

    def from_frame(self, y: Vector) -> Vector:
        return y

    def spread(self, v: Vector) -> Vector:
        """A vector, or rows, of this space's variables among zeros for the frame's others."""
        return v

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

    def magnitudes(self, x: Vector) -> Vector:
        """The sizes of which a tolerance is a share."""
        return self.sizes(x, NEAR_ZERO)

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

    def may_outgrow(self, x: Vector) -> Mask:
        """The variables whose tiny size rests on a start alone, which may be a mere placeholder."""
        box, grown = self.frame_box, OUTGROWN * self.sizes(0 * x)
        return ~self.warped & (box.units < TINY) & (grown < np.minimum(1 / box.units, self.width))

    def may_shrink(self, y: Vector) -> Mask:
        """The logarithmic variables of y that lie below their knees, yet not at zero."""
        return self.warped & _is_below(y, self.knees)

    def revised(self, x: Vector, measured: Vector) -> "Space | None":
        """A space for the sizes that were `measured` at x; None if this one is good enough."""
        grown = self.may_outgrow(x) & (measured > OUTGROWN * self.sizes(0 * x))
        # A knee is meant to lie below every size that its variable has.
        shrunk = measured < np.where(self.warped, 1.0, TINY) * self.sizes(x)
        if not (grown | shrunk).any():
            return None
        size = measured * self.stretch(x)
        # One that has shrunk may go on shrinking, so six more decades are laid open to it.
        knees = np.select([grown, shrunk], [size, size / DECADES**2], self.knees)
        return WarpedSpace(self.frame_box, self._least, self.warped | grown | shrunk, knees)


class WarpedSpace(Space):
    """y = knee sinh(rate x) in the `warped` variables, and y = x in the others.

    That is linear for |y| below the knee and logarithmic above, so it can cross zero. By default
    `rate` is such that the range of x is about 1, as it is in the frame.
    """

    linear = False
    longest_step = 2.0  # a longer one could jump hundreds of decades where there is no bound

    def __init__(
        self, box: Box, typical: Vector, warped: Mask, knees: Vector, rate: Vector | None = None
    ) -> None:
        knees = np.where(warped, np.maximum(knees, 1e-280), 1.0)
        if rate is None:
            span = np.arcsinh(box.upper / knees) - np.arcsinh(box.lower / knees)
            rate = np.where(warped & (span < np.inf), span, OPEN_RATE)
        self.warped, self.knees, self._rate = warped, knees, np.where(warped, rate, 0.0)
        self._all = bool(warped.all())
        # A hair wider than the true image, so that projection puts y exactly on its bound.
        lower, upper = self._inverse(box.lower), self._inverse(box.upper)
        lower = np.where(warped, lower - 8 * EPS * np.abs(lower), lower)
        upper = np.where(warped, upper + 8 * EPS * np.abs(upper), upper)
        super().__init__(Box(lower, upper, None, box.whole), np.where(warped, 1 / rate, typical))
        self.frame_box, self.warped, self.knees, self.typical = box, warped, knees, typical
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


def first_space(box: Box, starts: Matrix, chosen: Mask, optional: Mask | bool = False) -> Space:
    """Logarithmic in the `chosen` variables, and in the `optional` ones if that changes much."""
    typical = typical_sizes(box, starts)
    if not (chosen | optional).any():
        return Space(box, typical)
    near, far = _magnitudes(box)
    warped = (chosen & (far > 1.001 * near)) | (optional & (far >= LEAST_RATIO * near))
    if not warped.any():
        return Space(box, typical)
    # A range that includes zero is sampled over six decades, or down to three below the start.
    one = 1.0 / box.units
    start = np.abs(starts[0]) if len(starts) else np.zeros(box.n)
    knees = np.where(far < np.inf, np.minimum(DECADES**-2 * far, one), np.inf)
    knees = np.where(start > 0, np.minimum(knees, start / DECADES), knees)
    knees = np.where(knees < np.inf, knees, one / DECADES)
    # Far enough below a bound of one sign, sinh is the exponential to four digits.
    return WarpedSpace(box, typical, warped, np.where(near > 0, TINY * near, knees))


class Decades(IntEnum):
    """How strongly the bounds and the start suggest that variables range over decades."""

    UNLIKELY = 0
    POSSIBLE = 1  # there are no bounds to say otherwise
    LIKELY = 2  # the bounds are a loose guess
    CERTAIN = 3  # bounds of one sign are far apart


def expected_decades(box: Box, starts: Matrix, among: Mask) -> Decades:
    near, far = (each[among] for each in _magnitudes(box))
    units, bounded = box.units[among], far < np.inf
    ratios = far[bounded & (near > 0)] / near[bounded & (near > 0)]
    if (ratios >= DECADES).any() or 2 * np.count_nonzero(ratios >= WIDE_RATIO) > far.size:
        return Decades.CERTAIN
    if len(starts):
        start = DECADES * np.abs(starts[0, among])
        tiny = (start > 0) & (start <= np.where(bounded, far, 1 / units))
        if np.count_nonzero(tiny) > far.size // 4:
            return Decades.LIKELY
    guesses = (far * units)[(near == 0) | ~bounded]
    if guesses.max(initial=1.0) < ODD * guesses.min(initial=1.0):
        return Decades.UNLIKELY
    return Decades.LIKELY if guesses.min() < np.inf else Decades.POSSIBLE


def small_beside(box: Box, y: Vector) -> Mask:
    """The variables of y that are far smaller than their finite bounds, yet not zero."""
    far = np.maximum(-box.lower, box.upper)
    return _is_below(y, np.where(far < np.inf, TINY * far, 0.0))


def _is_below(y: Vector, sizes: Vector) -> Mask:
    below: Mask = (y != 0) & (np.abs(y) < sizes)
    return below


def _magnitudes(box: Box) -> tuple[Vector, Vector]:
    """The least and the largest magnitude that each variable may have."""
    return np.maximum(np.maximum(box.lower, -box.upper), 0.0), np.maximum(-box.lower, box.upper)
