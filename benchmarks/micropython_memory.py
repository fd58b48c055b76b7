"""The size of the firmware, and the heap that the sink and the busiest relay use on the Nucleo, hour by hour.

Usage: python benchmarks/micropython_memory.py DATA_FOLDER [HOURS]

Those two nodes run under MicroPython and the rest under CPython. Their heap is read after a collection at every wait
in a few frames of each hour, and counts all that is live beyond the imports at boot, modules loaded later included. The
64-bit Unix port has words and blocks twice a board's size, so its figures are upper bounds.
"""

import sys
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import sites

from motelife.emulator.micropython.runtime import Runtime
from motelife.emulator.real.emulate import Trial
from motelife.emulator.real.site import Site
from motelife.fleet.image import firmware_files
from motelife.model.real_plan import RealPlan
from motelife.planning import make_plan

MODEL = "nucleo-l476rg"
MOST_CODE_BYTES = 45_000
MOST_HEAP_BYTES = 32_000
MOST_GROWTH_BYTES = 512  # what waits in a mailbox or a serial buffer varies by about this much
WATCHED_FRAMES = 3
ON_DEMAND = ("selftest.mpy", "renewal.mpy", "commissioning.mpy")


def hourly_peaks(data_folder: Path, hours: int, name: str) -> dict[str, list[int]]:
    """The first peak is of receiving the schedule and finding the network."""
    plan = make_plan(sites.load(name, data_folder, [f"board.model={MODEL}"]))
    assert isinstance(plan, RealPlan)
    load: defaultdict[str, float] = defaultdict(float)
    for sent in plan.transmissions:
        load[sent.tx] += sent.packets
    roles = {plan.scenario.sink: "sink", max(load, key=load.__getitem__): "busiest relay"}
    runtime = Runtime(roles)
    heaps = runtime.heaps
    peaks: dict[str, list[int]] = {node: [] for node in roles}
    with Site(plan.scenario, on_bench=True, runtimes=dict.fromkeys(roles, runtime)) as site:
        trial = Trial(site, plan)
        for hour in range(hours + 1):
            if hour:
                site.run_until(trial.start_s + 3600 * hour - WATCHED_FRAMES * plan.frame_s)
                for heap in heaps.values():
                    heap.peak, heap.is_watched = 0, True
                site.run_until(trial.start_s + 3600 * hour)
            for node, heap in heaps.items():
                peaks[node].append(heap.peak - heap.imported)
                heap.is_watched = False
        assert all(site.boards[node].watchdog_resets == 0 for node in roles)
    return {f"{name}, {role} ({node})": peaks[node] for node, role in roles.items()}


def main(data_folder: Path, hours: int) -> bool:
    files = firmware_files(MODEL)
    code_bytes = sum(
        len(data) for path, data in files.items() if path.endswith(".mpy") and not path.endswith(ON_DEMAND)
    )
    print(f".mpy files of a running node, with steering: {code_bytes:,} bytes", flush=True)
    holds = code_bytes <= MOST_CODE_BYTES
    print(f"\n| Peak bytes beyond the imports | Joining | First {hours // 2} h | Last {hours - hours // 2} h |")
    print("|---|---|---|---|")
    with ProcessPoolExecutor() as pool:
        for rows in pool.map(partial(hourly_peaks, data_folder, hours), ("intel", "grenoble")):
            for node, (joining, *running) in rows.items():
                early, late = max(running[: hours // 2]), max(running[hours // 2 :])
                print(f"| {node} | {joining:,} | {early:,} | {late:,} |", flush=True)
                holds &= max(joining, *running) <= MOST_HEAP_BYTES and late - early <= MOST_GROWTH_BYTES
    return holds


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3) or (hours := int(sys.argv[2]) if len(sys.argv) == 3 else 24) < 2:
        sys.exit(__doc__)
    sys.exit(0 if main(Path(sys.argv[1]), hours) else "Memory is outside its target.")
