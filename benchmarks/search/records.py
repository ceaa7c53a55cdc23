"""The outcome of one run, and files of them."""

import json
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass
from pathlib import Path


@dataclass(frozen=True)
class Record:
    """`cost` and `nfev` are counted up to the first solution, or to the end if unsolved."""

    split: str
    set: str
    case: str
    family: str
    n: int
    solver: str
    seed: int
    solved: bool
    cost: int
    nfev: int
    gap: float | None  # the best value seen less f*, if any was finite
    seconds: float
    problem: str = ""  # an exception, or a value below f*

    @property
    def task(self) -> tuple[str, str, str, int]:
        """What was attempted, whichever solver attempted it."""
        return self.split, self.set, self.case, self.seed

    def within(self, budget: float) -> bool:
        return self.solved and self.cost <= budget * self.n


def grouped(records: Iterable[Record], key: Callable[[Record], str]) -> dict[str, list[Record]]:
    groups: dict[str, list[Record]] = {}
    for record in records:
        groups.setdefault(key(record), []).append(record)
    return groups


def merged(records: Iterable[Record]) -> list[Record]:
    """Keep the last record of each run."""
    return list({(record.solver, record.task): record for record in records}.values())


def save(records: Iterable[Record], path: Path) -> None:
    """Replace the file in one step, so that it can be read while a benchmark is running."""
    draft = path.with_name(path.name + ".part")
    draft.write_text("[\n" + ",\n".join(json.dumps(asdict(each)) for each in records) + "\n]\n")
    draft.replace(path)


def read(path: Path) -> list[Record]:
    return [Record(**fields) for fields in json.loads(path.read_text())]
