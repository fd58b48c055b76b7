"""Made-up sites for the SX1262, which differ in all that its plans depend on."""

from motelife import synthetic
from tests.planning.real.sites import site

_LAW = {"path_loss_exponent": 3.3, "loss_at_1m_db": 31.2}  # SF7 reaches 1,150 m at 14 dBm, and SF12 2,850 m


def tables(period_s, payload_bytes=12, board="nucleo-l452re", channel=(), frame=(), **radio):
    return {
        "channel": _LAW | dict(channel),
        "radio": {"model": "sx1262", "region": "eu868"} | radio,
        "board": {"model": board},
        "frame": dict(frame),
        "defaults": {"period_s": period_s, "payload_bytes": payload_bytes},
    }


def _field(count, spacing_m, *figures, **keys):
    return synthetic.field(count, 1, spacing_m, **tables(*figures, **keys))


def _chain(hops, spacing_m, *figures, **keys):
    return synthetic.chain(hops, spacing_m, **tables(*figures, **keys))


def _mixed():
    own = [(60, 4), (300, 120), (900, 40), (3600, 206), (120, 16), (600, 64)]
    nodes = [(600 * (1 + i // 2), 350 * (i % 2), {"period_s": s, "payload_bytes": b}) for i, (s, b) in enumerate(own)]
    return site([(0, 0), *nodes], **tables(600, frame={"max_latency_s": 900}))


def _urgent():
    return site([(0, 0), (700, 0), (1400, 0, {"max_latency_s": 240}), (700, 600), (1400, 700)], **tables(900))


SITES = {
    "a minute": lambda: _field(9, 450, 60),
    "five seconds, no region": lambda: _chain(3, 900, 5, 24, region="none"),
    "hourly, eight hops": lambda: _chain(8, 950, 3600),
    "blocks that span": lambda: _chain(3, 700, 100, 6, frame={"max_latency_s": 1500}),
    "longest readings": lambda: _chain(3, 700, 600, 206),
    "mixed readings": _mixed,
    "SF10": lambda: _chain(3, 1900, 1800, max_sf=10),
    "SF12": lambda: _chain(2, 2750, 3600, max_sf=12, region="eu869", max_power_dbm=14),
    "Pico": lambda: _field(6, 600, 300, 32, "pico"),
    "us915": lambda: _field(9, 800, 120, 20, region="us915", max_sf=9),
    "eu869": lambda: _field(9, 1300, 300, 20, region="eu869"),
    "spares": lambda: _field(9, 650, 120, 24, frame={"spare_links": 1}),
    "backups": lambda: _field(9, 650, 900, frame={"backup_parents": 1}),
    "hopping": lambda: _field(6, 700, 300, channels=[13, 6, 8]),
    "urgent": _urgent,
    "fading of 5 dB": lambda: _chain(3, 1000, 300, 30, channel={"fading_db": 5, "fade_margin_db": 5}),
    "crowded": lambda: _field(
        30, 700, 10, 16, region="none", max_power_dbm=14, frame={"length_s": 30, "max_latency_s": 60}
    ),
}
