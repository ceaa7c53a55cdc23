"""No option is silent: each changes a run, is refused by name, or is documented as meaningless."""

import dataclasses
import io
import os
import pickle
import re
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der, rosen_hess

import bgo

CLASSES = {"": bgo.Options, "trb": bgo.TRBOptions, "ugo": bgo.UGOOptions, "lhs": bgo.LHSOptions}
MEANINGLESS = {
    *("space_critical", "deallocate_error_fatal", "storage_increment", "buffer", "two_norm_tr"),
    *("renormalize_radius", "max_dxg", "icfs_vectors", "mi28_lsize", "mi28_rsize"),
}
LOUD, CG = {"print_level": 1}, {"subproblem_direct": False, "norm": -1}

# For each option, a value to try and the other options of its layer that it needs.
SHARED = {
    "error": (-1, LOUD),
    "out": (-1, LOUD),
    "print_level": (1, {}),
    "prefix": (">", LOUD),
    "alive_unit": (1, {}),
    "alive_file": ("other", {"alive_unit": 1}),
    "cpu_time_limit": (0, {}),
    "clock_time_limit": (0, {}),
    "maxit": (2, {}),
    "start_print": (2, LOUD),
    "stop_print": (2, LOUD),
    "print_gap": (2, LOUD),
    "infinity": (1.5, {}),
    "obj_unbounded": (1e9, {}),
    "hessian_available": (False, {}),
}
TRIALS = SHARED | {
    "attempts_max": (0, {"random_multistart": True}),
    "max_evals": (3, {}),
    "sampling_strategy": (2, {"random_multistart": True}),
    "hypercube_discretization": (5, {"random_multistart": True, "sampling_strategy": 2}),
    "random_multistart": (True, {}),
    "patience": (0.01, {}),
    "feasibility_tolerance": (0.1, {}),
    "max_initial_failures": (2, {}),
    "moves": (("hop",), {}),
    "gradual": (True, {}),
    "more_toraldo": (5, CG),
    "non_monotone": (5, {}),
    "model": (5, {}),
    "norm": (1, {}),
    "semi_bandwidth": (0, {"norm": 2}),
    "lbfgs_vectors": (1, {"model": 5}),
    "advanced_start": (3, {"initial_radius": 1e-3}),
    "stop_pg_absolute": (1.0, {}),
    "stop_pg_relative": (0.1, {}),
    "stop_s": (0.1, {}),
    "initial_radius": (1e-3, {}),
    "maximum_radius": (1e-2, {}),
    "stop_rel_cg": (0.9, CG),
    "eta_successful": (0.89, {}),
    "eta_very_successful": (1.9, {"initial_radius": 1e-3}),
    "eta_too_successful": (0.9, {"initial_radius": 1e-3}),
    "radius_increase": (5, {"initial_radius": 1e-3}),
    "radius_reduce": (0.07, {}),
    "radius_reduce_max": (0.5, {}),
    "subproblem_direct": (False, {}),
    "retrospective_trust_region": (True, {}),
    "exact_gcp": (True, CG),
    "accurate_bqp": (True, CG),
    "initial_points": (7, {}),
    "lipschitz_estimate_used": (2, {}),
    "next_interval_selection": (2, {}),
    "refine_with_newton": (0, {"stop_length": 0.5}),
    "stop_length": (0.5, {}),
    "small_g_for_newton": (100, {}),
    "small_g": (100, {"stop_length": 0.5}),
    "obj_sufficient": (1e9, {}),
    "global_lipschitz_constant": (1e4, {"lipschitz_estimate_used": 1}),
    "reliability_parameter": (9, {}),
    "lipschitz_lower_bound": (1e4, {}),
    "second_derivative_available": (False, {}),
    "duplication": (1, {}),
}


def ripples(n, **keywords):
    return {
        "fun": lambda x: np.sum(x * x + np.sin(7 * x)),
        "jac": lambda x: 2 * x + 7 * np.cos(7 * x),
        "hess": lambda x: np.diag(2 - 49 * np.sin(7 * x)),
        "x0": np.ones(n),
        "bounds": [(-2, 3)] * n,
    } | keywords


def valley(x0, bounds, **keywords):
    functions = {"fun": rosen, "jac": rosen_der, "hess": rosen_hess}
    return functions | {"x0": x0, "bounds": bounds, "method": "local"} | keywords


# An option passes if it changes any of its layer's runs.
RUNS = {
    "": [
        ripples(2),
        ripples(2, max_evals=1),
        ripples(2, fun=lambda x: np.nan),
        ripples(2, max_evals=None),
        ripples(2, constraints={"type": "eq", "fun": lambda x: x @ x - 1}, target=1e3),
        ripples(2, batch_size=4),
    ],
    "trb": [
        valley([-1.2, 1] * 3, [(-2, 2)] * 6),
        valley(np.linspace(-2, 2, 12), [(-2, 0.8), (0.1, 3)] * 6),
        valley([-1.2, 1], [(-2, 2)] * 2, hess=None),
        valley([-1.2, 1], [(-2, 2)] * 2, max_evals=1),
        ripples(8, x0=np.linspace(-2, 3, 8), method="local"),
    ],
    "ugo": [
        ripples(1, method="probe"),
        ripples(1, method="probe", bounds=[(-3, 7)], jac=None),
        ripples(1, method="probe", bounds=[(0.3, 9)]),
        ripples(1, method="probe", max_evals=1),
    ],
    "lhs": [ripples(3, method="multistart"), ripples(3, method="multistart", max_evals=1)],
}


def observe(layer, controls, run):
    """All that a user could notice of a run: requests, files, printed text and the ending."""
    options = {"max_evals": 80} | ({layer: controls} if layer else controls)
    if layer == "lhs":
        options |= {"sampling_strategy": 2, "hypercube_discretization": 9}
    if run.get("max_evals", 1) is None:
        del options["max_evals"]
    seen = []

    def fun(x):
        seen.append((x.tolist(), os.listdir()))
        return run["fun"](x)

    with redirect_stdout(io.StringIO()) as out:
        result = bgo.minimize(**run | {"fun": fun}, rng=0, options=options)
    return seen, out.getvalue(), result.message, result.nhev


def changes_a_run(layer, name, value, needs):
    return any(
        observe(layer, needs, run) != observe(layer, needs | {name: value}, run)
        for run in RUNS[layer]
    )


@pytest.mark.parametrize(
    ("layer", "name"),
    [
        (layer, name)
        for layer, kind in CLASSES.items()
        for name in kind.__dataclass_fields__
        if name not in MEANINGLESS and name not in CLASSES
    ],
)
def test_each_option_has_an_effect(layer, name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert changes_a_run(layer, name, *TRIALS[name])


def test_the_meaningless_options_are_documented_and_change_nothing():
    page = (Path(__file__).parents[2] / "docs" / "galahad.md").read_text(encoding="utf-8")
    section = page.partition("### Without meaning here")[2].partition("\n#")[0]
    assert set(re.findall(r"`(\w+)`", section)) >= MEANINGLESS
    for layer, kind in CLASSES.items():
        names = MEANINGLESS & kind.__dataclass_fields__.keys()
        changed = {name: 3 if getattr(kind(), name) else True for name in names}
        assert observe(layer, changed, RUNS[layer][0]) == observe(layer, {}, RUNS[layer][0])


@pytest.mark.parametrize(
    ("name", "code"), [("model", 4), *(("norm", k) for k in (-2, *range(4, 10)))]
)
def test_what_we_lack_is_refused_with_a_usable_alternative(name, code):
    with pytest.raises(ValueError, match=rf"{name}={code} \(.+\) is not available") as caught:
        bgo.TRBOptions(**{name: code})
    nearest = int(re.search(rf"nearest is {name}=(-?\d)", str(caught.value))[1])
    assert getattr(bgo.TRBOptions(**{name: nearest}), name) == nearest


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"options": {"trb": {"model": 2}}, "hess": None}, "model=2"),
        ({"options": {"trb": {"norm": -3}}}, "norm=-3"),
        ({"options": {"trb": {"norm": 1}}, "precond": lambda x, v: v}, "norm=1"),
        ({"options": {"attempts_max": 3}, "method": "local"}, "attempts_max"),
        ({"options": {"patience": 3}, "method": "probe"}, "patience"),
        ({"options": {"moves": ["hop"]}, "method": "multistart"}, "moves"),
    ],
)
def test_an_option_that_cannot_apply_is_refused(keywords, message):
    with pytest.raises(ValueError, match=message):
        bgo.minimize(**ripples(2, **keywords))


@pytest.mark.parametrize("kind", CLASSES.values())
def test_every_option_checks_its_name_and_type(kind):
    for name in kind.__dataclass_fields__:
        with pytest.raises((TypeError, ValueError), match=name):
            kind(**{name: object()})
        with pytest.raises(TypeError, match=f"nearest valid name is '{name}'"):
            kind(**{name + "_": 1})


def test_options_are_frozen_values():
    options = bgo.Options(max_evals=1e3, trb={"maxit": 5})
    assert repr(options) == "Options(max_evals=1000, trb=TRBOptions(maxit=5))"
    assert pickle.loads(pickle.dumps(options)) == options
    with pytest.raises(dataclasses.FrozenInstanceError):
        options.max_evals = 1


def test_a_keyword_wins_over_the_options():
    assert bgo.minimize(**ripples(2), max_evals=7, options={"max_evals": 3}).nfev == 7
