"""The questions a solver can ask.

The protocol, inside the library. A solver yields

- one request, and is sent its reply;
- a list of independent requests, and is sent the list of replies;
- a `Block` of independent points, and is sent the replies as arrays;
- an empty list, which asks nothing and lets the driver look at the clock during long arithmetic.

None is the one "failed" reply. Requests and replies are in the solvers' scaled variables. The
driver turns a request into the user's variables in place, so a solver must not keep one that it
has yielded, nor write to its arrays. Replies are the solver's to keep.
"""

from bgo.model.requests.base import KINDS, PENDING, EvalRequest
from bgo.model.requests.checks import Operator, ReplyChecks
from bgo.model.requests.constraints import ConstraintJacobian, Constraints
from bgo.model.requests.curvature import (
    Hessian,
    HessianProduct,
    OperatorProduct,
    Preconditioner,
    SparseHessianProduct,
)
from bgo.model.requests.questions import Asked, Batch, Block, Post, Question, Solver, at_once
from bgo.model.requests.values import (
    Gradient,
    Jacobian,
    Objective,
    ObjectiveAndGradient,
    Residuals,
)

__all__ = [
    "KINDS",
    "PENDING",
    "Asked",
    "Batch",
    "Block",
    "ConstraintJacobian",
    "Constraints",
    "EvalRequest",
    "Gradient",
    "Hessian",
    "HessianProduct",
    "Jacobian",
    "Objective",
    "ObjectiveAndGradient",
    "Operator",
    "OperatorProduct",
    "Post",
    "Preconditioner",
    "Question",
    "ReplyChecks",
    "Residuals",
    "Solver",
    "SparseHessianProduct",
    "at_once",
]
