"""One line, and no traceback, for what can end the command even while it is still being imported.

The package imports this first. It does nothing in a program that only uses vdenoise as a library.
"""

import os
import sys
from types import TracebackType

# Libraries that find no room fail in every way, and the largest of them maps about this much at once.
_LARGEST_MAPPING = 300_000_000


def _is_the_command() -> bool:
    program = sys.orig_argv[-len(sys.argv) :][:1]  # The script, or the module after -m.
    return any(os.path.basename(word) in ("vdenoise", "vdenoise.exe") for word in program)  # noqa: PTH119


def exhausted_limit() -> str:
    """Describe the `ulimit` on memory that this process has nearly reached, or return no text."""
    if sys.platform != "linux":  # No other system enforces them.
        return ""
    with open("/proc/self/limits") as limits, open("/proc/self/status") as status:  # noqa: PTH123
        facts = limits.read() + status.read()
    for flag, name, counter in (("-v", "Max address space", "VmPeak:"), ("-d", "Max data size", "VmData:")):
        limit, used = (facts.partition(key)[2].split(None, 1)[:1] for key in (name, counter))
        if limit and used and limit[0].isdigit() and int(limit[0]) - 1024 * int(used[0]) < _LARGEST_MAPPING:
            return f"`ulimit {flag}` allows {int(limit[0]) // 10**6} MB, and even a small clip needs about 1000"
    return ""


def _report(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
    if isinstance(error, KeyboardInterrupt):
        line, status = "stopped", 130
    elif limit := exhausted_limit():
        line, status = f"out of memory: {limit}", 1
    else:
        return sys.__excepthook__(kind, error, trace)
    os.write(2, f"vdenoise: {line}\n".encode())
    os._exit(status)


if _is_the_command():
    sys.excepthook = _report
