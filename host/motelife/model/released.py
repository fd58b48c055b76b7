"""The defaults of released versions, which stored plans rely on. Add to these tables, but never change an entry."""

from typing import Any

from motelife.model.radios.table import DEFAULT_RADIO

_BOARD_1 = {
    "clock_ppm": 30.0,
    "clock_wander_ppm_per_hour": 2.0,
    "wake_us": 1000.0,
    "wake_jitter_us": 500.0,
    "spi_call_us": 100.0,
    "spi_byte_us": 2.0,
    "reading_us": 150.0,
    "hash_byte_us": 1.0,
    "collect_us": 1000.0,
    "serial_bytes_per_s": 11_520.0,
    "queue_bytes": 18_000,
    "battery_full_mv": 3600,
    "battery_empty_mv": 3000,
}

# By cost model and board: the figures that a plan holds where its scenario was silent.
BOARD_DEFAULTS: dict[int, dict[str, dict[str, float]]] = {
    1: {
        "pico": _BOARD_1
        | {
            "awake_ma": 21.0,
            "sleep_ma": 1.3,
            "clock_step_us": 1.0,
            "awake_clock_ppm": 0.0,
            "ticks_stop_in_sleep": False,
            "deaf_in_sleep": False,
            "longest_sleep_s": 7.5,
        },
        "nucleo-l476rg": _BOARD_1
        | {
            "awake_ma": 10.0,
            "sleep_ma": 0.01,
            "clock_step_us": 122.0703125,
            "awake_clock_ppm": 2500.0,
            "ticks_stop_in_sleep": True,
            "deaf_in_sleep": True,
            "longest_sleep_s": 28.0,
        },
    }
}

_PLAN_1 = {"format": 1, "objective": "lifetime", "upper_bound": None, "advice": []}
_SCENARIO_1 = {"format": 1, "links": None}

# By radio: the values that the id of a format-1 plan leaves out. A table that holds nothing else is left out too.
FORMAT_1_DEFAULTS: dict[str, dict[str, Any]] = {
    DEFAULT_RADIO: _PLAN_1
    | {
        "scenario": _SCENARIO_1
        | {
            "radio": {
                "band": 863,
                "channel": 13,
                "max_power_dbm": 11.5,
                "duty_cycle": 1.0,
                "idle_ma": 3.0,
                "rx_ma": 28.0,
                "tx_ma": [34.0, 38.0, 45.0, 56.0],
                "amplifier_factor": 4.0,
            },
            "defaults": {
                "sample_ms": 0.0,
                "sample_ma": 0.0,
                "usable_fraction": 1.0,
                "charge_left": 1.0,
                "self_discharge_per_year": 0.0,
            },
            "channel": {
                "path_loss_exponent": None,
                "loss_at_1m_db": None,
                "measured": None,
                "measured_tx_dbm": None,
                "fading_db": 2.0,
            },
            "frame": {"max_latency_s": None, "length_s": None, "spare_links": 0},
            "board": _BOARD_1,
        }
    },
    "ideal": _PLAN_1
    | {
        "slot_shares": None,
        "energy_prices": {},
        "flow_prices": {},
        "tdma_bound": None,
        "history": [],
        "scenario": _SCENARIO_1
        | {
            "radio": {
                "max_power": None,
                "ber": None,
                "amplifier_overhead": 0.0,
                "tx_circuit_power": 0.0,
                "rx_circuit_power": 0.0,
            },
            "channel": {"link_range_m": None},
        },
    },
}
