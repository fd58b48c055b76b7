import gc
import signal

import pytest

from motelife.testing import plugin

pytest.register_assert_rewrite("tests.emulator.user_code.cases")

# A shell's background job inherits an ignored Ctrl-C, and would pass that on to the commands that tests interrupt.
if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_addoption(pluginmanager: pytest.PytestPluginManager) -> None:
    """An installed motelife has brought its plugin by now. One that is only on the import path has not."""
    if not pluginmanager.has_plugin("motelife"):
        pluginmanager.register(plugin, "motelife")


def pytest_collection_finish() -> None:
    """Everything is imported by now. The collector would otherwise walk through all of it again and again."""
    gc.freeze()
    gc.set_threshold(20_000)
