"""Where the model's matrix comes from: the user's Hessian, or secant updates."""

import math
from collections import deque
from functools import partial

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dger

from bgo.model.arrays import Matrix, Vector, dot, norm
from bgo.model.hessian import DENSE_LIMIT
from bgo.model.requests import Operator, Solver, at_once
from bgo.solvers.oracle import Oracle
from bgo.solvers.subproblem.matrices import DenseMatrix, LowRank, ProductError, Products, Symmetric
from bgo.solvers.subproblem.sparse import Pattern, SparseMatrix

AUTOMATIC, ZERO, EXACT, IDENTITY, LBFGS, LSR1 = 0, 1, 2, 3, 5, 6
DAMPING = 0.2  # what is left of the curvature along a step on which f was concave (Powell)


class Model:
    """The matrix of the quadratic model, and how it learns from each step."""

    exact = False

    def at(self, x: Vector) -> Solver[Symmetric]:
        """The matrix at the current iterate. Raises `ProductError` if it cannot be had."""
        raise NotImplementedError

    def accepted(self, s: Vector, y: Vector) -> None:
        """The iterate moved by s, and the gradient by y."""

    def rejected(self, s: Vector, curvature: float) -> None:
        """The value at a rejected trial implies s.Hs = curvature."""


class Fixed(Model):
    """A constant matrix."""

    def __init__(self, matrix: Symmetric) -> None:
        self._matrix = matrix

    def at(self, x: Vector) -> Solver[Symmetric]:
        return at_once(self._matrix)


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
        self._hessians = hessians
        self._matrix: Symmetric | None = None

    def at(self, x: Vector) -> Solver[Symmetric]:
        if self._matrix is None:
            self._matrix = yield from self._hessians.at(x)
        return self._matrix

    def accepted(self, s: Vector, y: Vector) -> None:
        self._matrix = None


class DenseBFGS(Model):
    """BFGS on a full matrix, which is scaled down whenever it proves too stiff.

    BFGS corrects eigenvalues that are too small within a few steps, but those that are too large
    only slowly; hence the one-sided scaling.
    Reference: Al-Baali, J. Optim. Theory Appl. 96(3), 1998.
    """

    def __init__(self, n: int, curvature: float) -> None:
        self._b: Matrix = np.eye(n, order="F") * curvature
        self._matrix = DenseMatrix(self._b)
        self._fresh = True

    def at(self, x: Vector) -> Solver[Symmetric]:
        return self._matrix
        yield

    def accepted(self, s: Vector, y: Vector) -> None:
        b, sy = self._b, dot(s, y)
        bs = b.dot(s)
        sbs = dot(s, bs)
        if not 0 < sbs < math.inf:
            return
        if sy <= 1e-10 * norm(s) * norm(y):
            if self._fresh:
                b *= DAMPING
            else:
                self._add((DAMPING - 1) / sbs, bs)
            return
        scale = sy / sbs if self._fresh else max(min(1.0, sy / sbs), 0.5)
        self._fresh = False
        self._add(-1 / sbs, bs)
        if scale != 1:
            b *= scale
        self._add(1 / sy, y)

    def rejected(self, s: Vector, curvature: float) -> None:
        bs = self._b.dot(s)
        sbs = dot(s, bs)
        if 0 < sbs < curvature:
            growth = min(curvature / sbs, 10.0)
            if self._fresh:
                self._b *= growth
            else:
                self._add((growth - 1) / sbs, bs)

    def _add(self, weight: float, v: Vector) -> None:
        dger(weight, v, v, 1, 1, self._b, 1, 1, 1)  # in place, since B is in Fortran order


class LimitedMemory(Model):
    """L-BFGS or L-SR1 from the latest pairs (s, y), each scaled to |s| = 1."""

    def __init__(self, n: int, curvature: float, memory: int, symmetric_rank_one: bool) -> None:
        self._theta, self._sr1 = curvature, symmetric_rank_one
        self._pairs: deque[tuple[Vector, Vector]] = deque(maxlen=min(memory, n))
        self._matrix = LowRank(curvature, np.zeros((1, n)), np.ones((1, 1)))

    def at(self, x: Vector) -> Solver[Symmetric]:
        if self._sr1:  # indefinite, so offered as products alone
            return at_once(Products(x.size, self._matrix.times))
        return at_once(self._matrix)

    def accepted(self, s: Vector, y: Vector) -> None:
        length = norm(s)
        s, y = s / length, y / length
        sy, size = dot(s, y), norm(y)
        if sy > 1e-10 * size:
            self._theta = size * (size / sy)
            self._pairs.append((s, y))
        else:
            self._theta *= DAMPING
            self._pairs.append((s, y if self._sr1 else DAMPING * self._matrix.dot(s)))
        self._matrix = self._compact_form()

    def _compact_form(self) -> LowRank:
        """W and N are scaled by theta so that N is of order one whatever the scale of f."""
        theta, m = self._theta, len(self._pairs)
        w = np.array([s for s, _ in self._pairs] + [y for _, y in self._pairs])
        w[m:] /= theta
        gram = w.dot(w.T)
        below, diagonal = np.tril(gram[:m, m:], -1), np.diag(gram[:m, m:].diagonal())
        if self._sr1:
            middle = gram[:m, :m] - diagonal - below - below.T
            values, vectors = np.linalg.eigh(np.nan_to_num(middle))
            values[np.abs(values) <= 1e-8] = np.inf  # drops the updates that are ill-defined
            w = vectors.T.dot(w[m:] - w[:m]) / np.sqrt(np.abs(values))[:, None]
            return LowRank(theta, w, np.diag(np.sign(values)))
        middle = np.empty((2 * m, 2 * m))
        middle[:m, :m], middle[m:, m:] = gram[:m, :m], -diagonal
        middle[:m, m:], middle[m:, :m] = below, below.T
        return LowRank(theta, w, middle, gram)


def new_model(oracle: Oracle, hessians: Hessians | None, curvature: float) -> Model:
    """The model that the options ask for. A secant model starts as `curvature` times I."""
    options, box = oracle.plan.options.trb, oracle.box
    if options.model in (ZERO, IDENTITY):
        diagonal = box.units**2 * (options.model == IDENTITY)  # the identity in the user's units
        matrix = sparse.diags(diagonal, format="csr")
        return Fixed(SparseMatrix(matrix, Pattern(matrix)))
    if options.model in (AUTOMATIC, EXACT):
        if hessians is not None:
            return Exact(hessians)
        if box.n <= DENSE_LIMIT:
            return DenseBFGS(box.n, curvature)
    return LimitedMemory(box.n, curvature, options.lbfgs_vectors, options.model == LSR1)
