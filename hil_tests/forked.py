"""Runs a `motelife` command in a process of its own, forked from one that has already done the slow imports.

Those imports take up to 0.8 s, which is most of what a command costs against emulated nodes.
"""

import multiprocessing
import os
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(
    [__name__, "motelife.cli", "motelife.fleet.deploy.switch", "motelife.planning.real.check"]
)


def run_command(arguments, cwd, environment, timeout_s):
    """Like `subprocess.run` of `python -m motelife`, with its output captured as text."""
    with tempfile.TemporaryDirectory() as folder:
        outputs = Path(folder, "stdout"), Path(folder, "stderr")
        child = _CONTEXT.Process(target=_become_command, args=(arguments, cwd, environment, outputs))
        child.start()
        try:
            child.join(timeout_s)
            if child.exitcode is None:
                raise subprocess.TimeoutExpired(arguments, timeout_s)
        finally:
            child.kill()
            child.join()
        return subprocess.CompletedProcess(arguments, child.exitcode, *(path.read_text() for path in outputs))


def _become_command(arguments, cwd, environment, outputs):
    for descriptor, path in enumerate(outputs, start=1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT), descriptor)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv = ["motelife", *arguments]
    runpy.run_module("motelife", run_name="__main__")
