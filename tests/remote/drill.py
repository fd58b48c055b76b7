"""Updates 20 nodes of a running network, and measures it from outside. A test and a benchmark share it."""

import sqlite3
from contextlib import closing
from typing import NamedTuple

from motelife.fleet.flashing.code_image import image_of
from motelife.fleet.remote.forecast import Forecast
from tests.remote.bench import bench_of, returning
from tests.spectrum.test_on_the_air import watched, worst_hour_s

_NODES = 20
_IMAGE_BYTES = 4096
_BASELINE_SLOTFRAMES = 40


class Found(NamedTuple):
    image_bytes: int
    updated: int  # the nodes whose last reading came from the new code
    forecast: Forecast
    took_s: float
    charge_mah: float  # the most that a node drew beyond its rate before the update
    worst_hour_share: float  # of any transmitter
    duty_limit: float
    missing: int  # readings
    latest_slotframes: float  # the greatest age of a reading at the sink


def update_many(plan, folder, loss):
    scenario = plan.scenario
    size = int(scenario.column("payload_bytes").min())
    names = [name for name in scenario.ids if name != scenario.sink][:_NODES]
    with bench_of(plan, folder, flashed=returning(bytes(size))) as bench:
        site, new = bench.site, b"\xff" * size
        sensor = bench.compiled(returning(new, _IMAGE_BYTES - len(image_of(bench.compiled(returning(new))))))
        site.medium.loss, sent = loss, watched(site)

        def drawn_mas():
            return {name: sum(board.drawn_nc().values()) / 1e6 for name, board in site.boards.items()}

        def rates_ma(work):
            before_mas, from_s = drawn_mas(), site.now_s
            work()
            took_s = site.now_s - from_s
            return {name: (mas - before_mas[name]) / took_s for name, mas in drawn_mas().items()}, took_s

        bench.log.watch(_BASELINE_SLOTFRAMES * plan.frame_s)
        usual_ma, _ = rates_ma(lambda: bench.log.watch(_BASELINE_SLOTFRAMES * plan.frame_s))
        updating_ma, took_s = rates_ma(lambda: bench.update(sensor, *names))
        with bench.gateway() as gateway, closing(sqlite3.connect(gateway.journal.path)) as journal:
            [(latest_s,)] = journal.execute("SELECT max(age_s) FROM records WHERE NOT is_report")
        taken = {name: len(site.boards[name].sensor.lives[-1].taken_us) for name in scenario.ids}
        bench.log.watch(5 * plan.frame_s)
        numbers = bench.log.numbers()
        last = {each["node"]: each["payload"] for each in sorted(bench.log.readings, key=lambda each: each["seq"])}
        return Found(
            image_bytes=len(image_of(sensor)),
            updated=sum(last[name] == new.hex() for name in names),
            forecast=bench.forecast,
            took_s=took_s,
            charge_mah=max(updating_ma[name] - usual_ma[name] for name in last) * took_s / 3600,
            worst_hour_share=max(worst_hour_s(sent, index) for index in range(len(site.boards))) / 3600,
            duty_limit=scenario.radio.duty_limit,
            missing=sum(len(set(range(count)) - set(numbers[name, 1])) for name, count in taken.items()),
            latest_slotframes=latest_s / plan.frame_s,
        )
