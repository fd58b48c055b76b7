import pytest

from tests.emulator.runtimes.programs import NUCLEO, PICO


@pytest.fixture(params=[PICO, NUCLEO])
def model(request):
    return request.param


@pytest.fixture(params=["cpython", "micropython"])
def runtime(request):
    return request.param
