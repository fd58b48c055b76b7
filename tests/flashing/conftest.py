from contextlib import ExitStack

import pytest

from motelife.emulator.real.site import Site
from tests.flashing.bench import MODELS, Bench, two_nodes

BOOT_S = {"pico": 1.3, "nucleo-l476rg": 6.1, "nucleo-l452re": 1.6}  # a new L476RG writes its whole store


@pytest.fixture(autouse=True)
def key_file(tmp_path, monkeypatch):
    """The default key file, kept out of the user's own settings."""
    path = tmp_path / "settings" / "network.key"
    monkeypatch.setattr("motelife.fleet.flashing.keys.default_key_file", lambda: path)
    return path


@pytest.fixture(params=MODELS)
def model(request):
    return request.param


@pytest.fixture
def make_bench(monkeypatch, tmp_path):
    with ExitStack() as sites:

        def make(model, **tables):
            site = sites.enter_context(Site(two_nodes(model, **tables), runtime="micropython", on_bench=True))
            site.run_for(BOOT_S[model])
            return Bench(site, monkeypatch, tmp_path)

        yield make


@pytest.fixture
def bench(make_bench, model):
    return make_bench(model)


@pytest.fixture
def pico(make_bench):
    return make_bench("pico")


@pytest.fixture
def nucleo(make_bench):
    return make_bench("nucleo-l476rg")
