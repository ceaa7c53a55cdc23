"""One way of looking at the box: a space, the window to sample in it, and TRB for it."""

import numpy as np

from bgo.model.arrays import Mask, Matrix
from bgo.model.box import Box
from bgo.model.plan import Plan
from bgo.model.record import Record
from bgo.model.space import Space, typical_sizes, warped_space
from bgo.solvers.protocol import Descender
from bgo.solvers.search.window import Window
from bgo.solvers.trb.solver import TRB


class View:
    def __init__(self, plan: Plan, record: Record, space: Space, window: Window) -> None:
        self.space, self.window = space, window
        self.descender: Descender = TRB(plan, record, space)


def view_of(plan: Plan, record: Record, space: Space, starts: Matrix) -> View:
    """The view of a whole space. `starts` are in the frame."""
    if not (space.linear or len(starts)):  # without a start, an open range is sampled around 1
        starts = space.frame_box.project(1.0 / space.frame_box.units)[None]
    return View(plan, record, space, Window.around(space.box, space.from_frame(starts)))


def declared_space(box: Box, starts: Matrix, scale: str | list[str]) -> Space:
    """Logarithmic in the variables for which the user said so, and linear in the rest."""
    if "log" in scale:
        space = warped_space(box, starts, _marked(scale, "log", box.n), np.zeros(box.n, np.bool_))
        if space is not None:
            return space
    return Space(box, typical_sizes(box, starts))


def logarithmic_space(box: Box, starts: Matrix, scale: str | list[str]) -> Space | None:
    """Logarithmic also in those left to us; None if that is no different."""
    optional = _marked(scale, "auto", box.n)
    space = warped_space(box, starts, _marked(scale, "log", box.n), optional)
    return space if space is not None and (space.warped & optional).any() else None


def _marked(scale: str | list[str], word: str, n: int) -> Mask:
    marked: Mask = np.broadcast_to(np.array(scale) == word, n)
    return marked
