"""Runs and times whole `motelife` commands."""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Run:
    status: int
    output: str
    errors: str
    wall_s: float
    cpu_s: float
    peak_mb: float

    def json(self) -> Any:
        if self.status:
            sys.exit(f"The command failed: {self.errors}")
        return json.loads(self.output)


def motelife(*arguments: object, checkout: Path | None = None) -> Run:
    """`checkout` is a folder with another version's source, to run instead of the installed one."""
    folders = [str(checkout / package) for package in ("host", "firmware", "protocol")] if checkout else []
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(folders)} if checkout else None
    command = [sys.executable, "-m", "motelife", *map(str, arguments)]
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        started_s = time.perf_counter()
        child = subprocess.Popen(command, stdout=output, stderr=errors, env=environment)
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode, wall_s = os.waitstatus_to_exitcode(status), time.perf_counter() - started_s
        output.seek(0)
        errors.seek(0)
        peak_mb = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
        return Run(child.returncode, output.read(), errors.read(), wall_s, usage.ru_utime + usage.ru_stime, peak_mb)
