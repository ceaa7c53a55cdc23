"""Compile a formula into straight-line `math` code for its value and its exact gradient.

The formula is run once on `Term`s, which record each operation. The chain rule, applied to
that record backwards, gives the gradient's code. Formulas cannot branch on their variables.
A formula that also takes columns of data is compiled to NumPy code, with a result for each row.
"""

import math
from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from .case import Array, Gradient, Objective

# Each operation's code, then what it passes back to each operand: {a} and {b} are the
# operands, {v} the result, and {d} the derivative of the formula with respect to the result.
_RULES = {
    "add": ("{a} + {b}", "{d}", "{d}"),
    "sub": ("{a} - {b}", "{d}", "-{d}"),
    "mul": ("{a} * {b}", "{d} * {b}", "{d} * {a}"),
    "div": ("{a} / {b}", "{d} / {b}", "-{d} * {v} / {b}"),
    "square": ("{a} * {a}", "2.0 * {d} * {a}"),
    "pow": ("{a} ** {b}", "{d} * {b} * {a} ** ({b} - 1)"),
    "abs": ("abs({a})", "{d} * copysign(1.0, {a})"),
    "sin": ("sin({a})", "{d} * cos({a})"),
    "cos": ("cos({a})", "-{d} * sin({a})"),
    "exp": ("exp({a})", "{d} * {v}"),
    "log": ("log({a})", "{d} / {a}"),
    "atan": ("atan({a})", "{d} / (1.0 + {a} * {a})"),
    "log1p": ("log1p({a})", "{d} / (1.0 + {a})"),
    "expm1": ("expm1({a})", "{d} * exp({a})"),
    "sqrt": ("sqrt({a})", "0.5 * {d} / {v}"),
}

Step = tuple[str, str, list[str]]  # result, operation, operands


def _record(operation: str, *operands: "Term | float") -> "Term":
    tape = next(each.tape for each in operands if isinstance(each, Term))
    names = [each.name if isinstance(each, Term) else f"({float(each)!r})" for each in operands]
    result = Term(f"v{len(tape)}", tape)
    tape.append((result.name, operation, names))
    return result


def _operator(operation: str, *, reflected: bool = False) -> Callable[..., "Term"]:
    if reflected:
        return lambda self, other: _record(operation, other, self)
    return lambda self, other: _record(operation, self, other)


@dataclass(frozen=True, eq=False)
class Term:
    """A variable or an intermediate value of the formula being recorded."""

    name: str
    tape: list[Step]

    __add__ = __radd__ = _operator("add")
    __mul__ = __rmul__ = _operator("mul")
    __sub__, __rsub__ = _operator("sub"), _operator("sub", reflected=True)
    __truediv__, __rtruediv__ = _operator("div"), _operator("div", reflected=True)

    def __neg__(self) -> "Term":
        return self * -1.0

    def __abs__(self) -> "Term":
        return _record("abs", self)

    def __pow__(self, power: "Term | float") -> "Term":
        if isinstance(power, Term):
            return exp(power * log(self))
        return _record("square", self) if power == 2 else _record("pow", self, float(power))


def _apply(name: str, a: Any) -> Any:
    return _record(name, a) if isinstance(a, Term) else getattr(math, name)(a)


sin, cos, exp, log, sqrt = (partial(_apply, name) for name in ("sin", "cos", "exp", "log", "sqrt"))
atan, log1p, expm1 = (partial(_apply, name) for name in ("atan", "log1p", "expm1"))

Terms = Sequence[Term]
Formula = Callable[[Terms], Term]


@cache
def differentiate(formula: Formula, n: int) -> tuple[Objective, Gradient]:
    """Return the value and the gradient of a formula that uses all of its n variables."""
    tape: list[Step] = []
    variables = [f"x{i}" for i in range(n)]
    result = formula([Term(name, tape) for name in variables]).name
    forward = [f"{', '.join(variables)}, = x.tolist()", *_forward(tape)]
    gradient = f"return array([{', '.join('d' + name for name in variables)}])"
    return (
        _function([*forward, f"return {result}"]),
        _function([*forward, *_backward(tape, result), gradient]),
    )


def differentiate_rows(
    formula: Callable[..., Term], n: int, columns: Sequence[Array]
) -> tuple[Callable[[Array], Array], Callable[[Array], tuple[Array, Array]]]:
    """Compile `formula(*variables, *columns)`, where the columns may be complex.

    The first function gives the m values. The second gives those and their (n, m) derivatives.
    """
    tape: list[Step] = []
    variables = [f"x{i}" for i in range(n)]
    data = {f"c{i}": column for i, column in enumerate(columns)}
    result = formula(*(Term(name, tape) for name in (*variables, *data))).name
    varying = set(variables)
    for v, _, operands in tape:
        if varying.intersection(operands):
            varying.add(v)
    names = ("sin", "cos", "exp", "log", "sqrt", "log1p", "expm1", "empty")
    scope = {name: getattr(np, name) for name in names} | {"atan": np.arctan} | data
    exec("\n".join(_forward([step for step in tape if step[0] not in varying])), scope)
    tape = [step for step in tape if step[0] in varying]
    forward = [f"{', '.join(variables)}, = x", *_forward(tape)]
    backward = _backward(tape, result, constants=scope)
    backward += [f"rows = empty(({n}, {result}.size), {result}.dtype)"]
    backward += [f"rows[{i}] = d{name}" for i, name in enumerate(variables)]
    return (
        _function([*forward, f"return {result}"], scope),
        _function([*forward, *backward, f"return {result}, rows"], scope),
    )


def _forward(tape: list[Step]) -> list[str]:
    return [f"{v} = {_RULES[op][0].format(a=args[0], b=args[-1])}" for v, op, args in tape]


def _backward(tape: list[Step], result: str, constants: Container[str] = ()) -> list[str]:
    lines, reached = [f"d{result} = 1.0"], {result}
    for v, operation, operands in reversed(tape):
        if v not in reached:
            continue
        for operand, rule in zip(operands, _RULES[operation][1:], strict=False):
            if operand.isidentifier() and operand not in constants:
                share = rule.format(a=operands[0], b=operands[-1], v=v, d=f"d{v}")
                # Not +=, which would also change any array that shares this one's memory.
                earlier = f"d{operand} + " if operand in reached else ""
                lines.append(f"d{operand} = {earlier}{share}")
                reached.add(operand)
    return lines


def _function(body: list[str], names: dict[str, Any] | None = None) -> Any:
    scope = {**(names or vars(math)), "array": np.array}
    exec("\n    ".join(["def compiled(x):", *body]), scope)
    return scope["compiled"]
