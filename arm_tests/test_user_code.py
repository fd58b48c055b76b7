import pytest

from tests.emulator.user_code.cases import *  # noqa: F403


@pytest.fixture
def runtime():
    return "cortex-m"
