"""`fit_many`: reads the arguments, has the blocks fitted, and gathers their outcomes."""

import inspect
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from contextlib import ExitStack
from typing import Any, Literal, Never, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeWarning

from bgo.api import minimize
from bgo.driver.extras import import_extra
from bgo.driver.run import attach
from bgo.driver.seeds import seeds_from
from bgo.evaluation.pools import pool_for
from bgo.fitting.arguments import UNBOUNDED, flag, read_method
from bgo.fitting.curves import curve_fit
from bgo.fitting.kept import Kept
from bgo.fitting.many.block import Fitter, Outcome
from bgo.fitting.many.cube import Cube
from bgo.fitting.many.parameters import Parameters
from bgo.fitting.many.result import Fits, counted_flags
from bgo.fitting.many.workers import outcomes
from bgo.fitting.residuals import Curve
from bgo.fitting.squares import least_squares
from bgo.keywords import Seed
from bgo.model.alerts import warn
from bgo.model.reading.controls import truth, unknown_name
from bgo.solvers.many.doubt import NO_FIT, Doubt

# Sets in a block, and the values that they may have. The last descents of a block are stepped
# alone, so larger blocks are quicker. Nothing but the shape of the problem may decide their size.
FEWEST_SETS, MOST_SETS, MOST_VALUES = 16, 8192, 2**19

_METHODS = ("auto", "local")
_ALWAYS = {
    "vectorized": "it always calls the model for many sets at once",
    "nan_policy": "it always leaves out NaN and masked points",
    "check_finite": "it always leaves out NaN and masked points",
    "args": "bind further arguments with functools.partial",
    "x0": "use p0",
}


def fit_many(
    f: Callable[..., Any],
    xdata: Any,
    ydata: ArrayLike,
    p0: ArrayLike | Mapping[str, ArrayLike] | None = None,
    *,
    bounds: Any = UNBOUNDED,
    sigma: ArrayLike | Literal["poisson"] | None = None,
    absolute_sigma: bool = False,
    axis: int | str = -1,
    method: Literal["auto", "local"] | None = None,
    workers: int | Executor | None = None,
    progress: bool = False,
    rng: Seed = None,
    **refused: Never,
) -> Fits:
    """Find the best fit of ``f(xdata, *parameters)`` within `bounds`, for each data set in `ydata`.

    Parameters
    ----------
    f
        The model. It gets each parameter with shape (k, 1), for k sets at once, and returns k
        curves as rows. Most NumPy formulas do so as they stand.
    xdata
        As for `curve_fit`, and the same for all sets.
    ydata
        An array of any shape, which may be a memory map, a Dask array or an xarray, and is read in
        blocks. NaN and masked points are left out.
    p0
        Starting values, in order or as a dict by the model's names. To give each set its own, use
        shape (..., n), or arrays of shape (...) in the dict, where ``...`` is the shape of `ydata`
        without `axis`. A parameter needs a start only if it has an infinite bound.
    bounds
        A dict from names to (lower, upper), or any other form that `curve_fit` takes. They are the
        same for all sets, and may be loose. Equal bounds fix a parameter.
    sigma
        The errors of `ydata`: a number, one for each point, one for each set, or an array like
        `ydata`. "poisson" says that `ydata` are counts, and maximises their likelihood.
    absolute_sigma
        Whether `sigma` has the right size. Otherwise each set's residuals set the size of its
        errors.
    axis
        The axis of `ydata` along which the points of a set lie. For an xarray it may be a name.
    method
        "auto", the default, searches the whole box. "local" only descends from `p0`.
    workers
        A number of processes, -1 for all cores, or a `concurrent.futures.Executor`, such as Dask's
        ``client.get_executor()``. They do not change the result.
    progress
        Show a progress bar.
    rng
        A seed or a `numpy.random.Generator`.

    Returns
    -------
    Fits
        Maps of the parameters, their errors and the `doubts`. A set that fails is flagged there,
        and one `OptimizeWarning` sums up the flags. After Ctrl-C or any other exception, the sets
        that were finished are in its `bgo_result`.

    Examples
    --------
    >>> import numpy as np
    >>> import bgo
    >>> def decay(t, height, rate):
    ...     return height * np.exp(-rate * t)
    >>> t = np.linspace(0, 2, 20)
    >>> rates = np.array([[0.5, 1.0, 1.5], [2.0, 2.5, 3.0]])
    >>> cube = decay(t, 4.0, rates[..., None])
    >>> fits = bgo.fit_many(decay, t, cube, bounds={"height": (0, 10), "rate": (0, 5)})
    >>> fits
    <Fits of height, rate in shape (2, 3): 6 clean>
    >>> fits.params["rate"].round(3)
    array([[0.5, 1. , 1.5],
           [2. , 2.5, 3. ]])
    """
    for name in refused:
        raise TypeError(_refusal(name))
    if not callable(f):
        raise TypeError(f"f must be callable, got {f!r:.60}")
    if read_method(method) not in (None, *_METHODS):
        raise ValueError(f"fit_many does not offer method={method!r:.60}; use one of {_METHODS}")
    local, seeds = method == "local", seeds_from(rng)
    absolute, progress = truth("absolute_sigma", flag(absolute_sigma)), truth("progress", progress)
    cube = Cube(xdata, ydata, sigma, axis)
    parameters = Parameters(f, p0, bounds, cube.layout, local)
    curve, absolute = Curve(f, None, cube.shared), absolute or cube.shared.counted
    fitter = Fitter(curve, parameters.box, parameters.searched, absolute, local, seeds.entropy)
    fitter.check_model(parameters.start, parameters.names)
    fits = _unfitted(f, cube, parameters.names, seeds.reported)
    values = max(cube.layout.length, len(parameters.names) ** 2)
    size = min(max(MOST_VALUES // values, FEWEST_SETS), MOST_SETS)
    blocks = (
        (*data, p) for data, p in zip(cube.blocks(size), parameters.blocks(size), strict=True)
    )
    try:
        with ExitStack() as closing:
            pool = bar = None
            if workers is not None:
                closing.callback((pool := pool_for(workers)).close)
            if progress:
                tqdm = import_extra("tqdm.auto", "progress", "progress=True").tqdm
                bar = closing.enter_context(tqdm(total=cube.layout.count, unit=" fits"))
            for number, outcome in outcomes(fitter, blocks, pool):
                _enter(fits, number * size, outcome)
                if bar is not None:
                    bar.update(len(outcome[0]))
        _sum_up(fits)  # which raises if warnings are errors
    except BaseException as error:
        attach(cast(Any, fits), error)
        raise
    return fits


def _sum_up(fits: Fits) -> None:
    if flagged := np.count_nonzero(fits.doubts):
        warn(
            f"{flagged:,} of {fits.doubts.size:,} fits are in doubt: {counted_flags(fits.doubts)}. "
            "The result's `doubts` has each set's flags, which bgo.Doubt explains.",
            OptimizeWarning,
        )


def _refusal(name: str) -> str:
    if name in _ALWAYS:
        return f"fit_many takes no {name}: {_ALWAYS[name]}"
    doors = (inspect.signature(door).parameters for door in (curve_fit, least_squares, minimize))
    if any(name in known for known in doors):
        return f"fit_many does not offer {name}. If you need it, give each set to bgo.curve_fit"
    return unknown_name("keyword of fit_many", name, ["p0", *(fit_many.__kwdefaults__ or ())])


def _unfitted(f: Callable[..., Any], cube: Cube, names: tuple[str, ...], seed: int | None) -> Fits:
    shape, n = cube.layout.sets, len(names)
    x = np.full((*shape, n), np.nan)
    return Fits(
        x=x,
        covariance=np.full((*shape, n, n), np.nan),
        params={name: x[..., j] for j, name in enumerate(names)},
        errors={name: np.full(shape, np.nan) for name in names},
        cost=np.full(shape, np.nan),
        reduced_chi2=np.full(shape, np.nan),
        success=np.zeros(shape, np.bool_),
        doubts=np.full(shape, Doubt.NOT_FITTED.value, np.int32),
        seed=seed,
        _model=Kept(f),
        _axis=cube.layout.axis,
        _unit=cube.shared.unit,
    )


def _enter(fits: Fits, first: int, outcome: Outcome) -> None:
    """The flags come last, so that Ctrl-C cannot leave a set half entered and unflagged."""
    x, covariance, cost, freedom, doubts = outcome
    errors = np.sqrt(covariance.diagonal(axis1=1, axis2=2).T)
    for whole, part in (
        (fits.x, x),
        (fits.covariance, covariance),
        *zip(fits.errors.values(), errors, strict=True),
        (fits.cost, cost),
        (fits.reduced_chi2, 2 * cost / np.where(freedom > 0, freedom, np.nan)),
        (fits.success, doubts & (NO_FIT | Doubt.NOT_CONVERGED).value == 0),
        (fits.doubts, doubts),
    ):
        whole.reshape(-1, *part.shape[1:])[first : first + len(part)] = part
