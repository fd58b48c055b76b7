"""The heap that importing the Nucleo's firmware takes with a board's 32-bit words, in MicroPython's WebAssembly build.

Usage: npm install --prefix FOLDER @micropython/micropython-webassembly-pyscript
       python benchmarks/micropython_imports.py FOLDER
"""

import json
import subprocess
import sys
from pathlib import Path

from motelife.fleet.image import FOLDER, firmware_files

STEPS = {
    "boards.start": "The core",
    "boards.nucleo": "and the adapter",
    "steering": "and steering, for plans with spare links",
    "commissioning": "and commissioning, for surveys",
}
PREPARE = f"""
import binascii, gc, hashlib, json, os, struct, sys
class Hardware:
    def __getattr__(self, name):
        return None
for name in ("machine", "stm", "select", "time"):
    sys.modules[name] = Hardware()
sys.path.insert(0, "/{FOLDER}")
"""
# This build collects only between calls from JavaScript.
DRIVER = """
import {readFileSync} from "fs";
import {loadMicroPython} from "@micropython/micropython-webassembly-pyscript/micropython.mjs";
const {files, steps} = JSON.parse(readFileSync(0, "utf8"));
const python = await loadMicroPython({heapsize: 1 << 22});
for (const [path, hex] of Object.entries(files)) {
    python.FS.mkdirTree(path.slice(0, path.lastIndexOf("/")));
    python.FS.writeFile(path, Buffer.from(hex, "hex"));
}
for (const step of steps) for (const code of [step, "gc.collect()", "print(gc.mem_alloc())"]) python.runPython(code);
"""


def main(folder: Path) -> None:
    files = {f"/{path}": data.hex() for path, data in firmware_files("nucleo-l476rg").items() if "/" in path}
    job = json.dumps({"files": files, "steps": [PREPARE, *(f"import motelife_firmware.{name}" for name in STEPS)]})
    command = ["node", "--input-type=module", "--eval", DRIVER]
    output = subprocess.run(command, input=job, cwd=folder, stdout=subprocess.PIPE, text=True, timeout=120, check=True)
    before, *after = map(int, output.stdout.split())
    print("| Imported | Heap, bytes |\n|---|---|")
    for label, used in zip(STEPS.values(), after, strict=True):
        print(f"| {label} | {used - before:,} |")


if __name__ == "__main__":
    main(Path(sys.argv[1])) if len(sys.argv) == 2 else sys.exit(__doc__)
