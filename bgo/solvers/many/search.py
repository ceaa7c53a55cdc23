"""The search of a block of sets, in waves of descents.

After the user's starts, the first wave has the dictionary's best entry for each set. Each later one
has more starts: the best entries of different cells of a new dictionary, and the best of the fits
that other sets have found. If the model has several terms, each wave is followed by moves of one
term. A set leaves as soon as its `Standing` allows.

For some models a wrong minimum looks just like the right one. So a few sets are audited: they go on
until most of their descents agree. If that betters a fit that had seemed right, all sets go through
every wave.
"""

from typing import NamedTuple

import numpy as np

from bgo.model.arrays import Index, Matrix
from bgo.solvers.many import dictionary, terms
from bgo.solvers.many.form import Form, find_forms, plain_form
from bgo.solvers.many.region import Region
from bgo.solvers.many.sets import Asking, Sets, pieces
from bgo.solvers.many.standing import SAME, Found, Standing


class Wave(NamedTuple):
    """Each is a power of two."""

    entries: int  # starts from the dictionary
    growth: int  # of its size
    borrowed: int  # starts from other sets' fits


HELD = 2**20  # numbers in the largest array of the descents that are stepped together
# All empirical.
WAVES = (Wave(1, 1, 0), Wave(2, 1, 1), Wave(4, 4, 2), Wave(16, 8, 4))
CELLS = 4  # for each start that is taken from them
LENDERS = 256  # the most sets whose fits are offered to the others
AUDITED = 64  # sets of a block that search on although their fits seem right
PLACES = 1024  # the fewest that are tried for a term


def descend_from(sets: Sets, region: Region, rows: Index, starts: Matrix) -> Asking[Found]:
    """One descent for each of the sets in `rows`."""
    standing = Standing(sets, plain_form(region, np.ones(sets.length, np.bool_)), False)
    yield from standing.try_starts(rows, starts[:, None, rows])
    return standing.found()


def search(
    sets: Sets, region: Region, rows: Index, starts: Matrix | None, seed: int
) -> Asking[Found]:
    """The best fit for each of the sets in `rows`. A start that has NaN is passed over."""
    # Each wave has a stream of its own, so what it draws does not depend on how the last one went.
    rng, *streams = map(np.random.default_rng, np.random.SeedSequence(seed).spawn(len(WAVES) + 1))
    present = sets.take(rows).precisions().max(axis=0) > 0
    form, of_terms = yield from find_forms(region, present, rng)
    standing = Standing(sets, of_terms, True)
    standing.audited[rng.permutation(len(sets))[:AUDITED]] = True
    size = yield from dictionary.size_needed(sets, form, rng)

    def in_waves(rows: Index, first: int) -> Asking[Index]:
        """Returns the sets that have been through the last wave."""
        for wave, rng in zip(WAVES[first:], streams[first:], strict=True):
            if not (rows := standing.unsettled(rows)).size:
                break
            yield from _start_afresh(standing, form, rows, wave, size * wave.growth, rng)
            if of_terms.terms.size > 1:
                yield from _move_terms(standing, rows, max(size, PLACES), rng)
        return rows

    if starts is not None:
        yield from standing.try_starts(rows, starts[:, None, rows])
    exhausted = yield from in_waves(rows, 0)
    if standing.misled:
        yield from in_waves(np.setdiff1d(rows, exhausted), 1)
    yield from standing.polish()
    return standing.found()


def _start_afresh(
    standing: Standing, form: Form, rows: Index, wave: Wave, size: int, rng: np.random.Generator
) -> Asking[None]:
    sets, n = standing.sets, form.region.n
    cells = CELLS * wave.entries if wave.entries > 1 else 1
    sources = [(dictionary.sampled(form, cells, size, rng), wave.entries)]
    if wave.borrowed and (lenders := standing.meaningful(rng.permutation(len(sets)))).size:
        lent = standing.best.x[:, np.resize(lenders, min(LENDERS, size))]
        sources.append((lent.reshape(n, wave.borrowed, -1), wave.borrowed))
    for part in pieces(rows.size, max((wave.entries + wave.borrowed) * n, cells) * n, HELD):
        own, starts = sets.take(rows[part]), []
        for entries, count in sources:
            starts.append((yield from dictionary.best_entries(own, form, entries, count)))
        yield from standing.try_starts(rows[part], np.concatenate(starts, axis=1))


def _move_terms(
    standing: Standing, rows: Index, size: int, rng: np.random.Generator
) -> Asking[None]:
    """Again for each set that has gained, since several of its terms may be astray."""
    sets, form, best = standing.sets, standing.form, standing.best
    for _ in form.terms:
        if not (rows := standing.unsettled(rows[best.cost[rows] < np.inf])).size:
            return
        entries, before = dictionary.sampled(form, 1, size, rng), best.cost[rows]
        # What the terms share, such as a common width, gets a value that is usual among the sets.
        usual = np.quantile(best.x[:, rows], 0.5, axis=1, method="lower")
        shared = ~form.owned.any(axis=0)
        entries[shared] = usual[shared, None, None]
        for part in pieces(rows.size, form.linear.size * max(form.region.n**2, sets.length), HELD):
            some = rows[part]
            starts = yield from terms.moved(sets.take(some), form, best.take(some), entries)
            yield from standing.try_starts(some, starts, fresh=False)
        rows = rows[(best.cost + best.resolution(SAME))[rows] < before]
