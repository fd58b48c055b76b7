"""Tests of the soil probe's code on a whole network. Run `pytest` in this folder."""

import struct

import pytest

from motelife.testing import Network, NetworkFactory


class FakeSht31:
    """The sensor as its data sheet has it: a command starts a measurement, which can then be read once."""

    def __init__(self, celsius: float = 25.0, percent: float = 50.0) -> None:
        self.celsius, self.percent = celsius, percent
        self.is_noisy = False  # a bit flips on the wire
        self._result = b""

    def write(self, data: bytes) -> None:
        assert data == b"\x24\x00", f"this fake does not know the command {data.hex()}"
        words = [struct.pack(">H", round(65535 * share)) for share in ((self.celsius + 45) / 175, self.percent / 100)]
        self._result = b"".join(word + bytes([checksum(word)]) for word in words)

    def read(self, count: int) -> bytes:
        result, self._result = self._result, b""
        if not result:
            raise OSError("no ACK, as there is no measurement")
        return bytes([result[0] ^ self.is_noisy]) + result[1:count]


def checksum(word: bytes) -> int:
    """By long division, and not as the driver does it, so that the two cannot share a mistake."""
    remainder = (int.from_bytes(word) ^ 0xFF00) << 8
    while remainder > 0xFF:
        remainder ^= 0x131 << remainder.bit_length() - 9
    return remainder


@pytest.fixture
def network(motelife_network: NetworkFactory) -> Network:
    return motelife_network("site.toml", reading="soil.py", modules=["sht31.py"])


def test_the_fake_has_the_data_sheets_checksum() -> None:
    assert checksum(b"\xbe\xef") == 0x92


def test_my_sensor(motelife_network: NetworkFactory) -> None:
    network = motelife_network("site.toml", reading="soil.py", modules=["sht31.py"])
    network.node("n1").attach_i2c(0x44, FakeSht31())
    [reading] = network.readings(node="n1", count=1)
    assert reading.payload == b"\x66\x66\x80\x00"  # 25 °C and 50%


def test_a_frost_at_the_far_probe_is_reported(network: Network) -> None:
    sensor = FakeSht31()
    network.node("n2").attach_i2c(0x44, sensor)
    network.wait(600)
    sensor.celsius = -3.0
    [reading] = network.readings("n2")
    temperature, _ = struct.unpack(">HH", reading.payload)
    assert 175 * temperature / 65535 - 45 == pytest.approx(-3.0, abs=0.01)


def test_a_damaged_reply_is_never_passed_on(network: Network) -> None:
    sensor = FakeSht31()
    sensor.is_noisy = True
    network.node("n1").attach_i2c(0x44, sensor)
    with pytest.raises(TimeoutError, match="fails its CRC"):
        network.readings("n1")


def test_no_reading_is_lost_while_the_relay_has_no_power(network: Network) -> None:
    network.node("n2").attach_i2c(0x44, FakeSht31())
    network.inject("off:n1=300")
    numbers = [reading.seq for reading in network.readings("n2", count=20)]
    assert numbers == list(range(numbers[0], numbers[0] + 20))


def test_the_relays_battery_lasts_three_years(network: Network) -> None:
    for name in ("n1", "n2"):
        network.node(name).attach_i2c(0x44, FakeSht31())
    network.wait(3600)
    assert 3 * 365 * 24 * network.node("n1").charge_mah() < 2500
