"""The model that the options and the problem call for."""

from scipy import sparse

from bgo.model.hessian import DENSE_LIMIT
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.models.base import Model
from bgo.solvers.models.exact import Exact
from bgo.solvers.models.gauss_newton import GaussNewton
from bgo.solvers.models.limited import LimitedMemory
from bgo.solvers.models.secant import DenseBFGS
from bgo.solvers.subproblem.sparse import Pattern, SparseMatrix

AUTOMATIC, ZERO, EXACT, IDENTITY, LSR1 = 0, 1, 2, 3, 6  # of trb.model; 5 is L-BFGS


def new_model(evaluator: Evaluator, curvature: float, exact: bool = True) -> Model:
    """A secant model starts as `curvature` times I. `exact=False` rules the user's Hessian out."""
    plan, box = evaluator.plan, evaluator.space.box
    options = plan.options.trb
    if options.model in (ZERO, IDENTITY):
        diagonal = box.units**2 * (options.model == IDENTITY)  # the identity in the user's units
        matrix = sparse.diags(diagonal, format="csr")
        return Model(SparseMatrix(matrix, Pattern(matrix)))
    if options.model in (AUTOMATIC, EXACT):
        if exact and plan.problem.residuals:
            return GaussNewton(evaluator)
        if exact and plan.hessian:
            return Exact(evaluator)
        if box.n <= DENSE_LIMIT:
            return DenseBFGS(evaluator, curvature)
    return LimitedMemory(evaluator, box.n, curvature, options.lbfgs_vectors, options.model == LSR1)
