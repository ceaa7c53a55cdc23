import gc
import os

# The cores are already shared among the tests' processes, so BLAS's threads would only wait for
# one another. This must come before NumPy is loaded.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from helpers import DERIVATIVES, GLOBAL, METHODS, by_loop
from hypothesis import settings

import bgo
from bgo.model.status import Ending

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Spare each later collection of garbage a walk over all the modules that were imported."""
    gc.freeze()
    gc.set_threshold(20_000)  # and collect less often: runs make many small objects, but few cycles


@pytest.fixture(params=METHODS)
def method(request):
    return request.param


@pytest.fixture(params=GLOBAL)
def global_method(request):
    return request.param


@pytest.fixture(params=DERIVATIVES)
def derivatives(request):
    return DERIVATIVES[request.param]


@pytest.fixture(params=["minimize", "iterate"])
def solve(request):
    return bgo.minimize if request.param == "minimize" else by_loop


@pytest.fixture
def script(monkeypatch):
    """Replaces the search by a generator function of the plan, the frame and the record."""

    def use(solver):
        def solver_for(plan, frame, record, rng):
            yield from solver(plan, frame, record)
            return Ending(bgo.Status.SUCCESS, "the script ended", "script")

        monkeypatch.setattr("bgo.driver.gate.solver_for", solver_for)

    return use
