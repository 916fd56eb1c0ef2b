import numpy as np
import pytest

from metaofw._native import core


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(params=core.instruction_sets())
def kernels(request):
    """Runs a test once with each instruction set that this machine has."""
    before = core.instruction_set()
    core.use_instruction_set(request.param)
    yield request.param
    core.use_instruction_set(before)
