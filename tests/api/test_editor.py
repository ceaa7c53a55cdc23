"""What `help`, an editor and a type checker see of the public names."""

import doctest
import inspect
import pydoc
import re
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot

import bgo

PUBLIC = {name: getattr(bgo, name) for name in bgo.__all__}
PUBLIC |= {f"plot.{name}": getattr(bgo.plot, name) for name in bgo.plot.__all__}
FUNCTIONS = [name for name, value in PUBLIC.items() if inspect.isfunction(value)]
T = np.arange(6.0)
Y = 2 * T + np.cos(2 * T)


def line(t, slope):
    return slope * t


def answered(**keywords):
    run = bgo.iterate(bgo.Problem(bounds=[(0, 3)] * 2, gradient=False), **keywords)
    for request in run:
        request.reply(np.sum(np.cos(3 * request.x)))
    return run.result


RUNS = {
    "minimize": lambda **k: bgo.minimize(lambda x: x @ x, bounds=[(-1, 3)] * 2, **k),
    "minimize_local": lambda **k: bgo.minimize_local(lambda x: x @ x, [1.0, 2.0], **k),
    "iterate": answered,
    "least_squares": lambda **k: bgo.least_squares(lambda p: line(T, *p) - Y, [1.0], **k),
    "curve_fit": lambda **k: bgo.curve_fit(line, T, Y, **k | {"full_output": True})[2]["result"],
    "fit": lambda **k: bgo.fit(line, T, Y, **k),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_has_an_example_that_prints_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    test = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, None)
    failed, tried = doctest.DocTestRunner().run(test)
    pyplot.close("all")
    assert tried and not failed


@pytest.mark.parametrize("name", RUNS)
def test_help_explains_every_argument(name):
    text = pydoc.render_doc(PUBLIC[name], renderer=pydoc.plaintext)
    explained = {word for line in text.splitlines() for word in line.strip().split(", ")}
    *arguments, _ = inspect.signature(PUBLIC[name]).parameters
    if name == "minimize_local":  # which refers to minimize for these
        explained |= {"fun", "x0", "args", "bounds"}
    assert set(arguments) - explained == set()
    assert {"rng", "max_evals", "checkpoint"} < set(arguments)
    assert name == "iterate" or {"constraints", "workers"} < set(arguments)


@pytest.mark.parametrize("name", RUNS)
def test_the_defaults_that_are_shown_are_the_true_ones(name):
    shown = {
        key: each.default
        for key, each in inspect.signature(PUBLIC[name]).parameters.items()
        if each.kind == each.KEYWORD_ONLY and key != "bounds"
    }
    plain, spelt_out = RUNS[name](rng=3), RUNS[name](**shown | {"rng": 3})
    assert (plain.nfev, plain.x.tolist()) == (spelt_out.nfev, spelt_out.x.tolist())


@pytest.mark.parametrize("name", RUNS)
def test_a_misspelt_keyword_is_refused_with_the_right_one(name):
    with pytest.raises(TypeError, match=r"max_eval\b.*max_evals"):
        RUNS[name](max_eval=10)


def test_a_result_declares_and_explains_every_field():
    result = RUNS["fit"](rng=0)
    assert set(result) == {*bgo.Result.__annotations__, *bgo.Fit.__annotations__} - {
        "_legend",
        "_source",
    }
    explained = set(re.findall(r"\w+", bgo.Result.__doc__ + bgo.Fit.__doc__))
    assert set(result) <= explained


def test_the_package_refers_to_nothing_that_it_lacks():
    sources = {path: path.read_text("utf-8") for path in Path(bgo.__file__).parent.rglob("*.py")}
    lacking = re.compile(r"[Tt]he specification\b|\w\.md\b")
    assert [path.name for path, text in sources.items() if lacking.search(text)] == []
