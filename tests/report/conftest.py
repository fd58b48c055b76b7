import pytest

import motelife
from tests.report.names import NAMES

_IDEAL = {
    "radio.model": "ideal",
    "radio.rate_law": "high-sinr",
    "radio.noise": 1,
    "channel.path_loss_exponent": 4,
    "channel.gain_at_1m": 1,
    "channel.link_range_m": 1.1,
    "frame.slots": 12,
    "defaults.rate": 0.1,
    "defaults.energy": 50,
}


@pytest.fixture(scope="session")
def real_plan():
    """A chain in which each node reaches only its neighbours."""
    positions_m = [(100 * i, 30 * (i % 2)) for i in range(len(NAMES))]
    return motelife.plan(motelife.build_scenario(positions_m, ids=NAMES, sink=NAMES[0]))


@pytest.fixture(scope="session")
def ideal_plan():
    positions_m = [(i, 0) for i in range(len(NAMES))]
    return motelife.plan(motelife.build_scenario(positions_m, ids=NAMES, sink=NAMES[0], settings=_IDEAL), "periodic")


@pytest.fixture(scope="session")
def emulation(real_plan):
    return motelife.emulate(real_plan, 1800)
