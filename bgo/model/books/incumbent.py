"""The best point of a run, to which every evaluation is offered, and what is known there.

Without derivatives, a violation cannot be judged apart from its unit. So a point counts as feasible
if it meets the constraints exactly, or if a descent vouches that it is within the tolerance.
"""

import math
from typing import Any

from bgo.model.arrays import Vector
from bgo.model.domain import Domain
from bgo.model.frame import Frame
from bgo.model.point import Point


class Incumbent:
    """Points are in the frame. The order of offers does not matter: a tie goes to the earlier."""

    def __init__(self, domain: Domain, frame: Frame) -> None:
        self._domain, self._frame = domain, frame
        # The best feasible point or, while f is still inf, the least infeasible.
        self.point: Point | None = None
        self.f = math.inf
        self.key = b""  # the bytes of the user's point
        self.bar = math.inf  # an offer above this is of no use
        self._serial, self._violation = 0, math.inf
        self.improved = False  # since the driver last cleared it
        self.held = False  # once a fit has chosen its answer, lower values do not displace it
        # The user's derivatives there, in the user's variables:
        self.g: Vector | None = None
        self.jacobian: Any = None
        self.estimate: Point | None = None  # the lowest point whose derivatives we worked out
        self.preferred: Point | None = None  # one that met `gtol`, and is higher only by rounding

    @property
    def y(self) -> Vector | None:
        """None until there is a feasible point."""
        return self.point.y if self.point is not None and self.f < math.inf else None

    @property
    def r(self) -> Vector | None:
        return self.point.r if self.point is not None and self.f < math.inf else None

    @property
    def is_infeasible(self) -> bool:
        """Whether points have been evaluated, and each of them breaks a constraint."""
        return self.point is not None and self.f == math.inf

    def offer(self, point: Point, key: bytes, serial: int) -> None:
        """`serial` is the number of its evaluation."""
        domain = self._domain
        if self.held or (self.f < math.inf and (point.f, serial) > (self.bar, self._serial)):
            return
        if not domain.admits(point.y):  # a journal may hold points of another problem
            return
        if domain.is_met(point):
            self.improved |= point.f < self.f
            self._take(point, point.f, key)
            self._serial = serial
        elif self.f == math.inf:
            violation = domain.worst(point.c)
            if (violation, serial) < (self._violation, self._serial):
                self.point, self._violation, self._serial = point, violation, serial

    def vouch(self, point: Point, rank: float) -> None:
        """Take a point for feasible. By its `rank`, using up the tolerance gains it nothing."""
        if rank < self.bar and not self.held:
            self.improved |= point.f < self.f
            self._take(point.afresh(point.y), rank, self._key_of(point))
            self._serial = 0

    def hold(self, point: Point, jacobian: Any) -> None:
        """Make this the answer, whatever else is as low."""
        self._take(point.afresh(point.y), point.f, self._key_of(point))
        self.held, self.jacobian = True, jacobian

    def wants_slopes(self, point: Point) -> bool:
        """Whether derivatives at this feasible point should replace the `estimate`."""
        if self.estimate is None or point.f <= self.estimate.f:
            return True
        return point.y is self.y and bool(point.c.size)  # the estimate's f may rest on a violation

    def _take(self, point: Point, bar: float, key: bytes) -> None:
        if key != self.key or point.f != self.f:
            self.g = self.jacobian = None
        self.point, self.f, self.bar, self.key = point, point.f, bar, key

    def _key_of(self, point: Point) -> bytes:
        return self._frame.point_out(point.y).tobytes()
