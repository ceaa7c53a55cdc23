"""Tells whether a journal was written for another objective, other data or another `name`."""

from pathlib import Path

import numpy as np

from bgo.journal.digest import Digests, hash_of
from bgo.journal.format import Definition, Fingerprint
from bgo.model.loss import Loss, OwnLoss
from bgo.model.plan import Plan

UNDER_CONSTRAINTS = " under constraints"


def fingerprint(plan: Plan, data: Digests) -> Fingerprint:
    """`data` is empty if the run has no functions, and so no `args`."""
    objective, loss = "f", plan.loss
    if plan.problem.residuals:
        scale = "" if loss.name == "linear" else f" and f_scale={float(loss.f_scale)!r}"
        objective = f"residuals with loss={_label(loss)}{scale}"
    if constraints := plan.problem.constraints:
        count = sum(each.matrix is None for each in constraints)
        objective += f"{UNDER_CONSTRAINTS}, {count} of them nonlinear"
    return Fingerprint(objective, plan.problem.name, data.plain)


def _label(loss: Loss) -> str:
    """A function is known by its values, since a journal keeps the costs that it gave."""
    if not isinstance(loss, OwnLoss):
        return repr(loss.name)
    try:
        with np.errstate(all="ignore"):
            values = loss.table(np.logspace(-12, 12, 49))[0].astype(np.float32)
    except Exception:  # it may take only as many values as there are residuals
        return "<a function>"
    return f"<the function {hash_of([values.tobytes()]).hex()[:8]}>"


def change_of_problem(
    path: Path, stored: list[Fingerprint], definitions: list[Definition], name: str, data: Digests
) -> str | None:
    """A caution if the journal holds replies for something else. What is empty claims nothing."""
    changes = []
    # A lazy array may have been loaded since, and then the full digests differ for no reason.
    comparable = [old.data for old in definitions if old.unread == data.unread]
    plain = {old.data for old in stored} - {"", data.plain}
    if data.plain and (plain or set(comparable) - {"", data.full}):
        changes.append("other args or data")
    if name and (names := [old.name for old in stored if old.name not in ("", name)]):
        changes.append(f"the name {names[0]!r}, not {name!r}")
    if not changes:
        return None
    return (
        f"The journal {path} was written with {' and '.join(changes)}, so its values and this "
        "result may belong to another problem. If the function has changed, use a new checkpoint "
        "path or delete the file."
    )
