"""Combinations too rare for the quick setting of `test_crossed`, each as a small family."""

import pytest

from .cases import Case
from .promises import broken, trial_of

FAMILIES = {
    "noisy fits in single precision": (
        "door=least_squares method=local n=3 shape=skewed noise=stated precision=single"
    ),
    "noisy residuals with inflections": (
        "door=least_squares method=multistart shape=rippled box=loose fixed=one noise=stated"
    ),
    "attempts that end among known points": "door=iterate n=3 constraints=impossible integers=all",
    "a callback during a replay": "door=minimize_local limit=callback journal=finished",
    "a target that is met by vouching": (
        "derivatives=gradient constraints=linear precision=single caller=vectorized limit=target"
    ),
    "kept constraints in single precision": (
        "door=minimize_local n=3 constraints=mixed precision=single kept=yes"
    ),
    "a Jacobian that was asked before its point was vouched for": (
        "door=least_squares method=local n=3 derivatives=gradient constraints=linear integers=one "
        "fixed=one precision=rounded"
    ),
    "exact constraints beside a noisy f": (
        "door=minimize_local derivatives=gradient constraints=nonlinear noise=stated"
    ),
    "a variable that only the constraints use": (
        "door=minimize_local n=3 shape=ignoring derivatives=hessian constraints=dict"
    ),
    "a fit that such a variable does not hold back": (
        "door=curve_fit method=local n=3 shape=ignoring derivatives=gradient constraints=nonlinear"
    ),
}
# Of families in which too few members fail for 25 seeds to be a test.
CASES = {
    "a multiplier that differences cannot see": (
        "door=minimize_local n=4 derivatives=gradient constraints=mixed kept=yes seed=101"
    ),
    "replies from the appendix in the history": (
        "box=loose start=feasible constraints=equality integers=two intervals=yes limit=target "
        "journal=other_sides history=yes seed=11302"
    ),
    "a finished search that could go on in the appendix": (
        "door=iterate_fit method=multistart shape=skewed constraints=idle intervals=yes "
        "caller=batch limit=scant journal=finished seed=40080"
    ),
    "a replay that ends by its own rule within an outage": (
        "method=multistart integers=one limit=none journal=outage seed=40875"
    ),
    "rounding that is taken for noise far away": (
        "method=multistart n=4 box=loose start=none derivatives=products constraints=dict "
        "constraint_jac=yes failing=f precision=single seed=30490"
    ),
    "a row that only a held and a large fixed variable enter": (
        "n=3 units=unlike constraints=mixed fixed=one intervals=yes precision=single seed=30704"
    ),
    "a whole neighbour beyond the reach of the trend": (
        "n=3 shape=ignoring start=several constraints=equality integers=two seed=40205"
    ),
    "a target that is met only after the search": (
        "n=4 start=feasible intervals=yes limit=target journal=outage seed=60153"
    ),
    "a descent from a best point whose value is known": (
        "n=3 shape=rippled start=none derivatives=gradient intervals=yes caller=batch limit=target "
        "journal=no_intervals seed=40476"
    ),
    "noise at a corner of kept constraints": (
        "door=minimize_local box=loose constraints=linear noise=unstated kept=yes seed=115"
    ),
    "noise at a start on a kept equality": (
        "door=minimize_local box=loose constraints=mixed noise=unstated kept=yes seed=25"
    ),
    "an interval whose first step is far beyond a bound at zero": (
        "n=3 units=unlike box=open start=none constraints=linear fixed=one intervals=yes failing=f "
        "seed=70463"
    ),
    "an interval of a tiny variable between two kept sides": (
        "n=3 units=unlike box=open start=none constraints=linear intervals=yes kept=yes seed=11"
    ),
    "a multiplier of which a stiff model bears a part": (
        "units=unlike box=open start=none constraints=linear kept=yes seed=23"
    ),
    "a corner that only a stiff model holds": (
        "units=unlike box=open start=none constraints=linear seed=47"
    ),
    "restorations that never end": (
        "door=iterate_fit method=multistart n=4 units=unlike box=open start=none "
        "constraints=sphere derivatives=gradient constraint_jac=yes precision=single seed=21253"
    ),
}


@pytest.mark.parametrize("line", FAMILIES.values(), ids=FAMILIES)
def test_every_promise_is_kept(line):
    faults = {seed: broken(trial_of(Case.read(f"{line} seed={seed}"))) for seed in range(25)}
    assert not any(faults.values()), faults


@pytest.mark.parametrize("seed", range(6))
def test_intervals_beside_a_kept_constraint(seed):
    line = f"door=minimize_local n=3 constraints=linear intervals=yes kept=yes seed={seed}"
    assert not broken(trial_of(Case.read(line)))


@pytest.mark.parametrize("line", CASES.values(), ids=CASES)
def test_a_rare_member_of_a_family(line):
    assert not broken(trial_of(Case.read(line)))


@pytest.mark.parametrize("method", ["auto", "multistart"])
def test_constraints_are_met_without_a_start_though_the_sizes_are_decades_apart(method):
    line = f"method={method} n=3 units=unlike box=open start=none constraints=nonlinear"
    results = [trial_of(Case.read(f"{line} seed={seed}")).result for seed in range(5, 14)]
    assert all(result.maxcv < 1e-6 for result in results)
    assert sum(not result.success for result in results) <= 1  # about 1 in 20 needs more calls


@pytest.mark.parametrize("seed", range(4))
def test_noise_in_a_fit_is_not_taken_for_kinks(seed):
    line = f"door=least_squares method=local noise=stated intervals=yes seed={seed}"
    trial = trial_of(Case.read(line))
    assert not broken(trial) and trial.result.nfev < 300
