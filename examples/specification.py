"""The example in section 5 of GALAHAD's BGO specification, through both front doors."""

import numpy as np

import bgo

P, MAGNITUDE, FREQUENCY = 4.0, 1000.0, 10.0
X0, BOUNDS = np.zeros(3), [(-10, 0.5)] * 3
# The specification's coordinate storage of the Hessian's lower triangle.
STRUCTURE = bgo.HessianStructure.coordinate(3, row=[1, 2, 3, 3, 3], col=[1, 2, 1, 2, 3], base=1)


def fun(x):
    ripple = MAGNITUDE * np.cos(FREQUENCY * x[0])
    return (x[0] + x[2] + P) ** 2 + (x[1] + x[2]) ** 2 + ripple + x.sum()


def jac(x):
    a, b = 2 * (x[0] + x[2] + P), 2 * (x[1] + x[2])
    return np.array([a - MAGNITUDE * FREQUENCY * np.sin(FREQUENCY * x[0]), b, a + b]) + 1


def hess(x):
    return np.array([2 - MAGNITUDE * FREQUENCY**2 * np.cos(FREQUENCY * x[0]), 2, 2, 2, 4])


def by_callbacks():
    return bgo.minimize(
        fun, X0, bounds=BOUNDS, jac=jac, hess=hess, hess_structure=STRUCTURE, max_evals=1000, rng=0
    )


def by_own_loop():
    run = bgo.iterate(bgo.Problem(X0, BOUNDS, hessian=STRUCTURE), max_evals=1000, rng=0)
    for request in run:
        match request:
            case bgo.Objective(x):
                request.reply(fun(x))
            case bgo.Gradient(x):
                request.reply(jac(x))
            case bgo.Hessian(x):
                request.reply(hess(x))
    return run.result


if __name__ == "__main__":
    print(f"By callbacks:\n{by_callbacks()}\n\nBy a loop of our own:\n{by_own_loop()}")
