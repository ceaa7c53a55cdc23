"""The sentences that tell a user why to doubt a result, and what to do about it."""

import numpy as np

from bgo.model.minima import LocalMinimum, Shape
from bgo.model.problem import Problem
from bgo.model.record import Record

# Noise below this share of f, or of 1, leaves x about four digits, and gets no caution.
WORTH_SAYING = 5e-8
UNDERSTATED = 30.0  # the factor by which measured noise must exceed the stated level
# Values that scatter do not come within this share of their scatter of zero by chance.
NO_CHANCE = 1e-3

WRONG_GRADIENT = (
    "The gradient seems wrong: f does not change as it says. Test it with "
    "bgo.check_derivatives, or leave jac out."
)
CONSTANT = (
    "Every value of f was the same: it is constant, or only a penalty was seen. Give an x0 at "
    "which the model works, or narrow the bounds."
)
NOT_STATIONARY = (
    "The best point is not a confirmed minimum: f may still fall from there. Allow more "
    "evaluations, or check whether f fails nearby."
)
PLATEAU = (
    "The best point lies on a plateau: f stays level as some variable goes to its bound. That "
    "variable is not determined, and a lower minimum may have been missed. Narrow its bounds."
)
REACHED_ONCE = (
    "Only one descent reached the best minimum, so a lower one may have been missed. Set "
    "max_evals to search for longer."
)
NOT_SMOOTH = (
    "The function is not smooth at the best point, so no gradient can confirm it as a minimum. "
    "Compare the results of several seeds."
)


def about_starts(problem: Problem) -> list[str]:
    outside = (problem.x0 < problem.lower) | (problem.x0 > problem.upper)
    if not np.count_nonzero(outside):
        return []
    row, i = np.argwhere(outside)[0].tolist()
    name = f"x0[{i}]" if len(outside) == 1 else f"x0[{row}, {i}]"
    return [
        f"A start was moved into the box: {name} = {problem.x0[row, i]:g} is outside its bounds "
        f"({problem.lower[i]:g}, {problem.upper[i]:g}). Check that the bounds are as you meant."
    ]


def about_best(record: Record, best: LocalMinimum | None, rule: str, method: str) -> list[str]:
    """`best` is the listed minimum at the best point, and `rule` what ended the run."""
    if record.nfev > 1 and record.best_f == record.accuracy.highest:
        return [CONSTANT]
    if best is None:
        return [NOT_STATIONARY]
    if best.shape is Shape.PLATEAU:
        return [PLATEAU]
    # A probe never descends to the same minimum twice, so its count says nothing.
    unbudgeted = rule == "patience" or (rule == "attempts_max" and method != "probe")
    hits = sum(entry.hits for entry in record.minima.tied_with(best.f, best.slack))
    return [REACHED_ONCE] if unbudgeted and hits == 1 else []


def scatter(record: Record, f: float) -> float:
    """The measured noise at the best value, unless that value shows that it belongs elsewhere.

    Zero itself shows nothing, as rounded output gives it, unless f is a sum of squares.
    """
    level = record.accuracy.noise.measured(f)
    telling = f != 0 or record.best_residuals is not None
    return 0.0 if telling and abs(f) < NO_CHANCE * level else level


def about_f(record: Record, f: float, best: LocalMinimum | None) -> list[str]:
    noise = record.accuracy.noise
    if best is not None and best.shape is Shape.KINK:
        return [NOT_SMOOTH]
    level, depth = scatter(record, f), record.accuracy.highest - f
    if not level > max(WORTH_SAYING, 100 * record.accuracy.eps) * min(max(abs(f), 1.0), depth):
        return []
    if noise.given is None:
        return [
            f"The function is noisy, or not smooth: its values scatter by about "
            f"{level:.1g}, and x is no more accurate than that allows. Compute f and "
            "any derivatives more accurately, or state its error as noise."
        ]
    if level > UNDERSTATED * noise.given:
        return [
            f"The function is noisier than noise={noise.given:g} says: its values scatter by "
            f"about {level:.1g}, so the search may have stopped short. Leave noise out."
        ]
    return []
