"""Runs the case that the arguments state. --shrink first drops what its faults do not need."""

import sys
import traceback

from .cases import FEATURES, PLAIN, Case
from .promises import broken, trial_of


def shrunk(case, promises):
    for name in reversed(FEATURES):
        plainer = case._replace(**{name: PLAIN[name]}).tidied()
        if plainer != case and promises <= broken(trial_of(plainer)).keys():
            case = plainer
    return case


def show(trial):
    problem, best = trial.problem, trial.truth.best
    print(f"bounds {problem.lower} to {problem.upper}, units {problem.units}")
    print(f"starts {problem.starts}, noise {problem.noise}, wall {trial.truth.wall}")
    if best is not None and problem.is_convex:
        print(f"the minimum is {problem.f(best)} at {best * problem.units}")
    for run in trial.runs:
        print(f"\nwith {run.keywords}:\n{run.result}")
        for warning in run.warnings:
            print(f"{warning.category.__name__}: {warning.message}")
        if run.error is not None:
            traceback.print_exception(run.error, limit=-6, file=sys.stdout)


if __name__ == "__main__":
    case = Case.read(" ".join(word for word in sys.argv[1:] if word != "--shrink"))
    if "--shrink" in sys.argv and (faults := broken(trial_of(case))):
        case = shrunk(case, faults.keys())
    trial = trial_of(case)
    show(trial)
    faults = broken(trial)
    print(f"\n{case}", *(f"{name}: {fault}" for name, fault in faults.items()), sep="\n")
    sys.exit(bool(faults))
