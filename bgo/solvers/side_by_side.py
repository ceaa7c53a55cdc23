"""Advance several solvers at once, so that their requests can be answered together."""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any

from bgo.model.requests import Asked, Batch, Post, Question, Solver


class _Lane:
    """Runs one job after another, drawing each only when the last has finished."""

    __slots__ = ("_job", "_waiting")

    def __init__(self, waiting: Iterator[Solver[Any]]) -> None:
        self._waiting, self._job = waiting, next(waiting, None)

    def resume(self, reply: Any) -> Any:
        """The next thing that the lane asks, or None if there are no more jobs."""
        while self._job is not None:
            try:
                return self._job.send(reply)
            except StopIteration:
                self._job, reply = next(self._waiting, None), None
        return None


def side_by_side(
    jobs: Iterable[Solver[Any]], width: int, asynchronous: bool = False
) -> Solver[None]:
    """Run all `jobs`, `width` at a time.

    A job is drawn only when a lane falls free, so it sees all that earlier jobs have learnt.
    """
    if width == 1:
        for job in jobs:
            yield from job
        return
    yield from (_as_answered if asynchronous else _in_step)(iter(jobs), width)


def _in_step(waiting: Iterator[Solver[Any]], width: int) -> Solver[None]:
    """Yield batches of at most `width` points.

    Points are served first come, first served, and jobs resume in that order: nothing depends on
    the order in which a batch was answered.
    """
    queue: deque[tuple[_Lane, Question]] = deque()
    due: Iterable[tuple[_Lane, Any]] = ((_Lane(waiting), None) for _ in range(width))
    while True:
        for lane, reply in due:
            asked = lane.resume(reply)
            while asked == []:
                asked = lane.resume((yield []))
            if asked is not None:
                queue.append((lane, Question(asked)))
        if not queue:
            return
        batch, served, room = Batch(), [], width
        while queue and room:
            lane, question = queue[0]
            count = question.take(room, batch)
            served.append((lane, question, count))
            room -= count
            if not question.left:
                queue.popleft()
        replies, start, due = (yield batch), 0, []
        for lane, question, count in served:
            question.replies += replies[start : start + count]
            start += count
            if not question.left:
                due.append((lane, question.reply()))


def _as_answered(waiting: Iterator[Solver[Any]], width: int) -> Solver[None]:
    """Post each job's question as it comes, and resume whichever job is answered first."""
    posted: list[tuple[Any, Asked]] = []
    busy: set[_Lane] = set()

    def advance(lane: _Lane, reply: Any) -> Solver[None]:
        asked = lane.resume(reply)
        while asked == []:
            asked = lane.resume((yield []))
        if asked is None:
            busy.discard(lane)
            return
        busy.add(lane)
        # A job may itself run jobs side by side. Their tags travel inside ours.
        inner = asked.questions if isinstance(asked, Post) else [(None, asked)]
        posted.extend(((lane, tag), question) for tag, question in inner)

    for _ in range(width):
        yield from advance(_Lane(waiting), None)
    while busy:
        post = Post(posted.copy())
        posted.clear()
        (lane, tag), reply = yield post
        if lane in busy:  # or else it belongs to jobs that an exception has abandoned
            yield from advance(lane, reply if tag is None else (tag, reply))
