"""Powell's dogleg: an inexact answer to the subproblem, from a single factorisation.

It suits a positive definite model that is itself only a guess, as from secant updates.
"""

import math

from bgo.model.arrays import Vector, add_to, dot, norm, scale
from bgo.solvers.subproblem.matrices import Explicit


def dogleg(h: Explicit, g: Vector, newton: Vector, radius: float) -> Vector:
    """Where the path from 0 by the Cauchy point to `newton`, which is outside, meets the radius."""
    slope = norm(g)
    d = g / -slope
    curvature = dot(d, h.dot(d))
    if not slope < curvature * radius:
        return scale(radius, d)
    near = slope / curvature
    cauchy = scale(near, d)
    onward = newton - cauchy
    span = norm(onward)
    if span == 0:
        return cauchy
    along = dot(cauchy, onward) / span
    room = (radius - near) * (radius + near)
    return add_to(cauchy, (math.sqrt(along * along + room) - along) / span, onward)
