import pytest

from tests.emulator.trials import ON_SX1262


@pytest.fixture(params=[(), pytest.param(ON_SX1262, marks=pytest.mark.long)], ids=["at86rf215", "sx1262"])
def radio(request):
    """The overrides that give a made-up site each radio."""
    return request.param
