"""One run of a problem, through the door and by the caller that its case names."""

import random
import warnings
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import bgo

from .calls import SIGMA, YDATA, Calls, Crash

BATCH = 3


@dataclass
class Run:
    calls: Calls
    keywords: dict
    result: bgo.Result | None = None
    error: Exception | None = None
    warnings: list = field(default_factory=list)
    shown: list = field(default_factory=list)  # the results that a callback was given

    @property
    def budget(self):
        return self.keywords.get("max_evals", self.keywords.get("max_nfev"))


class AtOnce(Executor):
    """Answers as it is asked, so that an asynchronous run can be repeated."""

    def submit(self, function, /, *args, **keywords):
        future = Future()
        try:
            future.set_result(function(*args, **keywords))
        except Exception as error:
            future.set_exception(error)
        return future


def value_of(result):
    return result.cost if "cost" in result else result.fun


def run(case, calls, *, constraints, data=0, stop_after=None, **keywords):
    """`data` stands for the user's data. A callback ends the run at improvement `stop_after`."""
    problem, done = calls.problem, Run(calls, dict(keywords))

    def callback(intermediate_result):
        done.shown.append(intermediate_result)
        if len(done.shown) >= stop_after:
            raise StopIteration

    given = {
        "bounds": Bounds(problem.lower, problem.upper),
        "integrality": problem.whole if problem.whole.any() else None,
        "dtype": np.float64 if case.precision == "double" else np.float32,
        "noise": problem.noise if case.noise == "stated" else None,
        "intervals": 0.95 if case.intervals == "yes" else None,
        "batch_size": None if case.caller == "serial" else BATCH,
        "asynchronous": case.caller == "asynchronous",
        "history": case.history == "yes",
        "callback": stop_after and callback,
        "rng": case.seed,
    }
    if case.door != "minimize_local":
        given["method"] = case.method
    door = _by_loop if case.owns_loop else _by_functions
    with warnings.catch_warnings(record=True) as done.warnings:
        warnings.simplefilter("always")
        try:
            done.result = door(case, calls, constraints, data, given | keywords)
        except Exception as error:
            done.error, done.result = error, getattr(error, "bgo_result", None)
    return done


def _linear(constraint, problem):
    matrix = constraint.jac(problem.anchor) / problem.units
    return LinearConstraint(matrix, constraint.lower, constraint.upper, problem.case.kept == "yes")


def _by_functions(case, calls, constraints, data, keywords):
    def lifted(function, arrays=1):
        """For points as rows if the case asks for that, with the same bits for each."""
        if case.caller != "vectorized":
            return function

        def by_rows(*given):
            if function == calls.fun:
                calls.expect(len(given[0]))
            rows = [function(*row, *given[arrays:]) for row in zip(*given[:arrays], strict=True)]
            is_joint = isinstance(rows[0], tuple)
            return tuple(map(np.array, zip(*rows, strict=True))) if is_joint else np.array(rows)

        return by_rows

    def stated(c):
        if c.form == "linear":
            return _linear(c, calls.problem)
        fun, jac = lifted(partial(calls.constraint, c)), lifted(partial(calls.constraint_jac, c))
        has_jac = case.constraint_jac == "yes"
        if c.form == "nonlinear":
            return NonlinearConstraint(fun, c.lower, c.upper, jac if has_jac else "2-point")
        given = {"type": "ineq", "fun": lambda x, least: fun(x) - least, "args": (c.lower[0],)}
        return given | ({"jac": lambda x, least: jac(x)} if has_jac else {})

    fun, jac, starts = lifted(calls.fun), lifted(calls.jac), calls.problem.starts
    keywords |= {
        "none": {},
        "gradient": {"jac": jac},
        "joint": {"jac": True},
        "hessian": {"jac": jac, "hess": lifted(calls.hess)},
        "products": {"jac": jac, "hessp": lifted(calls.hessp, arrays=2)},
    }[case.derivatives]
    keywords["constraints"] = [stated(c) for c in constraints] or None
    keywords["vectorized"] = case.caller == "vectorized"
    with ExitStack() as stack:
        if case.caller == "threads":
            keywords["workers"] = stack.enter_context(ThreadPoolExecutor(2))
        elif case.caller == "asynchronous":
            keywords["workers"] = AtOnce()
        if case.door == "curve_fit":
            return _curve_fit(case, fun, starts, data, keywords)
        return getattr(bgo, case.door)(fun, starts, args=(data,), **keywords)


def _curve_fit(case, fun, starts, data, keywords):
    join = np.hstack if case.caller == "vectorized" else np.array
    if jac := keywords.get("jac"):
        keywords["jac"] = lambda t, *p: SIGMA * jac(join(p))
    _, _, info, _, _ = bgo.curve_fit(
        lambda t, *p: fun(join(p)),
        np.arange(YDATA.size) + data,
        YDATA,
        starts,
        sigma=SIGMA,
        absolute_sigma=case.errors == "absolute",
        full_output=True,
        **keywords,
    )
    return info["result"]


def _by_loop(case, calls, constraints, data, keywords):
    curved = [c for c in constraints if c.form != "linear"]
    declared = {name: keywords.pop(name) for name in ("bounds", "integrality")}
    if curved:
        declared["constraint_bounds"] = tuple(np.hstack([(c.lower, c.upper) for c in curved]))
        declared["constraint_jacobian"] = case.constraint_jac == "yes"
    problem = bgo.Problem(
        calls.problem.starts,
        hessian={"hessian": "dense", "products": "product"}.get(case.derivatives),
        gradient=case.derivatives != "none",
        joint=case.derivatives == "joint",
        residuals=case.is_fit,
        constraints=[_linear(c, calls.problem) for c in constraints if c.form == "linear"] or None,
        name=f"data {data}",
        **declared,
    )

    def answer(request):
        match request:
            case bgo.Objective(x) | bgo.ObjectiveAndGradient(x) | bgo.Residuals(x):
                request.reply(calls.fun(x))
            case bgo.Gradient(x) | bgo.Jacobian(x):
                request.reply(calls.jac(x))
            case bgo.Hessian(x):
                request.reply(calls.hess(x))
            case bgo.HessianProduct(x, v):
                request.reply(calls.hessp(x, v))
            case bgo.Constraints(x):
                request.reply(np.hstack([calls.constraint(c, x) for c in curved]))
            case bgo.ConstraintJacobian(x):
                request.reply(np.vstack([calls.constraint_jac(c, x) for c in curved]))

    loop = bgo.iterate(problem, **keywords)
    try:
        with loop:
            _serve(case, loop, answer)
    except Crash as error:
        error.bgo_result = loop.result
        raise
    return loop.result


def _serve(case, loop, answer):
    if case.caller == "asynchronous":
        out, rng = [], random.Random(case.seed)
        while not loop.finished:
            out += iter(loop.ask, None)
            if out:
                answer(out.pop(rng.randrange(len(out))))
    elif case.caller == "threads":
        with ThreadPoolExecutor(2) as pool:
            for batch in loop.batches():
                list(pool.map(answer, batch[::-1]))
    else:
        for request in loop:
            answer(request)
