"""Advance several solvers at once, so that their requests can be answered together."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import Any, TypeAlias

from bgo.model.requests import Batch, Post, Question, Solver

Urgent: TypeAlias = Callable[[], Solver[Any] | None]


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
    jobs: Iterable[Solver[Any]],
    width: int,
    asynchronous: bool = False,
    urgent: Urgent | None = None,
    lanes: Callable[[], int] | None = None,
) -> Solver[None]:
    """Run all `jobs`, `width` at a time.

    A job is drawn only when a lane falls free, so it sees all that earlier jobs have learnt.
    While they last, `urgent` is asked between their questions for a job that is to go first. Such
    jobs run one at a time, and the others fill what room they leave.

    If batches need not be full, `lanes` says how many jobs may run by now. In step, an urgent job
    then has its batches to itself.
    """
    waiting = iter(jobs)
    if width == 1 and urgent is None:
        for job in waiting:
            yield from job
    elif width == 1:
        yield from _in_turn(_Lane(waiting), urgent or _none, None)
    elif asynchronous:
        yield from _as_answered(waiting, urgent or _none, lanes or (lambda: width))
    else:
        yield from _in_step(waiting, width, urgent or _none, lanes)


def _none() -> None:
    return None


def _in_turn(lane: _Lane, urgent: Urgent, lanes: Callable[[], int] | None) -> Solver[Any]:
    """Run one lane until it ends or more may open. Return the reply that it has yet to get."""
    reply = None
    while (lanes is None or lanes() == 1) and (asked := lane.resume(reply)) is not None:
        reply = yield asked
        while (job := urgent()) is not None:
            yield from job
    return reply


def _in_step(
    waiting: Iterator[Solver[Any]], width: int, urgent: Urgent, lanes: Callable[[], int] | None
) -> Solver[None]:
    """Yield batches of at most `width` points.

    Points are served first come, first served, and jobs resume in that order: nothing depends on
    the order in which a batch was answered.
    """
    queue: deque[tuple[_Lane, Question]] = deque()
    first: _Lane | None = None  # of the urgent jobs, if they share batches with the others
    lane, opened = _Lane(waiting), 1
    due = [(lane, None if lanes is None else (yield from _in_turn(lane, urgent, lanes)))]
    while True:
        more = (width if lanes is None else lanes()) - opened
        opened += more
        for lane, reply in chain(due, ((_Lane(waiting), None) for _ in range(more))):
            asked = lane.resume(reply)
            while asked == []:
                asked = lane.resume((yield []))
            if asked is not None:
                (queue.appendleft if lane is first else queue.append)((lane, Question(asked)))
        if not queue:
            return
        if queue[0][0] is not first and (job := urgent()) is not None:
            if lanes is None:
                first = _Lane(chain([job], iter(urgent, None)))
                due = [(first, None)]
            else:
                yield from job
                due = []
            continue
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


def _as_answered(
    waiting: Iterator[Solver[Any]], urgent: Urgent, lanes: Callable[[], int]
) -> Solver[None]:
    """Post each job's question as it comes, and resume whichever job is answered first."""
    post = Post([])
    busy: set[_Lane] = set()
    first: _Lane | None = None  # of the urgent jobs

    def advance(lane: _Lane, reply: Any) -> Solver[None]:
        asked = lane.resume(reply)
        while asked == []:
            asked = lane.resume((yield []))
        if asked is None:
            busy.discard(lane)
            return
        busy.add(lane)
        # A job may itself run jobs side by side. Their tags travel inside ours.
        inner = asked.urgent + asked.questions if isinstance(asked, Post) else [(None, asked)]
        posted = post.urgent if lane is first else post.questions
        posted.extend(((lane, tag), question) for tag, question in inner)

    opened = 0
    while True:
        while opened < lanes():
            opened += 1
            yield from advance(_Lane(waiting), None)
        if not busy:
            return
        if first not in busy:
            first = _Lane(iter(urgent, None))
            yield from advance(first, None)
        (lane, tag), reply = yield post
        post = Post([])
        if lane in busy:  # or else it belongs to jobs that an exception has abandoned
            yield from advance(lane, reply if tag is None else (tag, reply))
