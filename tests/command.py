"""Runs the `motelife` command as a user would."""

import subprocess
import sys


def motelife(*arguments, cwd=None, timeout_s=120):
    command = [sys.executable, "-m", "motelife", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, cwd=cwd, timeout=timeout_s, check=False)


def assert_refused(result, status, *words):
    """One clear message that holds these words, the right exit status and no traceback."""
    assert result.returncode == status, result.stderr
    assert "Traceback" not in result.stderr
    for word in words:
        assert word in result.stderr, result.stderr
