import pytest
from helpers import DERIVATIVES, GLOBAL, METHODS, by_loop
from hypothesis import settings

import bgo

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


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
