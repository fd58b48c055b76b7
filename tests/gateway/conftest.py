from contextlib import ExitStack, closing
from types import SimpleNamespace

import pytest

from tests.fleet.conftest import flashed, running  # noqa: F401
from tests.gateway.bench import Background
from tests.gateway.mosquitto import Mosquitto, Subscriber
from tests.gateway.served import served_site


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    """Its nodes run on from one test of a file to the next, and so does the journal."""
    folder = tmp_path_factory.mktemp("served")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_STATE_HOME", str(folder / "state"))
        with served_site(folder) as port:
            yield SimpleNamespace(port=port, plan=folder / "plan.json", state=folder / "state" / "motelife")


@pytest.fixture
def monitor(served):
    with ExitStack() as exits:

        def start(*arguments, **options):
            exits.callback((started := Background(served.port, *arguments, **options)).kill)
            return started

        yield start


@pytest.fixture
def broker(tmp_path):
    """Not yet started."""
    broker = Mosquitto(tmp_path)
    yield broker
    broker.kill()


@pytest.fixture
def subscribe(broker):
    with ExitStack() as exits:
        yield lambda *arguments, **options: exits.enter_context(closing(Subscriber(broker, *arguments, **options)))
