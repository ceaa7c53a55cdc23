"""Markdown tables of benchmark records."""

from collections.abc import Sequence
from statistics import geometric_mean, median

from benchmarks.problems import SETS

from .meter import BUDGETS
from .records import Record, grouped
from .solvers import PEERS


def markdown(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    header, *body = [
        [cell.ljust(width) for cell, width in zip(row, widths, strict=True)] for row in rows
    ]
    rule = ["-" * width for width in widths]
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *body))


def by_set(records: Sequence[Record]) -> dict[str, list[Record]]:
    groups = grouped(records, lambda record: record.set)
    return {name: groups[name] for name in SETS if name in groups}


def by_solver(records: Sequence[Record]) -> dict[str, list[Record]]:
    return grouped(records, lambda record: record.solver)


def shares(records: Sequence[Record]) -> str:
    """The share solved within each budget, by solver and set."""
    sets, names = by_set(records), list(by_solver(records))
    columns = [_share_column(group) for group in sets.values()]
    rows = [name for name in names if name in PEERS]
    rows += ["best peer"] * bool(rows) + [name for name in names if name not in PEERS]
    header = ["solver", *(f"{name} ({_tasks(group)})" for name, group in sets.items())]
    body = [[name, *(column.get(name, "") for column in columns)] for name in rows]
    budgets = " / ".join(f"{budget}n" for budget in BUDGETS)
    return f"Percent solved within {budgets} (runs in brackets)\n\n{markdown([header, *body])}"


def _tasks(records: Sequence[Record]) -> int:
    return len({record.task for record in records})


def _share_column(records: Sequence[Record]) -> dict[str, str]:
    """A cell that rests on fewer runs than its column says so."""
    groups = by_solver(records)
    percents = {
        name: [100 * sum(run.within(budget) for run in runs) / len(runs) for budget in BUDGETS]
        for name, runs in groups.items()
    }
    if peers := [row for name, row in percents.items() if name in PEERS]:
        percents["best peer"] = [max(column) for column in zip(*peers, strict=True)]
    cells = {name: " / ".join(f"{v:3.0f}" for v in row) for name, row in percents.items()}
    for name, runs in groups.items():
        if len(runs) < _tasks(records):
            cells[name] += f" ({len(runs)})"
    return cells


def families(records: Sequence[Record]) -> str:
    """For each set: runs solved, and the median cost per variable of those, by family."""
    parts = []
    for set_name, group in by_set(records).items():
        names = list(by_solver(group))
        rows = [["family", *names]]
        for family, runs in grouped(group, _family).items():
            rows.append([family, *(_family_cell(by_solver(runs).get(name, [])) for name in names)])
        parts.append(f"{set_name}: solved/runs, median cost/n when solved\n\n{markdown(rows)}")
    return "\n\n".join(parts)


def _family(record: Record) -> str:
    return f"{record.family}-n{record.n}" if record.set in ("gkls", "easy") else record.family


def _family_cell(runs: Sequence[Record]) -> str:
    costs = [run.cost / run.n for run in runs if run.solved]
    return f"{len(costs)}/{len(runs)}" + (f" {median(costs):.0f}" if costs else "") if runs else ""


def losses(records: Sequence[Record]) -> str:
    """The runs that `bgo` left unsolved, with the peers that solved them."""
    rows = [["set", "case", "seed", "f - f*", "solved by"]]
    winners = [run for run in records if run.solved and run.solver in PEERS]
    for run in records:
        if run.solver == "bgo" and not run.solved:
            names = ", ".join(peer.solver for peer in winners if peer.task == run.task)
            gap = "" if run.gap is None else f"{run.gap:.3g}"
            rows.append([run.set, run.case, str(run.seed), gap, names])
    return f"Unsolved by bgo\n\n{markdown(rows)}" if rows[1:] else ""


def hessian_effect(records: Sequence[Record]) -> str:
    """Compare `bgo-hessian` with `bgo` in evaluations of f, on the runs that both solved."""
    rows = [["set", "both", "only without", "only with", "median without", "median with", "ratio"]]
    for set_name, group in by_set(records).items():
        plain = {run.task: run for run in group if run.solver == "bgo"}
        pairs = [(plain[r.task], r) for r in group if r.solver == "bgo-hessian" and r.task in plain]
        if both := [(a.nfev, b.nfev) for a, b in pairs if a.solved and b.solved]:
            only_without = sum(a.solved and not b.solved for a, b in pairs)
            only_with = sum(b.solved and not a.solved for a, b in pairs)
            medians = [f"{median(counts):.0f}" for counts in zip(*both, strict=True)]
            ratio = f"{geometric_mean(b / a for a, b in both):.2f}"
            rows.append(
                [set_name, *map(str, (len(both), only_without, only_with)), *medians, ratio]
            )
    title = "Runs solved with and without a Hessian, and their evaluations of f"
    return (
        f"{title} (ratio: geometric mean, with / without)\n\n{markdown(rows)}" if rows[1:] else ""
    )


def problems(records: Sequence[Record]) -> str:
    return "\n".join(
        f"!!! {run.solver} on {run.set}/{run.case}, seed {run.seed}: {run.problem}"
        for run in records
        if run.problem
    )
