"""What a check found, as data and as text."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from bgo.model.arrays import Vector

_SHOWN = 20


class Mismatch(NamedTuple):
    """A wrong entry of "jac", "hess", "hessp" or "sparse_hessp" at the point x."""

    function: str
    entry: tuple[int, ...]
    given: float
    estimate: float
    x: Vector


@dataclass(frozen=True, repr=False, eq=False)
class DerivativeReport:
    """True if nothing is wrong. `unchecked` lists the variables without a verdict."""

    wrong: tuple[Mismatch, ...]
    unchecked: tuple[int, ...]
    _text: str

    @property
    def ok(self) -> bool:
        return not self.wrong

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        return self._text


def _of_jacobian(miss: Mismatch) -> bool:
    return miss.function == "jac" and len(miss.entry) == 2


def _by_column(wrong: Sequence[Mismatch]) -> list[list[Mismatch]]:
    """One mistake spoils a whole column of a Jacobian. Any other entry stands alone."""
    groups: dict[object, list[Mismatch]] = {}
    for miss in wrong:
        key = miss.entry[1] if _of_jacobian(miss) else (miss.function, miss.entry)
        groups.setdefault(key, []).append(miss)
    return list(groups.values())


def describe(
    wrong: Sequence[Mismatch],
    unchecked: Sequence[int],
    complete: bool,
    functions: list[str],
    names: Sequence[str] | None,
) -> Iterator[str]:
    def listed(indices: Sequence[int]) -> str:
        return ", ".join(names[i] if names else str(i) for i in indices)

    if not wrong:
        yield f"No wrong entry found in {', '.join(functions)}."
    else:
        count = f"{len(wrong)} wrong {'entry' if len(wrong) == 1 else 'entries'}"
        yield f"{count}:" if complete else f"{count}, and the check stopped there:"
    groups = _by_column(wrong)
    for group in groups[:_SHOWN]:
        miss = max(group, key=lambda miss: abs(miss.given - miss.estimate))
        rows = 1 if _of_jacobian(miss) else 0  # residuals have no names
        where = ", ".join([*map(str, miss.entry[:rows]), listed(miss.entry[rows:])])
        more = f"; the worst of {len(group)} in this column" if len(group) > 1 else ""
        yield (
            f"  {miss.function}[{where}] is {miss.given:.8g}, but differences give "
            f"{miss.estimate:.8g}{more}"
        )
    if len(groups) > _SHOWN:
        yield f"  and {sum(map(len, groups[_SHOWN:]))} more"
    if len(functions) > 1 and any(miss.function == "jac" for miss in wrong):
        yield "The Hessian is compared with jac, so check again once jac is right."
    if unchecked:
        more = f" and {len(unchecked) - _SHOWN} more" if len(unchecked) > _SHOWN else ""
        shown = listed(unchecked[:_SHOWN])
        yield f"No verdict (fixed, failing or noisy) on variables {shown}{more}."
