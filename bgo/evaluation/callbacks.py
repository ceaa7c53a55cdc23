"""Answers requests from the user's functions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from bgo.evaluation.constraint_calls import ConstraintCalls
from bgo.model.hessian import HessianStructure
from bgo.model.reading.constraints import ConstraintFunctions
from bgo.model.requests import EvalRequest

Function = Callable[..., Any]
NAMES = (
    "fun",
    "jac",
    "hess",
    "hessp",
    "precond",
    "sparse_hessp",
    "constraints",
    "constraint_jacobian",
)


@dataclass(frozen=True)
class Callbacks:
    """The functions given to `minimize`, each of which is called with `args` last."""

    fun: Function
    args: tuple[Any, ...] = ()
    jac: Function | bool | None = None
    hess: Function | None = None
    hess_structure: HessianStructure | None = None
    hessp: Function | None = None
    sparse_hessp: Function | None = None
    precond: Function | None = None
    constraints: Function | None = None
    constraint_jacobian: Function | None = None

    def __post_init__(self) -> None:
        if not callable(self.fun):
            raise TypeError(f"fun must be callable, got {self.fun!r:.60}")
        if not (callable(self.jac) or isinstance(self.jac, bool | None)):
            raise TypeError(
                "jac must be callable, True if fun returns (f, g), or None for finite "
                f"differences; got {self.jac!r:.60}"
            )
        for name in ("hess", "hessp", "sparse_hessp", "precond"):
            given = getattr(self, name)
            if given is not None and not callable(given):
                raise TypeError(f"{name} must be callable or None, got {given!r:.60}")
        check_structure(self.hess_structure, self.hess)

    def hessian_kind(self, matrix_allowed: bool) -> str | HessianStructure | None:
        """What to declare. The first of hess, sparse_hessp and hessp that is given is used."""
        if self.hess is not None and matrix_allowed:
            return self.hess_structure or "dense"
        if self.sparse_hessp is not None:
            return "sparse_product"
        return None if self.hessp is None else "product"

    def with_constraints(self, functions: Sequence[ConstraintFunctions]) -> "Callbacks":
        if not functions:
            return self
        values, slopes = ConstraintCalls(functions), ConstraintCalls(functions, derivative=True)
        return replace(self, constraints=values, constraint_jacobian=slopes)

    def by_name(self) -> dict[str, Function]:
        """The functions that were given."""
        return {name: function for name in NAMES if callable(function := getattr(self, name))}

    def bound(self) -> dict[str, Function]:
        """Those functions, with `args` already given."""
        if not self.args:
            return self.by_name()
        return {name: _with_args(f, self.args) for name, f in self.by_name().items()}

    def evaluate(self, request: EvalRequest) -> Any:
        return getattr(self, request._function)(*request._arrays(), *self.args)


def _with_args(function: Function, args: tuple[Any, ...]) -> Function:
    return lambda *arrays: function(*arrays, *args)


def check_structure(structure: object, hess: Function | None) -> None:
    if not isinstance(structure, HessianStructure | None):
        raise TypeError(f"hess_structure must be a bgo.HessianStructure, got {structure!r:.60}")
    if structure is not None and hess is None:
        raise ValueError("hess_structure was given without hess")


def call_of(request: EvalRequest) -> tuple[str, tuple[Any, ...]]:
    """The name of the function that answers this request, and what it takes before `args`."""
    return request._function, request._arrays()
