import logging
import subprocess
import sys

import pytest

from motelife.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    """Like `command.motelife` in `tmp_path`, but in this process, which saves its imports."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(logging.getLogger("motelife"), "handlers", [])

    def run_command(*arguments):
        monkeypatch.setattr(sys, "argv", ["motelife", *map(str, arguments)])
        capfd.readouterr()
        with pytest.raises(SystemExit) as ending:
            main()
        return subprocess.CompletedProcess(sys.argv, ending.value.code or 0, *capfd.readouterr())

    return run_command
