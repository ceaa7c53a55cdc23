"""Draws the fits of some families, and prints a row for each family and one for all."""

import warnings
import zlib
from argparse import Namespace
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .task import Task

Family = Callable[[np.random.Generator], Task]


def tasks(name: str, family: Family, seeds: int) -> Iterator[Task]:
    return (family(np.random.default_rng([zlib.crc32(name.encode()), k])) for k in range(seeds))


def print_table(
    head: list[str],
    families: dict[str, Family],
    given: Namespace,
    run: Callable[[Task, int], Any],
    row: Callable[[str, list[Any]], str],
) -> None:
    """`given` has the command's `models` and `seeds`."""
    print(f"\n| {' | '.join(head)} |\n|{'-|' * len(head)}")
    whole = []
    for name, family in families.items():
        if given.models is None or name in given.models:
            with warnings.catch_warnings(action="ignore"):
                runs = [run(task, k) for k, task in enumerate(tasks(name, family, given.seeds))]
            print(row(name, runs), flush=True)
            whole += runs
    if whole:
        print(row("all", whole))
