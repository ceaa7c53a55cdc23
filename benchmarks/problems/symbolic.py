"""Compile a formula into straight-line `math` code for its value and its exact gradient.

The formula is run once on `Term`s, which record each operation. The chain rule, applied to
that record backwards, gives the gradient's code. Formulas cannot branch on their variables.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from .case import Gradient, Objective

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

    def __pow__(self, power: float) -> "Term":
        return _record("square", self) if power == 2 else _record("pow", self, float(power))


def _apply(name: str, a: Any) -> Any:
    return _record(name, a) if isinstance(a, Term) else getattr(math, name)(a)


sin, cos, exp, log, sqrt = (partial(_apply, name) for name in ("sin", "cos", "exp", "log", "sqrt"))

Terms = Sequence[Term]
Formula = Callable[[Terms], Term]


@cache
def differentiate(formula: Formula, n: int) -> tuple[Objective, Gradient]:
    """Return the value and the gradient of a formula that uses all of its n variables."""
    tape: list[Step] = []
    variables = [f"x{i}" for i in range(n)]
    result = formula([Term(name, tape) for name in variables]).name
    forward = [f"{', '.join(variables)}, = x.tolist()"]
    forward += [f"{v} = {_RULES[op][0].format(a=args[0], b=args[-1])}" for v, op, args in tape]
    gradient = f"return array([{', '.join('d' + name for name in variables)}])"
    return (
        _function([*forward, f"return {result}"]),
        _function([*forward, *_backward(tape, result), gradient]),
    )


def _backward(tape: list[Step], result: str) -> list[str]:
    lines, reached = [f"d{result} = 1.0"], {result}
    for v, operation, operands in reversed(tape):
        if v not in reached:
            continue
        for operand, rule in zip(operands, _RULES[operation][1:], strict=False):
            if operand.isidentifier():
                share = rule.format(a=operands[0], b=operands[-1], v=v, d=f"d{v}")
                lines.append(f"d{operand} {'+=' if operand in reached else '='} {share}")
                reached.add(operand)
    return lines


def _function(body: list[str]) -> Any:
    scope = {**vars(math), "array": np.array}
    exec("\n    ".join(["def compiled(x):", *body]), scope)
    return scope["compiled"]
