"""Advance several solvers at once, so that their requests can be answered together."""

from collections import deque
from collections.abc import Iterable
from typing import Any

from bgo.model.record import Record
from bgo.model.requests import EvalRequest, Solver


class _Lane:
    """A solver in flight, and the replies that it has collected for its current question."""

    __slots__ = ("asked", "replies", "solver", "wanted")

    def __init__(self, solver: Solver[Any]) -> None:
        self.solver = solver
        self.asked = 0
        self.replies: list[Any] = []
        self.wanted: int | None = None  # the length of the list it asked, or None for one request


def side_by_side(jobs: Iterable[Solver[Any]], width: int, record: Record) -> Solver[None]:
    """Run all `jobs`, `width` at a time, yielding batches of at most `width` requests.

    A job is drawn only when a lane falls free, so it sees all that earlier jobs have learnt.
    Requests are served first come, first served, and jobs resume in that order: nothing depends
    on the order in which a batch was answered.
    """
    if width == 1:
        for job in jobs:
            yield from job
        return
    waiting = iter(jobs)
    queue: deque[tuple[_Lane, EvalRequest]] = deque()

    def advance(lane: _Lane, reply: Any) -> Solver[None]:
        """Run the lane until it asks something, taking up new jobs as old ones finish."""
        while True:
            record.asked = lane.asked
            try:
                asked = lane.solver.send(reply)
            except StopIteration:
                job = next(waiting, None)
                if job is None:
                    return
                lane.solver, reply = job, None
                continue
            lane.asked = record.asked
            if asked:
                break
            reply = yield []
        lane.replies, lane.wanted = [], len(asked) if isinstance(asked, list) else None
        queue.extend((lane, request) for request in (asked if isinstance(asked, list) else [asked]))

    for _, job in zip(range(width), waiting, strict=False):
        yield from advance(_Lane(job), None)
    while queue:
        served = [queue.popleft() for _ in range(min(width, len(queue)))]
        replies = yield [request for _, request in served]
        for (lane, _), reply in zip(served, replies, strict=True):
            lane.replies.append(reply)
            if lane.wanted is None:
                yield from advance(lane, reply)
            elif len(lane.replies) == lane.wanted:
                yield from advance(lane, lane.replies)
