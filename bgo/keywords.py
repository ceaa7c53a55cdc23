"""The keywords that the front doors share, each with its type, default and meaning.

A door takes them as ``**keywords: Unpack[...]``, which editors and type checkers expand.
`with_keywords` does the same for `help` and `inspect.signature`.
"""

import inspect
import os
import textwrap
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Annotated, Any, NamedTuple, TypedDict, TypeVar, get_args

import numpy as np

from bgo.model.hessian import HessianStructure
from bgo.model.options import Options

Door = TypeVar("Door", bound=Callable[..., Any])
Seed = int | np.integer | np.random.Generator | np.random.SeedSequence | None


class About(NamedTuple):
    meaning: str
    default: Any = None


_HINT = About("A hint for SciPy's descents, which is checked and has no effect.")


class _Tolerance(TypedDict, total=False):
    """Apart, because `least_squares` also takes it by position."""

    gtol: Annotated[
        float | None,
        About(
            "Descents end when the projected gradient's 2-norm is at most this. The default test "
            "does not depend on the scale of the function."
        ),
    ]


class _Loop(TypedDict, total=False):
    """Those of every run, whoever answers its requests."""

    max_evals: Annotated[
        int | None,
        About(
            "The most values of the function, finite differences included. Given this, `max_time` "
            "or `target`, a global search goes on until one is met."
        ),
    ]
    max_time: Annotated[float | None, About("The wall seconds after which no call starts.")]
    target: Annotated[float | None, About("A value, or a fit's cost, at which to stop.")]
    rng: Annotated[
        Seed,
        About("A seed or a generator. Without one, the result's `seed` repeats the run."),
    ]
    callback: Annotated[
        Callable[..., object] | None,
        About("Gets the result so far at each improvement, and may raise `StopIteration`."),
    ]
    scale: Annotated[
        str | Sequence[str] | None,
        About(
            '"auto", "linear" or "log", or one of those for each variable: whether the search '
            'spreads its points evenly or by orders of magnitude. "log" needs bounds of one sign.',
            "auto",
        ),
    ]
    noise: Annotated[
        float | None,
        About("The standard deviation of the error in f, or in a fit's cost. None finds out."),
    ]
    intervals: Annotated[
        float | None,
        About("A level such as 0.95: also find each variable's profile-likelihood interval."),
    ]
    batch_size: Annotated[
        int | None,
        About(
            "How many searches advance side by side: by default 1, the number of `workers`, or up "
            "to 16 if `vectorized`. Given this and the seed, it does not matter who evaluates."
        ),
    ]
    asynchronous: Annotated[
        bool,
        About(
            "True to let each search go on as soon as its own reply arrives, so that no worker "
            "waits for the slowest. The result then depends on timing.",
            False,
        ),
    ]
    checkpoint: Annotated[
        str | os.PathLike[str] | None,
        About(
            "The path of a journal that keeps every reply. If it exists, the run resumes from it: "
            "`max_evals` then includes its evaluations, and `max_time` counts from their end."
        ),
    ]
    history: Annotated[bool, About("Keep every evaluation in the result.", False)]
    progress: Annotated[bool, About('Show a progress bar; needs the "progress" extra.', False)]
    dtype: Annotated[
        Any, About("float64 or float32: the type of the points to evaluate.", np.float64)
    ]
    options: Annotated[
        Options | Mapping[str, Any] | None,
        About("An `Options` or a dict of its fields. A keyword wins over it."),
    ]


class LoopKeywords(_Loop, _Tolerance):
    """Those of `iterate`."""


class RunKeywords(_Loop, total=False):
    """Those of the doors that call the user's functions themselves."""

    constraints: Annotated[
        Any,
        About(
            "SciPy's `LinearConstraint`, `NonlinearConstraint` or dict, or a list of them. Points "
            "that violate one are evaluated too, unless it is linear and has `keep_feasible`."
        ),
    ]
    integrality: Annotated[Any, About("True for each variable that must be a whole number.")]
    vectorized: Annotated[
        bool,
        About(
            "True if the functions take k points as rows, and return k results. A model of "
            "`xdata` gets each parameter with shape (k, 1). Not with `workers` or `asynchronous`.",
            False,
        ),
    ]
    workers: Annotated[
        int | Executor | None,
        About(
            'A number of processes (-1 for all cores; needs the "parallel" extra), or any '
            "`concurrent.futures.Executor`, which is left open."
        ),
    ]
    eval_timeout: Annotated[
        float | None,
        About(
            "Seconds after which one call is given up and counts as failed. Without `workers`, "
            "only Python code can be interrupted. A fit sets itself a limit, unless this is given."
        ),
    ]
    name: Annotated[str, About("A title for printed output and plots.", "")]
    variable_names: Annotated[Sequence[str] | None, About("Labels for printed output and plots.")]
    tol: Annotated[float | None, About("SciPy's name for `gtol`.")]
    maxiter: Annotated[float | None, About("The most iterations of each descent.")]
    maxfun: Annotated[float | None, About("The same as `maxfev`.")]
    maxfev: Annotated[float | None, About("SciPy's name for `max_evals`, or a fit's `max_nfev`.")]
    disp: Annotated[bool | int | None, About("True prints each improvement.")]


class _Derivatives(TypedDict, total=False):
    jac: Annotated[
        Callable[..., Any] | bool | str | None,
        About("``jac(x)``; True if `fun` returns (f, g); None for differences inside the box."),
    ]
    hess: Annotated[
        Callable[..., Any] | None,
        About(
            "``hess(x)`` gives an array, a sparse matrix or a `LinearOperator`. Of `hess`, "
            "`sparse_hessp` and `hessp`, the first that is given is used."
        ),
    ]
    hess_structure: Annotated[
        HessianStructure | None, About("Where the values belong, if `hess` gives only those.")
    ]
    hessp: Annotated[Callable[..., Any] | None, About("``hessp(x, v)`` gives Hv.")]
    sparse_hessp: Annotated[
        Callable[..., Any] | None,
        About("``sparse_hessp(x, index, values)`` gives (index, values) of Hv for a sparse v."),
    ]
    precond: Annotated[
        Callable[..., Any] | None,
        About("``precond(x, v)`` gives Pv, for a positive definite P like the Hessian's inverse."),
    ]


class MinimizeKeywords(_Derivatives, RunKeywords, _Tolerance):
    """Those of `minimize` and `minimize_local`."""


class SquaresKeywords(RunKeywords, total=False):
    """With those of SciPy's `leastsq`."""

    epsfcn: Annotated[float | None, _HINT]
    factor: Annotated[float | None, _HINT]
    diag: Annotated[Any, _HINT]


class CurveKeywords(SquaresKeywords, _Tolerance, total=False):
    """With those that SciPy's `curve_fit` hands on to its `least_squares`."""

    loss: Annotated[
        str | Callable[..., Any],
        About(
            '"soft_l1", "huber", "cauchy" or "arctan" to give less weight to residuals that are '
            "larger than `f_scale`; or a function that gives rho and two derivatives as rows.",
            "linear",
        ),
    ]
    f_scale: Annotated[float, About("The size of residual at which `loss` sets in.", 1.0)]
    max_nfev: Annotated[
        float | None, About("A ceiling on the calls. Unlike `max_evals`, it never adds any.")
    ]
    verbose: Annotated[int, About("1 prints the result, and 2 also each improvement.", 0)]
    col_deriv: Annotated[bool | int, About("True if `jac` has a row for each parameter.", False)]
    ftol: Annotated[float | None, _HINT]
    xtol: Annotated[float | None, _HINT]
    x_scale: Annotated[Any, _HINT]
    diff_step: Annotated[Any, _HINT]
    tr_solver: Annotated[str | None, _HINT]
    tr_options: Annotated[Mapping[str, Any] | None, _HINT]
    jac_sparsity: Annotated[Any, _HINT]


def with_keywords(declared: type, **defaults: Any) -> Callable[[Door], Door]:
    """Add the keywords to a door's signature, and to its docstring before its examples."""

    def decorate(door: Door) -> Door:
        signature = inspect.signature(door)
        *parameters, rest = signature.parameters.values()
        names: dict[str, list[str]] = {}
        for name, hint in declared.__annotations__.items():
            kind, about = get_args(hint)
            default = defaults.get(name, about.default)
            parameters.append(
                inspect.Parameter(name, rest.KEYWORD_ONLY, default=default, annotation=kind)
            )
            names.setdefault(about.meaning, []).append(name)
        vars(door)["__signature__"] = signature.replace(parameters=[*parameters, rest])
        section = ["Other Parameters", "-" * 16]
        for meaning, alike in names.items():
            section += [", ".join(alike), textwrap.indent(textwrap.fill(meaning, 92), " " * 4)]
        text, heading, examples = inspect.cleandoc(door.__doc__ or "").partition("Examples\n---")
        door.__doc__ = "\n".join([text, *section, "", heading + examples])
        return door

    return decorate
