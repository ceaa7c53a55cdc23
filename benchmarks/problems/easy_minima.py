"""Search each landscape of the easy set with restarted L-BFGS-B, and print the best value."""

import numpy as np
from scipy.optimize import Bounds, minimize

from . import SPLITS, load
from .case import Array, Case


def descents(case: Case, count: int) -> Array:
    """Return the values reached from uniform points."""
    settings = {"bounds": Bounds(case.lower, case.upper), "options": {"ftol": 1e-13}}
    starts = np.random.default_rng(0).uniform(case.lower, case.upper, (count, case.n))
    return np.array([minimize(case.fun, x, jac=case.jac, **settings).fun for x in starts])


def main() -> None:
    for case in (case for split in SPLITS for case in load("easy", split)):
        if case.name.endswith("-1"):  # the other instances differ only in their start
            values = descents(case, 100)
            hits = np.sum(values <= values.min() + case.tolerance)
            print(f"{case.name}: {values.min():.6f}, {hits} times in 100; stored: {case.f_star}")


if __name__ == "__main__":
    main()
