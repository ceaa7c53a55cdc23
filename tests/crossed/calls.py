"""The user's functions of a problem, which keep their own account of how they are called."""

import math
import random
import threading
from collections import Counter

import numpy as np

from .problems import M

MOST_CALLS = 20_000
MOST_PER_PARAMETER = 40_000  # what stopping.md allows a fit that scans ripples across loose bounds
YDATA, SIGMA = np.linspace(1, 3, M), 0.5


class Crash(Exception):
    """The user's function raised."""


class Endless(Exception):
    """The run has gone on for far longer than so small a problem can need."""


class Calls:
    """After `crash_after` values of f the next call raises. After `outage_after`, all give NaN."""

    def __init__(self, problem, truth, crash_after=math.inf, outage_after=math.inf):
        self.problem, self._truth, self._case = problem, truth, problem.case
        self._crash_after, self._outage_after = crash_after, outage_after
        self.points = []  # given to any function
        self.values = []  # each answered call of f: x, and the value or the cost
        self.counts = Counter()  # of the other answered calls, by kind, and of all "failed" ones
        self.constrained = set()  # the points at which the nonlinear constraints gave values
        self.crashed = False
        case = problem.case
        scans_far = case.is_fit and case.shape == "rippled" and case.box in ("loose", "open")
        self._most = MOST_PER_PARAMETER * case.n if scans_far else MOST_CALLS
        self._lock = threading.Lock()

    def _enter(self, x, kind, part="f"):
        """The point in u, which is NaN if the call is to fail."""
        self.points.append(np.array(x))
        if len(self.points) > 5 * self._most or len(self.values) > self._most:
            raise Endless
        u = x / self.problem.units
        down = kind == "f" and len(self.values) >= self._outage_after
        fails = down or (self._case.failing == part and self._truth.fails(u))
        self.counts.update([kind, "failed"] if fails else [kind])
        return u * np.nan if fails else u

    def expect(self, count):
        """Raise if a crash is due within so many more values of f."""
        if len(self.values) + count > self._crash_after:
            self.crashed = True
            raise Crash

    def fun(self, x, *_):
        """f, the residuals, the model's curve, or f with its gradient, as the door takes it."""
        with self._lock:
            self.expect(1)
            u = self._enter(x, "f")
            reply, value = self._fit(x, u) if self._case.is_fit else self._scalar(x, u)
            self.values.append((np.array(x), value))
        return reply

    def _scalar(self, x, u):
        f = float(self._rounded(self.problem.f(u) + self._noise(x, 1)[0]))
        joint = self._case.derivatives == "joint"
        return (f, self.problem.gradient(u) / self.problem.units) if joint else f, f

    def _fit(self, x, u):
        r = self.problem.residuals(u)
        r = r + self._noise(x, M) / math.sqrt(r @ r)  # so that the cost has the problem's noise
        if self._case.door == "curve_fit":
            reply = self._rounded(YDATA + SIGMA * r)
            r = (reply - YDATA) / SIGMA
        else:
            reply = self._rounded(r)
            r = reply.astype(float)
        return reply, 0.5 * r @ r

    def _noise(self, x, size):
        """The same at the same point, whoever evaluates it and when."""
        if not self.problem.noise:
            return np.zeros(size)
        rng = random.Random((x + 0.0).tobytes())
        return np.array([rng.gauss(0, self.problem.noise) for _ in range(size)])

    def _rounded(self, value):
        return np.asarray(value, np.float32 if self._case.precision == "rounded" else float)

    def jac(self, x, *_):
        with self._lock:
            u = self._enter(x, "jac")
        slopes = self.problem.jacobian(u) if self._case.is_fit else self.problem.gradient(u)
        return (slopes + 0 * u) / self.problem.units

    def hess(self, x, *_):
        with self._lock:
            u = self._enter(x, "hess")
        return self.problem.hessian(u) / np.outer(self.problem.units, self.problem.units)

    def hessp(self, x, v, *_):
        return self.hess(x) @ v

    def constraint(self, constraint, x):
        with self._lock:
            u = self._enter(x, "constraint", "constraint")
            if not np.isnan(u[0]):
                self.constrained.add(x.tobytes())
        return constraint.fun(u)

    def constraint_jac(self, constraint, x):
        with self._lock:
            u = self._enter(x, "constraint_jac", "constraint")
        return constraint.jac(u) / self.problem.units
