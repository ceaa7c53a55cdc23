"""Starts and bounds as dicts, and the error for bounds in the place of the start."""

import numpy as np
import pytest
from helpers import Spy
from scipy.optimize import Bounds

import bgo

T = np.linspace(0, 4, 20)
Y = 2.5 * np.exp(-0.4 * T) + 1


def decay(t, height, rate, level=1.0):
    return height * np.exp(-rate * t) + level


def first_call(**given):
    calls = []

    def model(t, height, rate, level=3.0):
        calls.append([height, rate, level])
        return decay(t, height, rate, level)

    popt, _ = bgo.curve_fit(model, T, decay(T, 2.5, 0.4, 3), method="local", **given)
    assert popt == pytest.approx([2.5, 0.4, 3][: popt.size])
    return calls[0][: popt.size]


def test_dicts_give_the_same_fit_as_lists():
    named = {
        "p0": {"level": 0, "rate": 1, "height": 2},
        "bounds": {"rate": (0, 5), "height": (0, None)},
    }
    listed = {"p0": [2, 1, 0], "bounds": ([0, 0, -np.inf], [np.inf, 5, np.inf])}
    fits = [bgo.curve_fit(decay, T, Y, max_evals=300, rng=0, **given) for given in (named, listed)]
    assert all(map(np.array_equal, *fits))


@pytest.mark.parametrize(
    ("given", "start"),
    [
        ({"p0": {"rate": 0.5}}, [1, 0.5]),
        ({"p0": {"rate": 0.5}, "bounds": {"height": (0, 8), "level": (0, 9)}}, [4, 0.5, 3]),
        ({"p0": [2, 1], "bounds": {"rate": (0, 5)}}, [2, 1]),
        ({"p0": {"height": 2}, "bounds": (0, 5)}, [2, 2.5]),
        ({"bounds": {"rate": (0, 1)}}, [1, 0.5, 1]),
        ({"p0": {"k": 0.5}, "variable_names": ["a", "k", "c"]}, [1, 0.5, 1]),
    ],
)
def test_what_a_dict_leaves_out_has_a_default(given, start):
    assert first_call(**given) == pytest.approx(start)


def test_a_model_without_names_takes_the_keys_in_order():
    popt, _ = bgo.curve_fit(lambda t, *p: decay(t, *p), T, Y, {"a": 2, "k": 1}, method="local")
    assert popt == pytest.approx([2.5, 0.4])


def test_the_keys_are_the_names_of_the_variables():
    problem = bgo.Problem({"a": 0.5, "b": 4}, {"b": (3, 5), "a": (None, 1)})
    assert problem.variable_names == ("b", "a") and problem.x0.tolist() == [[4, 0.5]]
    assert problem.lower.tolist() == [3, -np.inf] and problem.upper.tolist() == [5, 1]
    partial = bgo.Problem({"b": 4}, {"a": (0, 1), "b": (3, 5)})
    assert partial.x0.tolist() == [[0.5, 4]]


@pytest.mark.parametrize("door", [bgo.minimize, bgo.minimize_local, bgo.least_squares])
def test_every_door_takes_dicts(door):
    fun = Spy(lambda x: x - [1, 5] if door is bgo.least_squares else np.sum((x - [1, 5]) ** 2))
    result = door(fun, {"a": 3, "b": 0}, bounds={"b": (0, 2)}, max_evals=200, rng=0)
    assert result.x == pytest.approx([1, 2]) and fun.points[0].tolist() == [3, 0]


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"p0": {"rat": 1}}, "'rat' in p0; the names are 'height', 'rate', 'level'"),
        ({"bounds": {"t": (0, 1)}}, "'t' in bounds; the names are 'height', 'rate', 'level'"),
        ({"bounds": {"rate": 5}}, r"bounds\['rate'\] = 5 is not a \(lower, upper\) pair"),
        ({"bounds": {"rate": (5, 0)}}, r"bounds\['rate'\].*lower > upper"),
        ({"p0": {"rate": np.nan}}, r"p0\['rate'\] is nan"),
        ({"p0": {"rate": [1, 2]}}, r"p0\['rate'\].*one number"),
    ],
)
def test_a_fault_is_named_by_its_key(given, words):
    with pytest.raises(ValueError, match=words):
        bgo.curve_fit(decay, T, Y, **given)


def test_names_that_disagree_are_refused():
    with pytest.raises(ValueError, match="'c' in x0; the names are 'a', 'b'"):
        bgo.Problem({"a": 0, "c": 0}, {"a": (0, 1), "b": (0, 1)})


@pytest.mark.parametrize(
    "bounds", [[(0, 1)] * 3, [(0, None)], np.ones((4, 2)), Bounds([0], [1]), {"a": (0, 1)}]
)
def test_bounds_in_the_place_of_the_start_get_advice(bounds):
    with pytest.raises(TypeError, match=r"write minimize\(fun, bounds=bounds\)"):
        bgo.minimize(np.sum, bounds)


def test_a_start_alone_gets_other_advice_and_starts_that_look_like_bounds_work():
    with pytest.raises(TypeError, match=r"needs the keyword bounds.*minimize_local"):
        bgo.minimize(np.sum, [0, 1])
    assert bgo.minimize(np.sum, [(0, 1)] * 2, bounds=[(0, 1)] * 2, max_evals=50, rng=0).fun == 0
