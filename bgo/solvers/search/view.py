"""One way of looking at the box: a space, the window to sample in it, and a descender for it."""

from bgo.model.arrays import Matrix
from bgo.model.books.record import Record
from bgo.model.plan import Plan
from bgo.model.space import Space
from bgo.solvers.choice import descender_for
from bgo.solvers.search.window import Window


class View:
    def __init__(self, plan: Plan, record: Record, space: Space, window: Window) -> None:
        self.space, self.window = space, window
        self.descender = descender_for(plan, record, space)


def view_of(plan: Plan, record: Record, space: Space, starts: Matrix) -> View:
    """The view of a whole space. `starts` are in the frame."""
    if not (space.linear or len(starts)):  # without a start, an open range is sampled around 1
        starts = space.frame_box.project(1.0 / space.frame_box.units)[None]
    return View(plan, record, space, Window.around(space.box, space.from_frame(starts)))
