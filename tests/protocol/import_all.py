"""Under MicroPython: imports the modules that the arguments name. The Unix port has little of the hardware's."""

import json
import sys


class Hardware:
    def __getattr__(self, name):
        return None


sys.modules["machine"] = sys.modules["stm"] = sys.modules["pyb"] = Hardware()
for module in sys.argv[1:]:
    if ".fitted" in module:  # `flash` puts a driver or a store in its place
        driver = module.replace("fitted", "at86rf215" if ".radios." in module else "fat")
        __import__(module)
        __import__(driver)
        sys.modules[module] = sys.modules[driver]
for module in sys.argv[1:]:
    __import__(module)
print(json.dumps([name for name in sys.modules if name.startswith("motelife_")]))
