"""The drop-in modules. Run as a script, this file prints what GALAHAD itself answers."""

import importlib
import importlib.util
import json
import math
import os
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest

PACKAGE = "galahad" if __name__ == "__main__" else "bgo.galahad"
bgo, trb, ugo = (importlib.import_module(f"{PACKAGE}.{name}") for name in ("bgo", "trb", "ugo"))

A, B = -1.0355787, 0.9601496
LOWER, UPPER = np.full(2, -2.0), np.full(2, 2.0)
DIAGONAL = ("diagonal", 2, None, None, None)
STORAGE = {
    "dense": (3, None, None, None, lambda x: np.insert(h(x), 1, 0)),
    "coordinate": (2, np.array([1, 0]), np.array([1, 0]), None, lambda x: h(x)[::-1].copy()),
    "sparse_by_rows": (2, None, np.array([0, 1]), np.array([0, 1, 2]), lambda x: h(x)),
    "DIAGONAL": (2, None, None, None, lambda x: h(x)),
}


def f(x):
    return float(np.sum((x * x - 1) ** 2 + 0.3 * x))


def g(x):
    return 4 * x * (x * x - 1) + 0.3


def h(x):
    return 12 * x * x - 4


def wave(x):
    c, s = math.cos(10 * x), math.sin(10 * x)
    return x * x * c, 2 * x * c - 10 * x * x * s, (2 - 100 * x * x) * c - 40 * x * s


def solve_bgo(options=None, storage=DIAGONAL, functions=(f, g, h), box=(LOWER, UPPER)):
    n = len(box[0])
    bgo.initialize()
    bgo.load(n, *box, *storage, options or {})
    return *bgo.solve(n, storage[1], np.ones(n), *functions), bgo.information()


def solve_trb(options=None, storage=DIAGONAL, functions=(f, g, h), box=(LOWER, UPPER)):
    trb.initialize()
    trb.load(2, *storage, options or {})
    return *trb.solve(2, storage[1], *box, np.full(2, 1.9), *functions), trb.information()


def solve_ugo(options=None, function=wave):
    ugo.initialize()
    ugo.load(-1.0, 2.0, options or {})
    return *ugo.solve(function), ugo.information()


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("kind", STORAGE)
@pytest.mark.parametrize(("solve", "minimiser"), [(solve_bgo, A), (solve_trb, B)])
def test_every_storage_scheme(solve, minimiser, kind):
    *storage, eval_h = STORAGE[kind]
    x, gradient, inform = solve(
        {"initial_radius": 0.5} if solve is solve_trb else {}, (kind, *storage), (f, g, eval_h)
    )
    assert x == pytest.approx([minimiser] * 2, abs=1e-5)
    assert (inform["status"], inform["obj"]) == (0, f(x))
    assert gradient == pytest.approx(g(x))
    assert inform["h_eval"] > 0


@pytest.mark.parametrize("solve", [solve_bgo, solve_trb])
def test_without_a_hessian(solve):
    absent = solve({}, ("absent", 0, None, None, None), (f, g, None))
    for _, gradient, inform in (absent, solve({"hessian_available": False})):
        assert (inform["status"], inform["h_eval"]) == (0, 0)
        assert np.abs(gradient).max() < 1e-5


def test_keywords_and_x_overwritten():
    x = np.ones(2)
    options = bgo.initialize()
    structure = dict(zip(["H_type", "H_ne", "H_row", "H_col", "H_ptr"], DIAGONAL, strict=True))
    assert bgo.load(n=2, x_l=LOWER, x_u=UPPER, **structure, options=options) is None
    assert bgo.solve(n=2, H_ne=2, x=x, eval_f=f, eval_g=g, eval_h=h)[0] is x
    assert x == pytest.approx([A, A])
    assert options == bgo.initialize()
    assert bgo.terminate() is None


def test_the_specifications_defaults():
    options = bgo.initialize()
    assert (options["max_evals"], options["attempts_max"]) == (10_000, 10)
    assert options["random_multistart"] is False
    options["ugo_options"]["maxit"] = 1
    assert bgo.initialize()["ugo_options"]["maxit"] == 100
    assert [trb.initialize()[key] for key in ("model", "norm", "maxit")] == [2, 1, 100]


def test_dicts_hold_plain_values():
    def leaves(value):
        return [x for v in value.values() for x in leaves(v)] if type(value) is dict else [value]

    dicts = [solve()[-1] for solve in (solve_bgo, solve_trb, solve_ugo)]
    for module in (bgo, trb, ugo):
        dicts += [module.initialize(), module.information()]
    assert {type(leaf) for d in dicts for leaf in leaves(d)} == {int, float, bool, str}


def test_runs_repeat_and_the_method_follows_the_options():
    first, second = solve_bgo()[-1], solve_bgo()[-1]
    assert first["f_eval"] == second["f_eval"]
    assert first["ugo_inform"]["f_eval"] > 0
    multistart = solve_bgo({"random_multistart": True, "sampling_strategy": 9})[-1]
    assert (multistart["status"], multistart["ugo_inform"]["f_eval"]) == (0, 0)


@pytest.mark.parametrize("multistart", [False, True])
@pytest.mark.parametrize("budget", [1, 2, 7, 20])
def test_a_spent_budget_is_a_normal_end_with_consistent_answers(budget, multistart):
    x, gradient, inform = solve_bgo({"max_evals": budget, "random_multistart": multistart})
    assert (inform["status"], inform["f_eval"], inform["obj"]) == (0, budget, f(x))
    assert gradient == pytest.approx(g(x))
    assert math.isfinite(inform["norm_pg"])


@pytest.mark.parametrize(
    ("lower", "upper", "expected"),
    [
        ([-2], [2], [A]),
        ([0.5, 0.5], [0.5, 0.5], [0.5, 0.5]),
        ([-np.inf, 0.5], [np.inf, 0.5], [A, 0.5]),
    ],
)
def test_where_galahad_hangs_or_gives_up(lower, upper, expected):
    storage = ("diagonal", len(lower), None, None, None)
    x, gradient, inform = solve_bgo(storage=storage, box=(lower, upper))
    assert (x, gradient) == (pytest.approx(expected), pytest.approx(g(x)))
    assert inform["status"] == 0


@pytest.mark.parametrize("second", [True, False])
def test_ugo(second):
    calls = []
    x, *values, inform = solve_ugo(
        {"second_derivative_available": second}, lambda x: calls.append(x) or wave(x)
    )
    assert (x, tuple(values)) == (pytest.approx(1.583361, abs=1e-5), wave(x))
    assert (inform["status"], inform["f_eval"]) == (0, len(calls))
    assert {type(x) for x in calls} == {float}


def test_ugo_stops_at_a_sufficient_value():
    _, value, _, _, inform = solve_ugo({"obj_sufficient": -0.5})
    assert value < -0.5
    assert inform["status"] == 0
    assert inform["f_eval"] < solve_ugo()[-1]["f_eval"]


@pytest.mark.parametrize(
    ("solve", "options", "status"),
    [
        (solve_trb, {"maxit": 1}, -18),
        (solve_ugo, {"maxit": 3}, -18),
        (solve_bgo, {"obj_unbounded": 0.0}, -7),
        (solve_bgo, {"clock_time_limit": 0.0}, -19),
        (solve_ugo, {"cpu_time_limit": 0.0}, -19),
    ],
)
def test_a_negative_status_warns(solve, options, status):
    with pytest.warns(RuntimeWarning, match=f"status {status}: .*{next(iter(options))}") as caught:
        assert solve(options)[-1]["status"] == status
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("options", "files"),
    [({}, ["ALIVE.d"]), ({"alive_unit": 0}, []), ({"alive_file": "go   "}, ["go"])],
)
def test_the_alive_file_is_on_by_default(options, files):
    seen = []
    solve_bgo(options, functions=(lambda x: seen.append(os.listdir()) or f(x), g, h))
    assert seen[0] == files


def test_removing_the_alive_file():
    with pytest.warns(RuntimeWarning, match="alive file"):
        inform = solve_bgo(functions=(lambda x: os.remove("ALIVE.d") or f(x), g, h))[-1]
    assert (inform["status"], inform["f_eval"]) == (-82, 1)


def test_options_of_unused_packages_are_accepted():
    options = trb.initialize()
    options["gltr_options"]["print_level"] = 1
    options["trs_options"]["sls_options"]["ordering"] = 0
    assert solve_trb(options)[-1]["f_eval"] == solve_trb()[-1]["f_eval"]


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"options": {"max_eval": 1}}, ValueError, "max_eval.*'max_evals'"),
        ({"options": {"ugo_options": {"maxits": 1}}}, ValueError, "ugo_options.*'maxit'"),
        ({"options": {"max_evals": 1.5}}, TypeError, "max_evals"),
        ({"options": [1]}, TypeError, "must be a dict"),
        ({"storage": ("dence", 3, None, None, None)}, ValueError, "'dense'"),
        ({"storage": ("dense", 2, None, None, None)}, ValueError, "H_ne is 2.*3 entries"),
        ({"storage": ("coordinate", 2, None, [0, 1], None)}, ValueError, "needs H_row"),
        ({"storage": ("coordinate", 3, [0, 1], [0, 1], None)}, ValueError, "H_ne is 3"),
        ({"box": ([], [])}, ValueError, "n must be positive"),
        ({"box": (LOWER, [1, 2, 3])}, ValueError, "x_u must have shape"),
        ({"functions": (f, None, h)}, TypeError, "eval_g"),
        ({"functions": (f, g, None)}, TypeError, "eval_h"),
    ],
)
def test_misuse(keywords, error, message):
    with pytest.raises(error, match=message):
        solve_bgo(**keywords)


def test_crossed_bounds():
    with pytest.raises(ValueError, match="lower > upper") as caught:
        solve_trb(box=(UPPER, LOWER))
    assert caught.value.status == trb.information()["status"] == -4


def test_solve_needs_a_loaded_problem():
    solve_ugo()
    ugo.terminate()
    with pytest.raises(RuntimeError, match=r"ugo\.load"):
        ugo.solve(wave)


def test_an_exception_in_a_callback_ends_the_run_at_once():
    with pytest.raises(ZeroDivisionError):
        solve_bgo(functions=(f, lambda x: 1 / 0, h))
    assert bgo.information()["f_eval"] == 1


def outline(value, with_values):
    """Keys and types, down to the sub-packages that only GALAHAD has."""
    if not isinstance(value, dict):
        shown = value.rstrip() if isinstance(value, str) else value
        return [type(value).__name__, shown if with_values else None]
    unused = ("trs_", "gltr_", "psls_", "lms_", "sha_")
    return {k: None if k.startswith(unused) else outline(v, with_values) for k, v in value.items()}


def outcome(solve, options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            *answer, inform = solve(options)
        except (TypeError, ValueError) as error:
            return type(error).__name__
    return {
        "warnings": [w.category.__name__ for w in caught],
        "status": inform["status"],
        "inform": outline(inform, False),
        "shapes": [[type(part).__name__, list(np.shape(part))] for part in answer],
        "x": None if inform["status"] else np.round(answer[0], 3).tolist(),
    }


def survey():
    cases = [
        (solve_bgo, {}),
        (solve_bgo, {"random_multistart": True, "attempts_max": 40}),
        (solve_trb, {"initial_radius": 0.5}),
        (solve_trb, {"maxit": 1}),
        (solve_ugo, {}),
        (solve_ugo, {"maxit": 3}),
        (solve_bgo, {"no_such_key": 1}),
        (solve_bgo, {"max_evals": 1.5}),
        (solve_trb, {"exact_gcp": 1}),
        (solve_ugo, {"prefix": 3}),
    ]
    defaults = [outline(module.initialize(), True) for module in (bgo, trb, ugo)]
    return defaults + [outcome(*case) for case in cases]


# Without the real package this folder answers to the name, but has no origin.
UPSTREAM = getattr(importlib.util.find_spec("galahad"), "origin", None)


@pytest.mark.skipif(not UPSTREAM, reason="needs galahad-optrove")
def test_against_galahad_itself():
    # In a process of its own, because it pins threads and can crash.
    environment = os.environ | {"OMP_CANCELLATION": "TRUE", "OMP_PROC_BIND": "TRUE"}
    subprocess.run([sys.executable, __file__], env=environment, timeout=120, check=True)
    for ours, theirs in zip(survey(), json.loads(Path("survey.json").read_text()), strict=True):
        assert ours == theirs


if __name__ == "__main__":
    Path("survey.json").write_text(json.dumps(survey()))
