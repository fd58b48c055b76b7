"""Formats a processor's flash and writes files to it, with the guest's own file system and in no emulated time."""

from collections.abc import Mapping
from pathlib import PurePosixPath

from motelife.emulator.runtimes.cortex_m.calls import Call
from motelife.emulator.runtimes.cortex_m.processor import Processor
from motelife.errors import MotelifeError

_HEAP_BYTES = 0x1_0000
_DATA_OFFSET = 0x2_0000  # from the heap's start, and so beyond its end
_MOST_DATA_BYTES = 0x10_0000
_MOST_INSTRUCTIONS = 2_000_000_000
_PROGRAM = """
import os, uctypes
for folder in {folders!r}:
    os.mkdir(folder)
for path, address, size in {places!r}:
    with open(path, "wb") as file:
        file.write(uctypes.bytearray_at(address, size))
"""


def install(processor: Processor, files: Mapping[str, bytes]) -> None:
    data = b"".join(files.values())
    if len(data) > _MOST_DATA_BYTES:
        raise MotelifeError(f"Files of {len(data):,} bytes are too large for an emulated board.")
    start = address = processor.addresses["heap_start"] + _DATA_OFFSET
    places = []
    for path, contents in files.items():
        places.append((path, address, len(contents)))
        address += len(contents)
    folders = sorted({str(folder) for path in files for folder in PurePosixPath(path).parents} - {"."})
    processor.reset(_HEAP_BYTES, _PROGRAM.format(folders=folders, places=places).encode())
    processor.view(start, len(data))[:] = data
    output = b""
    while processor.run(0, _MOST_INSTRUCTIONS):
        call, a, b, c = processor.state.arguments
        if call == Call.RETURN:
            processor.state.instructions = processor.state.most_live_bytes = 0
            return
        if call == Call.PANIC:
            break
        if call == Call.FLASH_ERASE:
            processor.erase_flash(a, b)
        elif call == Call.FLASH_PROGRAM:
            processor.program_flash(a, b, c)
        elif call == Call.CONSOLE_WRITE:
            output += processor.view(a, b)
    raise MotelifeError(f"The files cannot be written to an emulated board:\n{output.decode(errors='replace')}")
