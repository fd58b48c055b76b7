"""The small site of these tests. Its plans name relays, which boards on one bench then use although they need none."""

from typing import NamedTuple

from hil_tests.rig import read_plan, write_plan

SLOTFRAME_S = 10.0
PERIOD_S = 5.0
_PLACES = [(0, 0), (110, 30), (220, 25), (110, -35), (300, 0)]  # the sink, a relay, its child, another relay, a spare


class Fitting(NamedTuple):
    """What differs with the radio."""

    board: str  # its usual one
    table: dict
    loss_at_1m_db: float  # with which a link reaches about 170 m
    region: str  # in which so brisk a network is lawful


RADIOS = {
    "at86rf215": Fitting("nucleo-l476rg", {"model": "at86rf215"}, 40, "eu868"),
    "sx1262": Fitting("nucleo-l452re", {"model": "sx1262", "max_sf": 7}, 61.5, "none"),
}


class Ladder:
    def __init__(self, ids, radio, board, folder):
        self.ids = ids
        self.sink = ids[0]
        self.fitting = RADIOS[radio]
        self.board = board or self.fitting.board
        self._folder = folder

    def scenario(self, slotframe_s=SLOTFRAME_S, without=()):
        places = _PLACES + [(-40 - 3 * more, 0) for more in range(len(self.ids))]
        nodes = [{"id": name, "x": x, "y": y} for name, (x, y) in zip(self.ids, places, strict=False)]
        return {
            "sink": self.sink,
            "nodes": [node for node in nodes if node["id"] not in without],
            "channel": {"path_loss_exponent": 3.5, "loss_at_1m_db": self.fitting.loss_at_1m_db, "fade_margin_db": 6},
            "radio": self.fitting.table,
            "board": {"model": self.board},
            "frame": {"length_s": slotframe_s},
            "defaults": {"payload_bytes": 16, "period_s": PERIOD_S, "battery_mah": 2500},
        }

    def plan(self, file_name, **changes):
        write_plan(self.scenario(**changes), self._folder / file_name)
        return read_plan(self._folder / file_name)
