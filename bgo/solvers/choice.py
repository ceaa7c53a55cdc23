"""The local method that a problem calls for."""

from bgo.model.books.record import Record
from bgo.model.plan import Plan
from bgo.model.space import Space
from bgo.solvers.lattice.descent import LatticeDescent
from bgo.solvers.protocol import Descender
from bgo.solvers.sqp.solver import SQP
from bgo.solvers.trb.solver import TRB


def descender_for(plan: Plan, record: Record, space: Space) -> Descender:
    continuous = SQP if plan.problem.constraints else TRB
    if space.box.whole is None:
        return continuous(plan, record, space)
    return LatticeDescent(space, lambda part: continuous(plan, record, part))
