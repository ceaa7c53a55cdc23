"""Tells an outage, in which every call fails, from failures that belong to the function."""

from collections.abc import Iterable

from bgo.journal.format import Entry

# A region where f is undefined gives runs of failures all through a search. An outage gives one
# at the end, far longer than any before it. Both figures are empirical.
LEAST_FAILURES = 4
TIMES_LONGER = 2


def final_outage(entries: Iterable[Entry], leg: int) -> int:
    """How many failed evaluations end the journal's last leg, or 0 if they look like no outage."""
    streak = longest = 0
    any_value = False
    for entry in entries:
        any_value |= entry.usable
        if entry.leg == leg and entry.kind._is_evaluation:
            if entry.usable:
                streak, longest = 0, max(longest, streak)
            else:
                streak += 1
    unusual = streak >= LEAST_FAILURES and streak > TIMES_LONGER * longest
    return streak if unusual or not any_value else 0
