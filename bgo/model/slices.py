"""Spaces around one point: with some variables held, or with that point as their origin."""

import numpy as np

from bgo.model.arrays import Index, Vector
from bgo.model.box import Box
from bgo.model.space import Space


class Slice(Space):
    """The `free` variables of another space. The others stay as they are in y, of the frame."""

    def __init__(self, space: Space, y: Vector, free: Index) -> None:
        box = space.box
        self._outer, self._y, self._x = space, y, space.from_frame(y)
        whole = None if box.whole is None else box.whole[free]
        part = Box(box.lower[free], box.upper[free], box.units[free], whole)
        super().__init__(part, space.sizes(0 * self._x)[free])
        self.free: Index = free
        self.frame_box, self.warped = space.frame_box, space.warped[free]
        self.linear, self.longest_step = space.linear, space.longest_step

    def to_frame(self, x: Vector) -> Vector:
        y = np.empty((*x.shape[:-1], self._y.size))
        y[...] = self._y
        y[..., self.free] = self._outer.to_frame(self._filled(x))[..., self.free]
        return y

    def from_frame(self, y: Vector) -> Vector:
        return self._outer.from_frame(y)[..., self.free]

    def stretch(self, x: Vector) -> Vector:
        return self._outer.stretch(self._filled(x))[..., self.free]

    def bend(self, x: Vector) -> Vector:
        return self._outer.bend(self._filled(x))[self.free]

    def sizes(self, x: Vector, floor: float = 1.0) -> Vector:
        return self._outer.sizes(self._filled(x), floor)[self.free]

    def magnitudes(self, x: Vector) -> Vector:
        return self._outer.magnitudes(self._filled(x))[self.free]

    def gradient_norm(self, x: Vector, g: Vector) -> float:
        return self._outer.gradient_norm(self._filled(x), self.spread(g))

    def spread(self, v: Vector) -> Vector:
        whole = np.zeros((*v.shape[:-1], self._y.size))
        whole[..., self.free] = v
        return whole

    def _filled(self, x: Vector) -> Vector:
        filled = np.empty((*x.shape[:-1], self._y.size))
        filled[...] = self._x
        filled[..., self.free] = x
        return filled


class Centred(Space):
    """y = centre + unit x, so that a variable's size is its `unit` however large its offset."""

    linear = False

    def __init__(self, box: Box, centre: Vector, unit: Vector) -> None:
        self._centre, self._unit = centre, unit
        moved = Box((box.lower - centre) / unit, (box.upper - centre) / unit)
        super().__init__(moved, np.ones(box.n))
        self.frame_box, self.typical = box, unit

    def to_frame(self, x: Vector) -> Vector:
        box = self.frame_box
        y = np.where(x <= self.box.lower, box.lower, box.project(self._centre + self._unit * x))
        return np.where(x >= self.box.upper, box.upper, y)

    def from_frame(self, y: Vector) -> Vector:
        return (y - self._centre) / self._unit

    def stretch(self, x: Vector) -> Vector:
        return self._unit

    def magnitudes(self, x: Vector) -> Vector:
        own = np.minimum(np.abs(self._centre / self._unit + x), self.width)
        return np.maximum(own, super().magnitudes(x))

    def gradient_norm(self, x: Vector, g: Vector) -> float:
        return self.frame_box.gradient_norm(self.to_frame(x), g / self._unit)
