import pytest

from motelife.model.figures import BOARD_PROFILES


@pytest.fixture
def later_defaults(monkeypatch):
    """As in a later release, whose boards take far longer over each SPI call and each collection."""
    figures = {"spi_call_us": 600.0, "collect_us": 31_000.0}
    for model, profile in BOARD_PROFILES.items():
        monkeypatch.setitem(BOARD_PROFILES, model, profile | figures)
    return figures
