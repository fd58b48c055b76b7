import pytest

from tests.emulator.user_code.cases import *  # noqa: F403


@pytest.fixture(params=["cpython", "micropython"])
def runtime(request):
    return request.param
