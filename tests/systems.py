"""Where operating systems differ."""

import shlex
import sys

import pytest

IS_WINDOWS = sys.platform == "win32"

posix_only = pytest.mark.skipif(IS_WINDOWS, reason="needs POSIX signals, terminals, limits, names or a shell")
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's /proc, limits or names of any bytes")


def words_of(command):
    """Of a command that vdenoise printed for this system's shell."""
    return [word.strip('"') for word in shlex.split(command, posix=False)] if IS_WINDOWS else shlex.split(command)
