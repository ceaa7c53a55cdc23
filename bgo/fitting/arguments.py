"""The arguments of SciPy's fitters, in our terms."""

import inspect
import math
from collections.abc import Callable, Collection, Iterable, Sized
from typing import Any

import numpy as np

from bgo.api import KEYWORDS
from bgo.model.alerts import warn
from bgo.model.arrays import Matrix
from bgo.model.loss import ROBUST, Loss, OwnLoss
from bgo.model.options import Options
from bgo.model.reading import huge_bounds
from bgo.model.reading.bounds import Sides, check_size, has_sides, read_bounds, read_starts
from bgo.model.reading.by_name import completed
from bgo.model.reading.columns import rows_of
from bgo.model.reading.controls import real_number, unknown_name, whole_number
from bgo.model.reading.numbers import unmasked
from bgo.model.status import ProblemError
from bgo.scipy_style import is_no_limit, translate

UNBOUNDED = (-math.inf, math.inf)

_DIFFERENCES = ("2-point", "3-point", "cs")
_LOSSES = ("linear", *ROBUST)
_AS_PAIRS = "if these are a (lower, upper) pair for each variable, write numpy.transpose(bounds)"
_SCIPYS_METHODS = ("trf", "dogbox", "lm")
_FOR_MINIMIZE = ("hess", "hessp", "sparse_hessp", "hess_structure", "precond")


def read_sides(bounds: Any) -> Sides:
    """(lower, upper), each a scalar or an array with an entry for each variable."""
    if bounds is None:
        return Sides(*UNBOUNDED)
    if has_sides(bounds):
        return Sides(bounds.lb, bounds.ub)
    if not isinstance(bounds, Sized) or len(bounds) != 2:
        raise ProblemError(
            f"bounds must be (lower bounds, upper bounds), got {bounds!r:.60}; {_AS_PAIRS}"
        )
    low, high = bounds if isinstance(bounds, list | tuple) else rows_of(bounds)
    for side in (low, high):
        check_size("bounds", side)
    low, high = (unmasked(side, "bounds").values for side in (low, high))
    sizes = np.size(low), np.size(high)
    if 1 not in sizes and sizes[0] != sizes[1]:
        raise ProblemError(f"bounds has {sizes[0]} lower bounds but {sizes[1]} upper bounds")
    return Sides(low, high)


def size_of(sides: Sides) -> int | None:
    """The number of variables, unless both sides are scalars."""
    return max(map(np.size, sides)) if any(map(np.ndim, sides)) else None


def read_box(bounds: Any, starts: Matrix | None, start_name: str) -> Sides:
    """Both sides as vectors."""
    sides = read_sides(bounds)
    n = size_of(sides)
    if starts is None and n is None:
        raise ProblemError(
            f"the number of variables is unknown: give {start_name}, or bounds with an entry for "
            "each variable, as in ([0, 0], [1, 5])"
        )
    if starts is not None and n not in (None, 1, starts.shape[1]):
        raise ProblemError(f"{start_name} has {starts.shape[1]} entries, but bounds has {n}")
    could_be_pairs = not has_sides(bounds) and np.shape(sides.lb) == np.shape(sides.ub) == (2,)
    try:
        box = Sides(*read_bounds(sides, starts))
    except ProblemError as error:
        if not could_be_pairs:
            raise
        raise ProblemError(f"{error}; {_AS_PAIRS}", error.status) from None
    if could_be_pairs:
        _doubt_pairs(bounds, box, starts)
    return box


def _doubt_pairs(bounds: Any, box: Sides, starts: Matrix | None) -> None:
    """With two variables, the pairs that `minimize` takes have the shape of two sides."""
    (a, b), (c, d) = box.lb.tolist(), box.ub.tolist()
    if not (a < b and c < d and b != c):
        return
    reading = (
        f"bounds is read as (lower bounds, upper bounds): {a} <= x[0] <= {c} and "
        f"{b} <= x[1] <= {d}. But {_AS_PAIRS}"
    )
    if a == c and b == d:
        raise ProblemError(f"nothing is left to fit, as {reading}")
    if starts is None:
        doubt = type(bounds) is list and type(bounds[0]) is tuple
    else:
        in_pairs = (([a, c] <= starts) & (starts <= [b, d])).all()
        doubt = bool(in_pairs) and not ((box.lb <= starts) & (starts <= box.ub)).all()
    if doubt:
        warn(f"{reading}. A scipy.optimize.Bounds never gets this warning")


def read_start_and_box(
    start: Any, bounds: Any, by_name: bool, label: str
) -> tuple[Matrix | None, Sides]:
    """A start that came `by_name` has NaN for the names that it left out."""
    if not by_name:
        starts = None if start is None else read_starts(start, label)
        return starts, read_box(bounds, starts, label)
    box = read_box(bounds, start[None], label)
    return completed(start, huge_bounds.opened(box, np.nan_to_num(start)[None]))[None], box


def read_jac(jac: Any) -> Callable[..., Any] | None:
    """None for finite differences, whichever of SciPy's schemes was named."""
    if jac is None or (isinstance(jac, str) and jac in _DIFFERENCES):
        return None
    if isinstance(jac, str):
        raise ValueError(unknown_name("jac", jac, _DIFFERENCES))
    if not callable(jac):
        raise TypeError(f"jac must be callable, or None for finite differences; got {jac!r:.60}")
    function: Callable[..., Any] = jac
    return function


def read_loss(loss: Any, f_scale: Any) -> Loss:
    scale = real_number("f_scale", f_scale, above=0, below=math.inf)
    if callable(loss):
        return OwnLoss("function", scale, function=loss)
    if not isinstance(loss, str) or loss not in _LOSSES:
        raise ValueError(unknown_name("loss", loss, _LOSSES))
    return Loss(loss, scale)


def read_method(method: Any) -> Any:
    """SciPy's names all mean the default search."""
    return None if isinstance(method, str) and method in _SCIPYS_METHODS else method


def read_verbose(verbose: Any) -> int:
    if verbose not in (None, 0, 1, 2):
        raise ValueError(f"verbose must be 0, 1 or 2, got {verbose!r:.60}")
    return int(verbose or 0)


def take_budget(keywords: dict[str, Any]) -> tuple[str, int | None]:
    """Remove the limit on evaluations from `keywords`. Return the name that it had, and it."""
    given = {n: keywords.pop(n, None) for n in ("max_nfev", "maxfev", "maxfun", "max_evals")}
    if given["maxfev"] == 0:  # MINPACK's way to ask for its default
        del given["maxfev"]
    given = {name: value for name, value in given.items() if not is_no_limit(value)}
    if len(given) > 1:
        raise TypeError(f"{' and '.join(given)} are the same limit; give one of them")
    for name, value in given.items():
        return name, whole_number(name, value, least=1)
    return "max_evals", None


def flag(value: Any) -> Any:
    """Programs written for SciPy often pass 0 or 1."""
    return bool(value) if isinstance(value, int) and value in (0, 1) else value


def check_keywords(keywords: Iterable[str], known: Collection[str]) -> None:
    """A door takes those of its signature, and the fields of `Options`."""
    for name in keywords:
        if name in _FOR_MINIMIZE:
            raise TypeError(f"{name} belongs to bgo.minimize; a fit takes its curvature from jac")
        if name not in known and name not in Options.__dataclass_fields__:
            raise TypeError(unknown_name("keyword", name, [*known, *Options.__dataclass_fields__]))


def for_the_run(keywords: dict[str, Any]) -> dict[str, Any]:
    """The keywords of `solve`. Any other is an option, as in `minimize`."""
    others = {name: value for name, value in keywords.items() if name not in KEYWORDS}
    given = keywords.get("options")
    options, callback = translate(
        others,
        Options._coerce("options", {} if given is None else given),
        _by_convention(keywords.get("callback")),
        KEYWORDS,
    )
    ours = {name: value for name, value in keywords.items() if name in KEYWORDS}
    return ours | {"options": options, "callback": callback}


def _by_convention(callback: Any) -> Any:
    """SciPy's `least_squares` hands x to `callback(x)`. Other names are read as by `minimize`."""
    try:
        wants_x = list(inspect.signature(callback).parameters) == ["x"]
    except (TypeError, ValueError):  # no signature; one that is not callable is refused later
        wants_x = False
    return (lambda result: callback(result.x)) if wants_x else callback
