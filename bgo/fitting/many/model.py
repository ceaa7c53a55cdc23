"""Calls the model for many parameters at once, after checking that it can be called so."""

from collections.abc import Sequence
from itertools import cycle, islice

import numpy as np

from bgo.fitting.model_errors import FAILURES, REFUSALS
from bgo.fitting.residuals import Curve, WrongShape
from bgo.model.arrays import EPS, EPS32, Matrix, Vector

ALIKE = 1e-3  # share of a curve's size by which it may differ alone, as an adaptive solver's does
_SHARED = (
    "The points of each set lie along `axis` of ydata, the last by default, and all sets share one "
    "xdata. If their x differ, give every x that occurs, and NaN in ydata where a set lacks it."
)
_HOW = (
    "fit_many calls the model for k sets at once. Each parameter has shape (k, 1), and the result "
    "must have shape (k, {m}), with each row from its own parameters. Write\n"
    "    a * np.exp(-x / b)                 for  a * math.exp(-x / b)\n"
    "    np.where(a > 0, u, v)              for  u if a > 0 else v\n"
    "    y / y.sum(axis=-1, keepdims=True)  for  y / y.sum()\n"
    "    y = y + a * x                      for  y += a * x\n"
    "    np.asarray(x['t'])                 for  x['t'], if x is a table\n"
    "A model that cannot be written so can loop:\n"
    "    def stacked(x, {names}):\n"
    "        return np.array([model(x, *p) for p in np.hstack([{names}])])"
)


def curves_of(curve: Curve, rows: Matrix) -> Matrix:
    """A curve for each row of parameters, which is NaN where the model refuses them.

    An exception does not say which row caused it, so the rows are halved until it does.
    """
    try:
        return curve.values(rows.copy("F"))  # each parameter is contiguous, and the model's own
    except (*FAILURES, *REFUSALS) as error:
        if not _is_refusal(error):
            raise
    if len(rows) == 1:
        return np.full((1, curve.data.y.size), np.nan)
    halves = [curves_of(curve, half) for half in np.array_split(rows, 2)]
    width = max(half.shape[1] for half in halves)  # which a prediction does not know beforehand
    return np.vstack([np.broadcast_to(half, (len(half), width)) for half in halves])


def _is_refusal(error: Exception) -> bool:
    return isinstance(error, FAILURES) or type(error) in REFUSALS


def checked_precision(curve: Curve, points: Matrix, names: Sequence[str]) -> float:
    """The relative error of the model's values. It is tried at some of these rows of parameters.

    A model that mixes the rows, as by a sum over all axes, would give wrong fits in silence. So its
    curves for several rows must be those that it gives for each alone.
    """
    m = curve.data.y.size
    points, alone = _working(curve, points, 3 + (m == 3), names)  # or a transpose would pass
    try:
        together = curve.values(points)
    except Exception as error:
        raise _not_broadcast(f"raised {error!r:.150}", m, names) from error
    values = np.where(np.isfinite(alone), alone, 0.0)
    if (np.abs(together - alone) > ALIKE * np.abs(values).max(axis=1, keepdims=True)).any():
        raise _not_broadcast("gave one set another curve when it was among others", m, names)
    in_half, in_single = ((values.astype(t) == values).all() for t in (np.float16, np.float32))
    return EPS32 if in_single and not in_half else EPS


def _working(
    curve: Curve, points: Matrix, count: int, names: Sequence[str]
) -> tuple[Matrix, Matrix]:
    """That many of the points and their curves, finite if possible. Each has a call of its own."""
    finite: list[tuple[Vector, Vector]] = []
    failed, refusals, m = finite.copy(), [], curve.data.y.size
    for p in points:
        try:
            (found,) = curve.values(p[None].copy())
        except Exception as error:
            if _takes_numbers(curve, p):
                raise _not_broadcast(f"raised {error!r:.150}", m, names) from error
            if isinstance(error, WrongShape):
                error.add_note(_SHARED)
            if not _is_refusal(error):
                raise
            refusals.append(error)
            continue
        if found.size != m:  # which a single fit would let one y stand for
            raise ValueError(f"each set has 1 point, but the model gave {found.size}. {_SHARED}")
        (finite if np.isfinite(found).any() else failed).append((p, found))
        if len(finite) == count:
            break
    if not (finite or failed):
        refusals[0].add_note(f"The model failed at each of {len(points)} points within the bounds.")
        raise refusals[0]
    chosen, curves = zip(*islice(cycle(finite or failed), count), strict=True)
    return np.array(chosen), np.array(curves)


def _takes_numbers(curve: Curve, p: Vector) -> bool:
    try:
        curve.values(p.copy())
    except Exception:
        return False
    return True


def _not_broadcast(what: str, m: int, names: Sequence[str]) -> TypeError:
    listed = ", ".join(name if name.isidentifier() else f"p{i}" for i, name in enumerate(names))
    return TypeError(f"the model does not broadcast: it {what}. {_HOW.format(m=m, names=listed)}")
