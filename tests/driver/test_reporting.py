"""What a run prints and shows, and the limits that reach it from outside."""

import io
import math
import os
import sys
import time

import numpy as np
import pytest

import bgo

BOX = [(-2, 2)] * 2
LAYERS = ["bgo", "trb", "ugo", "lhs"]


def well(x):
    return np.sum((x * x - 1) ** 2 + 0.3 * x)


def slope(x):
    return 4 * x * (x * x - 1) + 0.3


def run(layer="bgo", fun=well, keywords=(), **controls):
    """A run in which all four layers work, with `controls` set in one of them."""
    options = {"sampling_strategy": 3} | (controls if layer == "bgo" else {layer: controls})
    keywords = {"method": "probe", "max_evals": 150, "options": options} | dict(keywords)
    return bgo.minimize(fun, [1.9, 1.7], bounds=BOX, jac=slope, rng=0, **keywords)


def printed(layer, **controls):
    out = io.StringIO()
    run(layer, out=out, **controls)
    return out.getvalue().splitlines()


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_silent_by_default(capfd):
    run()
    assert capfd.readouterr() == ("", "")
    assert not os.listdir()


@pytest.mark.parametrize("method", ["auto", "probe", "multistart", "local"])
def test_level_1_is_a_line_for_each_improvement(method, capsys):
    result = run(print_level=1, keywords={"history": True, "name": "wells", "method": method})
    title, header, *rows, last = capsys.readouterr().out.splitlines()
    assert "wells" in title and "attempts" in header and result.message in last
    best = np.unique(np.minimum.accumulate([e.fun for e in result.history]))[::-1]
    assert [float(row.split()[1]) for row in rows] == pytest.approx(best, rel=1e-14)
    attempts, _, norm_pg, nfev, njev = rows[0].split()
    assert (attempts, nfev, njev) == ("0", "1", "1")
    assert float(norm_pg) == pytest.approx(math.hypot(3.9, 3.7), rel=1e-3)


@pytest.mark.parametrize("layer", ["bgo", "trb", "ugo"])
def test_level_2_adds_detail(layer):
    assert set(printed(layer, print_level=1)) < set(printed(layer, print_level=2))


@pytest.mark.parametrize("method", ["auto", "probe", "multistart"])
def test_level_2_names_each_attempt(method):
    assert any(
        "move=" in line for line in printed("bgo", print_level=2, keywords={"method": method})
    )


def test_level_5_lists_the_variables_by_name():
    lines = printed("bgo", print_level=5, keywords={"variable_names": ["depth", "width"]})
    assert [line.split()[0] for line in lines[-2:]] == ["depth", "width"]
    assert printed("bgo", print_level=5)[-1].split()[0] == "x[1]"


@pytest.mark.parametrize("layer", LAYERS)
@pytest.mark.parametrize("prefix", ["> ", '"> "   '])
def test_prefix(layer, prefix):
    plain = printed(layer, print_level=2)
    assert plain[0].startswith(layer.upper())
    assert printed(layer, print_level=2, prefix=prefix) == [f"> {line}" for line in plain]


@pytest.mark.parametrize("layer", LAYERS)
def test_streams(layer, capsys):
    text = "\n".join([*printed(layer, print_level=1), ""])
    for unit, expected in {6: (text, ""), 0: ("", text), -1: ("", "")}.items():
        run(layer, print_level=1, out=unit)
        assert capsys.readouterr() == expected
    with pytest.raises(ValueError, match=f"out=17 in the {layer} options"):
        run(layer, print_level=1, out=17)


@pytest.mark.parametrize("layer", LAYERS)
def test_errors_go_to_their_own_stream(layer, capsys):
    error = io.StringIO()
    for unit in (error, 0, -1):
        result = run(layer, print_level=1, out=-1, error=unit, keywords={"max_evals": 1})
    assert error.getvalue() == f"{layer.upper()} error: {result.message}\n"
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("layer", ["trb", "ugo"])
@pytest.mark.parametrize(
    ("controls", "expected"),
    [
        ({"stop_print": 3}, {1, 2, 3}),
        ({"start_print": 3, "stop_print": 4}, {3, 4}),
        ({"start_print": 2, "stop_print": 5, "print_gap": 2}, {2, 4}),
    ],
)
def test_which_iterations_print(layer, controls, expected):
    assert {int(line.split()[1]) for line in printed(layer, print_level=1, **controls)} == expected


@pytest.mark.parametrize("layer", LAYERS)
def test_printing_does_not_change_the_search(layer):
    loud, quiet = run(layer, print_level=5, out=io.StringIO()), run()
    assert (loud.fun, loud.njev) == (quiet.fun, quiet.njev)


def test_progress(capsys):
    pytest.importorskip("tqdm")
    result = run(keywords={"progress": True, "name": "wells"})
    out, err = capsys.readouterr()
    last = err.strip().split("\r")[-1]
    assert not out
    assert all(part in last for part in ("wells", "150/150", f"best={result.fun:.8g}"))


def test_progress_without_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    with pytest.raises(ImportError, match=r"tqdm.*pip install.*\[progress\]"):
        run(keywords={"progress": True})


@pytest.fixture
def ticking(monkeypatch):
    """An objective that alone moves the clocks: by one CPU second and two wall seconds."""
    calls = []
    monkeypatch.setattr(time, "process_time", lambda: 1.0 * len(calls))
    monkeypatch.setattr(time, "perf_counter", lambda: 2.0 * len(calls))
    return lambda x: calls.append(x) or well(x)


def test_times_by_phase(ticking):
    result = run(fun=ticking)
    times, local, line = result.time, result.trb.f_eval, result.ugo.f_eval
    assert local > 0 and line > 0
    assert (times.total, times.multivariate_local, times.univariate_global) == (150, local, line)
    assert times.clock_total == 300
    assert (times.clock_multivariate_local, times.clock_univariate_global) == (2 * local, 2 * line)


@pytest.mark.parametrize("layer", LAYERS[:3])
@pytest.mark.parametrize(("limit", "count"), [("cpu_time_limit", 10), ("clock_time_limit", 5)])
def test_time_limits_hold_for_the_whole_run(layer, limit, count, ticking):
    result = run(layer, ticking, **{limit: 10})
    assert (result.status, result.nfev, result.success) == (-19, count, False)
    assert limit in result.message


def test_the_strictest_limit_holds(ticking):
    assert run(fun=ticking, cpu_time_limit=9, trb={"cpu_time_limit": 20}).nfev == 9
    assert run(fun=ticking, cpu_time_limit=9, ugo={"cpu_time_limit": 4}).nfev == 4


@pytest.mark.parametrize("layer", ["bgo", "trb"])
def test_obj_unbounded(layer):
    result = run(layer, obj_unbounded=2.0)
    assert (result.status, result.success) == (-7, False)
    assert result.fun < 2 and "obj_unbounded" in result.message


@pytest.mark.parametrize("layer", LAYERS[:3])
def test_removing_the_alive_file_stops_the_run(layer):
    values = []

    def fun(x):
        values.append(well(x))
        if len(values) == 20:
            os.remove("go")
        return values[-1]

    result = run(layer, fun, alive_unit=1, alive_file="go")
    assert (result.status, result.nfev, result.fun) == (-82, 20, min(values))


def watching():
    return bgo.iterate(bgo.Problem(None, BOX, gradient=False), rng=0, options={"alive_unit": 1})


def carries_on(run):
    request = next(run, None)
    if request is not None:
        request.reply(well(request.x))
    return request is not None


@pytest.mark.skipif(sys.platform == "win32", reason="the file is left in place there")
def test_two_runs_in_one_folder():
    with watching() as second:
        with watching() as first:
            assert carries_on(first) and carries_on(second)
        assert carries_on(second)
    assert not os.listdir()


@pytest.mark.skipif(sys.platform == "win32", reason="a new file may reuse the old one's identity")
def test_a_later_run_does_not_hide_a_removal():
    with watching() as first, watching() as second:
        os.remove("ALIVE.d")
        with watching() as third:
            assert [carries_on(run) for run in (first, second, third)] == [False, False, True]
    assert first.result.status == second.result.status == -82


def test_a_users_own_file_is_left_alone(tmp_path):
    (tmp_path / "notes").write_text("mine")
    run(alive_unit=1, alive_file=tmp_path / "notes")
    assert (tmp_path / "notes").read_text() == "mine"
