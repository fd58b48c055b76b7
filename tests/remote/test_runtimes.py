import pytest

from tests.remote.cases import *  # noqa: F403


@pytest.fixture(params=["cpython", pytest.param("micropython", marks=pytest.mark.long)])
def runtime(request):
    return request.param
