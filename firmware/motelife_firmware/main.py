"""What a board runs at power-on. `motelife flash` installs this file last, and everything else in `motelife/`."""

import json
import sys

import micropython

if __name__ == "__main__":
    micropython.kbd_intr(-1)  # noise on the line must not stop the node; see Adapter.serial_read
    sys.path[:0] = ["motelife", "motelife/sensor"]
    nursery = [bytearray(480) for _ in range(16)]  # keeps the heap's start free of code; see garbage.py
    # For the queue: importing would leave no hole so large in a small heap. Without a size, a plan grows it.
    with open("motelife/settings.json") as file:
        settings = json.load(file)
    reserved = [bytearray(settings.get("queue_bytes", 2048))]
    settings.clear()  # a stale word on this script's stack would keep all its strings alive
    del file, settings
    from motelife_firmware.boards.start import build_node

    nursery.clear()
    node = build_node(reserved)
    del build_node
    node.run()
