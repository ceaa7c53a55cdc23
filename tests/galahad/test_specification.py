"""The examples, and the specification's problem in every way that it can be posed."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import bgo
from examples import lennard_jones, specification
from examples.specification import BOUNDS, X0, fun, jac

LEAST, PLACE = -1004.917, [-4.7124, -1, 0.5]
Structure = bgo.HessianStructure


def matrix(x):
    return np.array([[specification.hess(x)[0], 0, 2], [0, 2, 2], [2, 2, 4]])


def sparse_product(x, index, values):
    product = matrix(x)[:, index] @ values
    return product.nonzero()[0], product[product != 0]


# What is declared, the keyword of `minimize`, and the function.
FORMS = {
    "array": ("dense", "hess", matrix),
    "sparse": ("sparse", "hess", lambda x: sparse.coo_matrix(matrix(x))),
    "operator": ("dense", "hess", lambda x: aslinearoperator(matrix(x))),
    "packed": (Structure.dense(3), "hess", lambda x: matrix(x)[np.tril_indices(3)]),
    "coordinate": (specification.STRUCTURE, "hess", specification.hess),
    "rows": (
        Structure.sparse_by_rows(3, ptr=[0, 1, 2, 5], col=[0, 1, 0, 1, 2], base=0),
        "hess",
        specification.hess,
    ),
    "diagonal": (Structure.diagonal(3), "hess", lambda x: matrix(x).diagonal()),
    "product": ("product", "hessp", lambda x, v: matrix(x) @ v),
    "sparse product": ("sparse_product", "sparse_hessp", sparse_product),
}


def precondition(x, v):
    return v / np.maximum(np.abs(matrix(x).diagonal()), 1)


def logged(log, function):
    return lambda *given: log.append(np.concatenate(given).tolist()) or function(*given)


@pytest.mark.parametrize("preconditioned", [False, True])
@pytest.mark.parametrize("direct", [False, True])
@pytest.mark.parametrize("form", FORMS)
def test_both_doors_see_the_same_requests_and_find_the_minimum(form, direct, preconditioned):
    declared, keyword, second = FORMS[form]
    keywords = {"max_evals": 250, "rng": 0, "options": {"trb": {"subproblem_direct": direct}}}
    called, asked = [], []
    result = bgo.minimize(
        logged(called, fun),
        X0,
        bounds=BOUNDS,
        jac=logged(called, jac),
        hess_structure=declared if isinstance(declared, Structure) else None,
        precond=logged(called, precondition) if preconditioned else None,
        **{keyword: logged(called, second)},
        **keywords,
    )
    run = bgo.iterate(bgo.Problem(X0, BOUNDS, declared, preconditioner=preconditioned), **keywords)
    last_product = None
    for request in run:
        given = [getattr(request, name) for name in request.__match_args__ if name != "got_h"]
        if getattr(request, "got_h", False):
            assert np.array_equal(request.x, last_product)
        last_product = request.x if request.code in (5, 7) else last_product
        function = {2: fun, 3: jac, 6: precondition}.get(request.code, second)
        request.reply(logged(asked, function)(*given))
    assert asked == called
    assert result.fun == pytest.approx(LEAST, abs=1e-3)
    assert result.x == pytest.approx(PLACE, abs=1e-3)
    assert (result.trb.factorizations > 0, result.trb.cg_iter > 0) == (direct, not direct)
    assert (result.nprec > 0) == preconditioned


@pytest.mark.parametrize("hess", [None, matrix])
def test_nineteen_of_twenty_seeds_reach_the_minimum(hess):
    given = {"bounds": BOUNDS, "jac": jac, "hess": hess, "max_evals": 1000, "target": LEAST + 5e-4}
    values = [bgo.minimize(fun, X0, rng=seed, **given).fun for seed in range(20)]
    assert sum(value < LEAST + 1e-3 for value in values) >= 19


@pytest.mark.parametrize("strategy", [1, 2, 3])
def test_every_sampling_strategy_serves_every_method(global_method, strategy):
    options = bgo.Options(sampling_strategy=strategy, hypercube_discretization=16)
    result = bgo.minimize(
        fun,
        X0,
        bounds=BOUNDS,
        jac=jac,
        method=global_method,
        max_evals=1000,
        rng=0,
        options=options,
    )
    assert result.fun < -1000  # the first descent ends near -993
    assert (result.lhs.runs > 0) == (strategy > 1)


def test_the_specification_example():
    first, second = specification.by_callbacks(), specification.by_own_loop()
    assert first.fun == second.fun == pytest.approx(LEAST, abs=1e-3)


def test_the_lennard_jones_example():
    assert lennard_jones.relax(seed=0).fun == pytest.approx(-44.326801, abs=1e-6)
