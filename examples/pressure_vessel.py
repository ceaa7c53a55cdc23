"""Design the cheapest pressure vessel: a cylinder with a half sphere at each end.

Plate comes in sixteenths of an inch, so the two thicknesses are whole numbers. The problem is
Sandgren's, J. Mech. Des. 112(2), 1990. Its least cost is 6059.71.
"""

import math

from scipy.optimize import LinearConstraint, NonlinearConstraint

import bgo

PLATE = 1 / 16


def cost(x):
    """Material, forming and welding."""
    shell, head, radius, length = PLATE * x[0], PLATE * x[1], x[2], x[3]
    material = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    return material + shell**2 * (3.1661 * length + 19.84 * radius)


def volume(x):
    radius, length = x[2:]
    return math.pi * radius**2 * (length + 4 / 3 * radius)


# Each wall must be thick enough for the pressure: at least a fixed share of the radius.
strong = LinearConstraint([[PLATE, 0, -0.0193, 0], [0, PLATE, -0.00954, 0]], lb=0)
large = NonlinearConstraint(volume, 1_296_000, math.inf)

result = bgo.minimize(
    cost,
    bounds=[(1, 99), (1, 99), (10, 200), (10, 200)],
    constraints=[strong, large],
    integrality=[True, True, False, False],
    variable_names=["shell", "head", "radius", "length"],
    rng=0,
)
print(result)
print(f"With these plates, each further cubic inch costs {result.multipliers[1][0]:.4f}.")
