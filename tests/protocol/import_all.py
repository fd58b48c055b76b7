"""Under MicroPython: imports the modules that the arguments name. The Unix port has little of the hardware's."""

import json
import sys


class Hardware:
    def __getattr__(self, name):
        return None


sys.modules["machine"] = sys.modules["stm"] = sys.modules["pyb"] = Hardware()
for module in sys.argv[1:]:
    __import__(module)
print(json.dumps([name for name in sys.modules if name.startswith("motelife_")]))
