"""Compare how often solvers find the global minimum within 100n, 500n and 2000n evaluations.

Exits with status 1 if a solver raised an exception or went below a case's known minimum.
"""

import argparse
import sys
from itertools import chain, groupby
from pathlib import Path

from benchmarks.problems import GROUPS, SETS, SPLITS, expand, load

from . import records, solvers, tables
from .records import Record
from .runner import Job, run_all, run_budgeted

_QUICK_STRIDE = 3  # the quick mode takes every third case
_QUICK_MAX_N = 40


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.search", description=__doc__)
    add = parser.add_argument
    add("--split", choices=SPLITS, help="default: report, or the split of the loaded files")
    add(
        "--sets",
        nargs="+",
        choices=[*SETS, *GROUPS],
        metavar="NAME",
        help=f"{', '.join(SETS)}, or the groups {', '.join(GROUPS)} "
        "(default: gradient; with --load alone, the loaded sets)",
    )
    add(
        "--solvers",
        nargs="+",
        metavar="NAME",
        help=f"{', '.join(solvers.PEERS | solvers.OURS)}, bgo-without-MOVE, or the groups peers "
        "and ours (default: peers and bgo; with --load, none). A peer runs only on the sets "
        "that it applies to",
    )
    add("--ablation", action="store_true", help="also run bgo, and bgo without each move")
    add("--match", default="", metavar="SUBSTRING", help="only cases with this in their name")
    add("--seeds", type=int, default=1, metavar="N", help="solver seeds per case (default: 1)")
    add("--jobs", type=int, default=2, metavar="N", help="processes (default: 2)")
    add("--quick", action="store_true", help="about a third of the cases")
    add("--out", type=Path, metavar="FILE.json", help="save the records, loaded ones included")
    add("--load", type=Path, nargs="+", default=[], metavar="FILE.json", help="earlier records")
    add("--by-family", action="store_true", help="also list each family, and what bgo misses")
    add("--plot", type=Path, metavar="FILE.png", help="draw data profiles")
    return parser


def _solver_names(args: argparse.Namespace) -> list[str]:
    groups = {"peers": solvers.PEERS, "ours": solvers.OURS}
    asked = args.solvers or ([] if args.load or args.ablation else ["peers", "bgo"])
    names = [name for word in asked for name in groups.get(word, [word])]
    if args.ablation:
        names += ["bgo", *solvers.ablations()]
    for name in names:
        solvers.find(name)
    return list(dict.fromkeys(names))


def _selection(args: argparse.Namespace, sets: list[str], split: str) -> dict[tuple[str, str], int]:
    """Map the set and name of each chosen case to its position in the set."""
    return {
        (set_name, case.name): position
        for set_name in sets
        for position, case in enumerate(load(set_name, split))
        if args.match in case.name
        and not (args.quick and (position % _QUICK_STRIDE or case.n > _QUICK_MAX_N))
    }


def _plan(args: argparse.Namespace) -> tuple[list[Record], list[Job]]:
    """Return the loaded records that the options select, and the runs still to make."""
    if min(args.seeds, args.jobs) < 1:
        raise ValueError("--seeds and --jobs must be at least 1")
    loaded = [record for path in args.load for record in records.read(path)]
    split = args.split or (loaded[0].split if loaded else "report")
    if any(record.split != split for record in loaded):
        raise ValueError(f"--load has records from outside the {split} split")
    names = _solver_names(args)
    default = ["gradient"] if names else [record.set for record in loaded]
    sets = expand(args.sets or default)
    chosen = _selection(args, sets, split)
    looser = {name: SETS[name].looser for name in sets if SETS[name].looser in sets}
    jobs = [
        Job(split, set_name, position, name, seed, looser.get(set_name, ""))
        for name in names
        for (set_name, _), position in chosen.items()
        if solvers.applies(name, set_name) and set_name not in looser.values()
        for seed in range(args.seeds)
    ]
    loaded = records.merged(record for record in loaded if (record.set, record.case) in chosen)
    if not (loaded or jobs):
        raise ValueError("no case matches, or no solver applies to the sets")
    return loaded, jobs


def _run(args: argparse.Namespace, results: list[Record], jobs: list[Job]) -> list[Record]:
    """Add the jobs' records to `results`, reporting and saving after each solver and set."""
    stream = run_all(run_budgeted, jobs, args.jobs)
    for (name, set_name), group in groupby(jobs, lambda job: (job.solver, job.set)):
        batches = [next(stream) for _ in group]
        runs = [batch[0] for batch in batches]
        solved, seconds = sum(run.solved for run in runs), sum(run.seconds for run in runs)
        print(f"{name}, {set_name}: {solved}/{len(runs)} in {seconds:.0f} s", file=sys.stderr)
        results = records.merged(chain(results, *batches))
        if args.out:
            records.save(results, args.out)
    return results


def main() -> int:
    parser = _parser()
    args = parser.parse_args()
    try:
        loaded, jobs = _plan(args)
    except (OSError, ValueError) as error:
        parser.error(str(error))
    results = _run(args, loaded, jobs)
    if args.out:
        records.save(results, args.out)
    sections = [tables.families, tables.losses] if args.by_family else []
    sections += [tables.shares, tables.hessian_effect, tables.problems]
    print("\n\n".join(filter(None, (section(results) for section in sections))))
    if args.plot:
        from .profiles import plot

        plot(results, args.plot)
    return int(any(record.problem for record in results))


if __name__ == "__main__":
    sys.exit(main())
