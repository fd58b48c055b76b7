"""The pytest plugin. The names in `__all__` are the types of its fixture, for annotations; docs/testing.md has them."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from motelife.testing.network import Network, NetworkFactory, Node, Reading
else:

    def __getattr__(name: str) -> object:
        """Every pytest run imports this package, so its types are imported on first use."""
        from importlib import import_module

        if name not in __all__:
            raise AttributeError(f"module 'motelife.testing' has no attribute '{name}'")
        return getattr(import_module("motelife.testing.network"), name)


__all__ = ["Network", "NetworkFactory", "Node", "Reading"]
