"""Notices a fit that is ill-conditioned because its xdata lie far from zero, as dates do."""

import math

import numpy as np

from bgo.fitting.data import Data
from bgo.fitting.predictors import numbers_of
from bgo.model.arrays import Matrix, norm
from bgo.model.loss import Loss
from bgo.model.reading.bounds import Sides
from bgo.model.reading.columns import columns_of
from bgo.model.result import Result
from bgo.solvers.finish.covariance import Sensitivity

# Distances from zero, in spans of the data, that are worth a word: if the fit fails, and if not.
FAR, VERY_FAR = 10.0, 1e3
LINEAR = 1e-3  # share of the model's largest term, within which it must equal J p


def offset_cautions(data: Data, loss: Loss, box: Sides, result: Result) -> list[str]:
    """A model that is linear in its parameters has one minimum, so it needs no word."""
    far = _furthest_predictor(data)
    if far is None:
        return []
    spans, free = far[0], box.lb < box.ub
    if result.covariance is None:  # a failure, for which the offset may be to blame
        return [_advice(*far[1:], "may be")]
    if spans < VERY_FAR or result.jac is None:
        return []
    with np.errstate(all="ignore"):
        jacobian = np.nan_to_num(np.asarray(result.jac, np.float64))
        live = jacobian[:, free & jacobian.any(axis=0)]
        weak = live.size and Sensitivity(live).weak(1 / spans).size
        harmful = weak and not _is_linear(data, loss, jacobian, result)
    return [_advice(*far[1:], "is")] if harmful else []


def _furthest_predictor(data: Data) -> tuple[float, str, float, float] | None:
    """Its distance from zero in spans, its name and its range, if that distance is `FAR`."""
    x = numbers_of(data.x)
    if x is None or not x.ndim or not x.size:
        return None
    m = data.points
    by_rows = columns_of(data.x) is not None or x.shape[-1] != m
    if x.shape[0 if by_rows else -1] != m:
        return None
    rows = x.reshape(m, -1).T if by_rows else x.reshape(-1, m)
    low, high = rows.min(axis=1), rows.max(axis=1)
    with np.errstate(all="ignore"):
        spans = np.nan_to_num(np.maximum(low, -high) / (high - low), nan=0.0, posinf=0.0)
    k = int(spans.argmax())
    name = "xdata" if len(rows) == 1 else f"predictor {k} of xdata"
    return (float(spans[k]), name, float(low[k]), float(high[k])) if spans[k] >= FAR else None


def _is_linear(data: Data, loss: Loss, jacobian: Matrix, result: Result) -> bool:
    """Whether the curve is J p, with both weighted as the result's Jacobian is."""
    curve = loss.scaled((result.fun + data.weigh(data.y))[:, None], result.fun)[:, 0]
    terms = jacobian * result.x
    largest = float(np.linalg.norm(terms, axis=0).max())
    return norm(terms.sum(axis=1) - curve) <= LINEAR * largest


def _advice(name: str, low: float, high: float, verb: str) -> str:
    unit = 10.0 ** math.floor(math.log10(high - low))
    middle = round((low / 2 + high / 2) / unit) * unit
    return (
        f"The fit {verb} ill-conditioned because {name} is far from zero ({low:.12g} to "
        f"{high:.12g}), so pcov may be inexact and a better fit may have been missed. Subtract "
        f"{middle:.15g} from it, and fit again."
    )
