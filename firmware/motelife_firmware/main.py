"""What a board runs at power-on. `motelife flash` installs this file last, and everything else in `motelife/`."""

import json
import sys

import micropython

if __name__ == "__main__":
    micropython.kbd_intr(-1)  # noise on the line must not stop the node; see Adapter.serial_read
    sys.path[:0] = ["motelife", "motelife/sensor"]
    # Grow the table of modules now, with throwaway keys. Later it would land in the middle of the free heap.
    sys.modules.update(dict.fromkeys(range(13)))  # type: ignore[arg-type]
    for spare in range(13):
        del sys.modules[spare]  # type: ignore[arg-type]
    del spare
    # The heap's start is kept free of code; see boards/layout.py. In pieces, as a stale pointer may keep one alive.
    room = [bytearray(480) for _ in range(16)]
    nursery = [bytearray(480) for _ in range(16)]
    # For the queue: importing would leave no hole so large in a small heap. Without a size, a plan grows it.
    with open("motelife/settings.json") as file:
        settings = json.load(file)
    reserved = [bytearray(settings.get("queue_bytes", 2048))]
    settings.clear()  # a stale word on this script's stack would keep all its strings alive
    del file, settings
    from motelife_firmware.boards.layout import boot

    node = boot(room, nursery, reserved)
    del boot, room, nursery, reserved
    node.run()
