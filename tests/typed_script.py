"""A user's script, for `mypy --strict` and never to be run.

Each line that ignores an error must have that error, or mypy reports the comment as unused.
"""

from typing import Any, assert_type

import numpy as np
from numpy.typing import NDArray

import bgo

Array = NDArray[np.float64]


def fun(x: Array) -> float:
    return float(x @ x)


def decay(t: Array, height: float, rate: float) -> Array:
    return height * np.exp(-rate * t)


t, box = np.arange(5.0), [(-1, 1)] * 2

result = bgo.minimize(fun, bounds=box, rng=np.random.default_rng(), max_evals=50, workers=2)
assert_type(result.x, Array)
assert_type(result.fun, float)
assert_type(result.cautions, list[str])
assert_type(result.minima[0].hits, int)
assert_type(result.status, bgo.Status)
assert_type(bgo.minimize_local(fun, [1, 1], jac=True).nfev, int)
assert_type(bgo.least_squares(np.sin, [1], checkpoint="run.sqlite").fun, Array)
assert_type(bgo.iterate(bgo.Problem(bounds=box), rng=0).result.success, bool)
assert_type(bgo.fit_many(decay, t, [t], bounds=(0, 9)).params["rate"], Array)

popt, pcov = bgo.curve_fit(decay, t, t, bounds=(0, 9), loss="huber", max_nfev=100)
assert_type(popt, Array)
_, _, info, _, _ = bgo.curve_fit(decay, t, t, full_output=True)

fit = bgo.fit(decay, t, t, bounds={"rate": (0, 5)}, intervals=0.95, rng=0)
assert_type(fit.params["rate"], float)
assert_type(fit.p_value, float | None)
assert_type(fit.band(t)[0], NDArray[Any])
bgo.plot.profiles(fit)
bgo.plot.convergence(result)

bgo.minimize(fun, bounds=box, max_eval=50)  # type: ignore[call-arg]
bgo.minimize(fun, bounds=box, max_evals="50")  # type: ignore[arg-type]
bgo.minimize_local(fun, [1, 1], method="probe")  # type: ignore[call-arg]
bgo.iterate(bgo.Problem(bounds=box), workers=2)  # type: ignore[call-arg]
bgo.least_squares(np.sin, [1], seed=0)  # type: ignore[call-arg]
bgo.curve_fit(decay, t, t, worker=2)  # type: ignore[call-overload]
bgo.fit(decay, t, t, interval=0.95)  # type: ignore[call-arg]
bgo.fit_many(decay, t, [t], bound=(0, 9))  # type: ignore[arg-type]
print(result.caution)  # type: ignore[attr-defined]
print(fit.r2)  # type: ignore[attr-defined]
print(bgo.minimise)  # type: ignore[attr-defined]
