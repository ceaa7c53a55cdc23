"""Where the model's matrix comes from: the user's Hessian, or secant updates."""

import math
from functools import partial

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dger

from bgo.model.arrays import Matrix, Vector, dot, norm, scale
from bgo.model.hessian import DENSE_LIMIT
from bgo.model.requests import Operator, Solver, at_once
from bgo.solvers.oracle import Oracle
from bgo.solvers.subproblem.matrices import DenseMatrix, LowRank, ProductError, Products, Symmetric
from bgo.solvers.subproblem.sparse import Pattern, SparseMatrix

AUTOMATIC, ZERO, EXACT, IDENTITY, LSR1 = 0, 1, 2, 3, 6  # of trb.model; 5 is L-BFGS
DAMPING = 0.2  # what is left of the curvature along a step on which f was concave (Powell)
LEAST_SCALING = 0.7  # of the whole matrix in one step (empirical)
QUADRATIC = 0.05  # the skew below which f counts as quadratic along a step (empirical)


class Model:
    """The matrix of the quadratic model, and how it learns. This base keeps it constant."""

    exact = False

    def __init__(self, matrix: Symmetric | None) -> None:
        self.matrix = matrix  # at the current iterate; None until an exact one has been fetched

    def at(self, x: Vector) -> Solver[Symmetric]:
        """`matrix`, fetched if need be. Raises `ProductError` if it cannot be had."""
        assert self.matrix is not None
        return at_once(self.matrix)

    def accepted(self, s: Vector, y: Vector, skew: float | None) -> None:
        """The iterate moved by s, and the gradient by y, which may be overwritten.

        By the cubic through both values and slopes, the curvature at the new end exceeds the
        mean s.y by the share `skew`. That is None where rounding would spoil it.
        """

    def copy(self) -> "Model | None":
        """An independent copy for another descent to start from, if that is worth having."""
        return None

    def rejected(self, s: Vector, curvature: float) -> None:
        """The value at a rejected trial implies s.Hs = curvature."""


class Hessians:
    """Fetches the user's second derivatives, keeping the analysis of a sparsity pattern."""

    def __init__(self, oracle: Oracle) -> None:
        self._oracle = oracle
        self._pattern: Pattern | None = None

    def at(self, x: Vector) -> Solver[Symmetric]:
        oracle = self._oracle
        operator = None
        if oracle.plan.hessian == "matrix":
            h = yield from oracle.hessian(x)
            if h is None:
                raise ProductError
            if not isinstance(h, Operator):
                return self.wrap(h)
            operator = h
        products = Products(x.size, partial(oracle.product, x, of=operator))
        if oracle.plan.options.trb.subproblem_direct:
            return (yield from products.assemble())
        return products

    def wrap(self, h: Matrix | sparse.csr_matrix) -> Symmetric:
        if isinstance(h, np.ndarray):
            return DenseMatrix(h)
        if self._pattern is None or not self._pattern.covers(h):
            self._pattern = Pattern(h)
        return SparseMatrix(h, self._pattern)


class Exact(Model):
    """The user's Hessian, fetched once per iterate."""

    exact = True

    def __init__(self, hessians: Hessians) -> None:
        super().__init__(None)
        self._hessians = hessians

    def at(self, x: Vector) -> Solver[Symmetric]:
        if self.matrix is None:
            self.matrix = yield from self._hessians.at(x)
        return self.matrix

    def accepted(self, s: Vector, y: Vector, skew: float | None) -> None:
        self.matrix = None


class DenseBFGS(Model):
    """BFGS on a full matrix, which is scaled down whenever it proves too stiff.

    BFGS corrects eigenvalues that are too small within a few steps, but those that are too large
    only slowly; hence the one-sided scaling (Al-Baali, J. Optim. Theory Appl. 96(3), 1998).
    Where f looks quadratic the symmetric rank-one update is taken instead, if it is mild: it
    keeps all earlier secant equations, and so ends in about n steps without exact line searches.
    """

    def __init__(self, n: int, curvature: float, entries: Vector | None = None) -> None:
        """Start from the given entries, column by column, or else from `curvature` times I."""
        self._fresh = entries is None
        if entries is None:
            entries = np.zeros(n * n)
            entries[:: n + 1] = curvature
        self._entries, self._b = entries, entries.reshape(n, n).T
        self.matrix = self._dense = DenseMatrix(self._b)

    def copy(self) -> Model | None:
        return None if self._fresh else DenseBFGS(self._dense.n, 0.0, self._entries.copy())

    def accepted(self, s: Vector, y: Vector, skew: float | None) -> None:
        y = _at_new_end(y, skew)
        bs, sy = self._dense.dot(s), dot(s, y)
        sbs = dot(s, bs)
        if not 0 < sbs < math.inf:
            return
        if sy <= 1e-10 * norm(s) * norm(y):
            if self._fresh:
                self._scale(DAMPING)
            else:
                self._add((DAMPING - 1) / sbs, bs)
            return
        if self._fresh:  # between the two classical estimates, s.y / s.s and y.y / s.y
            factor, self._fresh = norm(y) / norm(bs), False
        elif skew is not None and abs(skew) < QUADRATIC and self._rank_one(y - bs, y, sy, sy - sbs):
            return
        else:
            factor = 1.0 if sy >= sbs else max(sy / sbs, LEAST_SCALING)
        self._add(-1 / sbs, bs)
        if factor != 1:
            self._scale(factor)
        self._add(1 / sy, y)

    def rejected(self, s: Vector, curvature: float) -> None:
        bs = self._dense.dot(s)
        sbs = dot(s, bs)
        if 0 < sbs < curvature:
            growth = min(curvature / sbs, 10.0)
            if self._fresh:
                self._scale(growth)
            else:
                self._add((growth - 1) / sbs, bs)

    def _rank_one(self, r: Vector, y: Vector, sy: float, rs: float) -> bool:
        """Add r r' / r.s, unless it dwarfs BFGS's term or nearly loses definiteness."""
        if rs > 0:
            mild = norm(r) < norm(y) * math.sqrt(3 * rs / sy)
        else:
            solved = self._dense.solve(r)
            mild = solved is not None and dot(r, solved) < -0.9 * rs
        if mild:
            self._add(1 / rs, r)
        return mild

    def _add(self, weight: float, v: Vector) -> None:
        dger(weight, v, v, 1, 1, self._b, 1, 1, 1)  # in place, since B is in Fortran order
        self._dense.factor = None

    def _scale(self, factor: float) -> None:
        scale(factor, self._entries)
        self._dense.factor = None


class LimitedMemory(Model):
    """L-BFGS or L-SR1 from the latest pairs (s, y).

    The pairs lie in a ring of alternating rows, scaled so that |s| = 1 and y is of order one
    whatever the scale of f. Their Gram matrix is kept up to date with them.
    """

    def __init__(self, n: int, curvature: float, memory: int, symmetric_rank_one: bool) -> None:
        self._theta, self._sr1 = curvature, symmetric_rank_one
        self._unit = 0.0  # of y
        self._memory, self._count = min(memory, n), 0
        self._rows = np.empty((2 * self._memory, n))
        self._gram = np.empty((2 * self._memory, 2 * self._memory))
        self._offer(LowRank(curvature, np.zeros((1, n)), np.ones((1, 1))))

    def _offer(self, compact: LowRank) -> None:
        self._compact = compact
        # L-SR1 is indefinite, and so cannot be factorised in this form.
        self.matrix = Products(compact.n, compact.times) if self._sr1 else compact

    def accepted(self, s: Vector, y: Vector, skew: float | None) -> None:
        y = y if self._sr1 else _at_new_end(y, skew)
        length, size, sy = norm(s), norm(y), dot(s, y)
        if sy > 1e-10 * length * size:
            self._theta = size * (size / sy)
        else:
            self._theta = max(DAMPING * self._theta, 1e-290)
            y = y if self._sr1 else DAMPING * self._compact.dot(s)
        self._unit = self._unit or self._theta
        at = 2 * (self._count % self._memory)
        self._count += 1
        used = 2 * min(self._count, self._memory)
        rows, gram = self._rows[:used], self._gram[:used, :used]
        rows[at], rows[at + 1] = s / length, y / length / self._unit
        for k in (at, at + 1):
            gram[k] = gram[:, k] = rows.dot(rows[k])
        self._offer(self._compact_form(rows, gram))

    def _compact_form(self, rows: Matrix, gram: Matrix) -> LowRank:
        theta, c = self._theta, self._theta / self._unit
        age = (np.arange(len(rows) // 2) - self._count) % self._memory
        ss, sy = gram[::2, ::2], gram[::2, 1::2]
        later, diagonal = sy * (age[:, None] > age), np.diag(sy.diagonal())
        if self._sr1:
            values, vectors = np.linalg.eigh(np.nan_to_num(ss - (diagonal + later + later.T) / c))
            values[np.abs(values) <= 1e-8] = np.inf  # drops the updates that are ill-defined
            w = vectors.T.dot(rows[1::2] / c - rows[::2]) / np.sqrt(np.abs(values))[:, None]
            return LowRank(theta, w, np.diag(np.sign(values)))
        middle = np.empty(gram.shape)
        middle[::2, ::2], middle[1::2, 1::2] = ss, -c * diagonal
        middle[::2, 1::2], middle[1::2, ::2] = later, later.T
        return LowRank(theta, rows, middle, gram)


def _at_new_end(y: Vector, skew: float | None) -> Vector:
    """Reference: Zhang, Deng & Chen, J. Optim. Theory Appl. 102(1), 1999; the limits are ours."""
    if skew is None or -1e-4 < skew < 1e-4:
        return y
    return scale(0.3 if skew < -0.7 else 3.0 if skew > 2 else 1 + skew, y)


def new_model(oracle: Oracle, hessians: Hessians | None, curvature: float) -> Model:
    """The model that the options ask for. A secant model starts as `curvature` times I."""
    options, box = oracle.plan.options.trb, oracle.box
    if options.model in (ZERO, IDENTITY):
        diagonal = box.units**2 * (options.model == IDENTITY)  # the identity in the user's units
        matrix = sparse.diags(diagonal, format="csr")
        return Model(SparseMatrix(matrix, Pattern(matrix)))
    if options.model in (AUTOMATIC, EXACT):
        if hessians is not None:
            return Exact(hessians)
        if box.n <= DENSE_LIMIT:
            return DenseBFGS(box.n, curvature)
    return LimitedMemory(box.n, curvature, options.lbfgs_vectors, options.model == LSR1)
