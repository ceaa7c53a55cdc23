"""How a run ended."""

from enum import IntEnum, StrEnum, auto
from typing import NamedTuple


class Status(IntEnum):
    """GALAHAD's exit codes. A result's `message` names the rule behind the code."""

    RUNNING = 1
    SUCCESS = 0
    OUT_OF_MEMORY = -1
    BAD_PROBLEM = -3
    INCONSISTENT_BOUNDS = -4
    INFEASIBLE = -5
    UNBOUNDED = -7
    NO_FINITE_VALUE = -13
    ILL_CONDITIONED = -16
    STEP_TOO_SMALL = -17
    ITERATION_LIMIT = -18
    TIME_LIMIT = -19
    STOPPED_BY_USER = -82


class Rule(StrEnum):
    """What ended a descent or a run. In lower case, it is the result's `stopped_by`."""

    CONVERGED = auto()
    PATIENCE = auto()
    EVIDENCE = auto()
    ATTEMPTS_MAX = auto()
    TARGET = auto()
    OBJ_SUFFICIENT = auto()
    MAX_EVALS = auto()
    MAX_TIME = auto()
    CPU_TIME_LIMIT = auto()
    MAXIT = auto()
    STALLED = auto()
    UNBOUNDED = auto()
    FAILED_START = auto()
    MAX_INITIAL_FAILURES = auto()
    INFEASIBLE = auto()
    CALLBACK = auto()
    ALIVE_FILE = auto()
    CLOSED = auto()
    EXCEPTION = auto()
    OUT_OF_MEMORY = auto()
    EXHAUSTED = auto()
    RUNNING = auto()
    FINISHED = auto()


class Ending(NamedTuple):
    """A status, the sentence that explains it to the user, and the rule behind it."""

    status: Status
    message: str
    rule: Rule

    @property
    def interrupted(self) -> bool:
        """By the clock or by the user, whatever had been found."""
        return self.status in (Status.TIME_LIMIT, Status.STOPPED_BY_USER)


class ProblemError(ValueError):
    """A problem that cannot be solved as stated; `status` is GALAHAD's code."""

    def __init__(self, message: str, status: Status = Status.BAD_PROBLEM) -> None:
        super().__init__(message)
        self.status = status
