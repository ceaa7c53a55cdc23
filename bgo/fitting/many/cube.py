"""The data of many fits: ydata as a stack of sets, their sigma, and the xdata that they share."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import repeat
from typing import Any

import numpy as np
from scipy.optimize import OptimizeWarning

from bgo.fitting.data import read_data
from bgo.fitting.doubts import doubts_about, in_unit_of_y
from bgo.model.alerts import warn
from bgo.model.arrays import Matrix
from bgo.model.reading.columns import Column, text_of
from bgo.model.reading.controls import unknown_name, whole_number
from bgo.model.reading.labels import in_another_order
from bgo.model.reading.stacks import Stack
from bgo.model.reading.units import shared_unit

Axes = list[int | None]


class Layout:
    """Which axis of ydata has the points, and how other arrays line up with the rest."""

    def __init__(self, ydata: Stack, axis: Any) -> None:
        shape, dims = ydata.shape, ydata.dims
        if not shape:
            raise ValueError("ydata must be an array, with the points of each set along `axis`")
        if isinstance(axis, str) and dims is not None:
            if axis not in dims:
                raise ValueError(unknown_name("axis", axis, map(str, dims)))
            axis = dims.index(axis)
        self.axis = whole_number("axis", axis, -len(shape), len(shape) - 1) % len(shape)
        self.axes: Axes = [*(a for a in range(len(shape)) if a != self.axis), self.axis]
        self.sets = shape[: self.axis] + shape[self.axis + 1 :]
        self.count, self.length, self._ydata = math.prod(self.sets), shape[self.axis], ydata
        if not self.length:
            raise ValueError(f"ydata has shape {shape}, with no points along axis {self.axis}")

    def aligned(self, stack: Stack, along: Any = None) -> Axes | None:
        """The axes of an array with one number for each set, or with a row along a last axis.

        An xarray is lined up by its names, and has that row `along` a dimension, or else along the
        one that ydata lacks. None if the shapes do not match.
        """
        rank, own, theirs = len(self.sets), stack.dims, self._ydata.dims
        axes: Axes = [*range(rank), rank if len(stack.shape) > rank else None]
        if own is not None and theirs is not None:
            along = next((d for d in own if d not in theirs), None) if along is None else along
            wanted = [*theirs[: self.axis], *theirs[self.axis + 1 :], along]
            axes = [own.index(d) if d in own else None for d in wanted]
        return axes if self.matches(stack, axes) else None

    def matches(self, stack: Stack, axes: Axes) -> bool:
        """Whether these are all of its axes, and each has the length of the sets' or of 1."""
        return len(axes) - axes.count(None) == len(stack.shape) and all(
            stack.length(a) in (1, size) for a, size in zip(axes, self.sets, strict=False)
        )

    def check_labels(self, stack: Stack, axes: Axes) -> None:
        for own, theirs in zip(axes[:-1], self.axes, strict=False):
            if in_another_order(stack.labels(own), self._ydata.labels(theirs)):
                warn(
                    f"The labels of {stack.name} do not follow those of ydata, but sets are "
                    "matched by position. Put them in one order, or pass plain arrays.",
                    OptimizeWarning,
                )


class Cube:
    """`shared` is what the sets have in common. Its y are the places of the points with an x."""

    def __init__(self, xdata: Any, ydata: Any, sigma: Any, axis: Any) -> None:
        self._y = Stack(ydata, "ydata")
        self.layout = layout = Layout(self._y, axis)
        m = layout.length
        unit = None if (given := shared_unit(ydata)) is None else text_of(given)
        self._sigma, self._sigma_axes, self._factor = None, layout.axes, 1.0
        doubts: list[str] = []
        along_sigma = None
        if sigma is not None and not isinstance(sigma, str):
            self._sigma = Stack(sigma, "sigma")
            self._sigma_axes = axes = self._axes_of(self._sigma)
            layout.check_labels(self._sigma, axes)
            self._factor = in_unit_of_y(np.ones(1), shared_unit(sigma), unit, doubts).item()
            along_sigma = self._sigma.labels(axes[-1])
        places = np.arange(m, dtype=np.float64)
        of_y, of_sigma = (
            Column(places, labels=(each,)) for each in (self._y.labels(layout.axis), along_sigma)
        )
        for doubt in doubts + doubts_about(xdata, of_y, of_sigma, m):
            warn(doubt, OptimizeWarning)
        counts = sigma if isinstance(sigma, str) else None
        self.shared = replace(read_data(xdata, places, counts, False, "omit", True), unit=unit)
        if self._sigma is not None:
            self._check_common(self._sigma)

    def blocks(self, size: int) -> Iterator[tuple[Matrix, Matrix]]:
        """The values of that many sets at a time, and their sigma, which may have one column."""
        layout, kept = self.layout, self.shared.y.astype(np.intp)
        sigmas: Iterator[Matrix] = repeat(np.ones((1, 1)))
        if self._sigma is not None:
            sigmas = self._sigma.blocks(layout.sets, self._sigma_axes, size)
        for y, sigma in zip(self._y.blocks(layout.sets, layout.axes, size), sigmas, strict=False):
            yield (
                y.take(kept, 1),
                self._factor * (sigma.take(kept, 1) if sigma.shape[1] > 1 else sigma),
            )

    def _axes_of(self, sigma: Stack) -> Axes:
        layout, shape, dims = self.layout, sigma.shape, self._y.dims
        m, axes = layout.length, None
        if sigma.dims is not None and dims is not None:
            axes = layout.aligned(sigma, dims[layout.axis])
        elif shape in ((), (1,), (m,)):
            axes = [*[None] * len(layout.sets), 0 if shape else None]
            if shape == layout.sets and m > 1:
                warn(
                    f"sigma has shape {shape} and is read as one for each point, though there are "
                    "as many sets. Give it two axes, with a length of 1 for the shared one.",
                    OptimizeWarning,
                )
        elif len(shape) == len(self._y.shape):
            axes = layout.axes if layout.matches(sigma, layout.axes) else None
        elif shape == layout.sets:
            axes = layout.aligned(sigma)
        if axes is None or sigma.length(axes[-1]) not in (1, m):
            raise ValueError(
                f"sigma must be a number, or have shape {(m,)} for the points, {layout.sets} for "
                f"the sets, or {self._y.shape} like ydata; got {shape}"
                + ". fit_many does not offer a covariance matrix as sigma"
                * (shape == (m, m))
            )
        return axes

    def _check_common(self, sigma: Stack) -> None:
        """One that would spoil every set is a mistake in the call."""
        if all(sigma.length(a) == 1 for a in self._sigma_axes[:-1]):
            for row in sigma.blocks([1] * len(self.layout.sets), self._sigma_axes, 1):
                if (row <= 0).any():
                    raise ValueError(
                        f"sigma has {row[row <= 0][0]:g} for all sets, but must be positive. "
                        "NaN leaves a point out"
                    )
