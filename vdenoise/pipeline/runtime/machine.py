"""The cores and the memory that this process may use."""

from collections.abc import Iterator
from contextlib import suppress
from numbers import Integral
from pathlib import Path

import psutil
from dask.system import CPU_COUNT

from vdenoise.errors import ConfigError

MAX_WORKERS = 1024
_OWN_CGROUPS, _CGROUP_ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def thread_count(workers: int | None) -> int:
    """`workers`, checked, or the cores that this process may use, container limits included."""
    if workers is None:
        return int(CPU_COUNT)
    if isinstance(workers, bool) or not isinstance(workers, Integral) or not 1 <= workers <= MAX_WORKERS:
        raise ConfigError(f"workers must be a whole number from 1 to {MAX_WORKERS}, not {workers!r}")
    return int(workers)


def machine_memory() -> int:
    """Bytes that this process may use, container limits included. Asking `distributed` would slow every start."""
    limits = [psutil.virtual_memory().total]
    for path in _cgroup_limit_files():
        with suppress(OSError, ValueError):  # Absent, or "max".
            limits.append(int(path.read_text()))
    return min(limit for limit in limits if limit > 0)


def _cgroup_limit_files() -> Iterator[Path]:
    """Those of this process's control groups and of all above them, in both of Linux's layouts."""
    with suppress(OSError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            for group in (own := Path(name.lstrip("/")), *own.parents):
                if not controllers:
                    yield from (_CGROUP_ROOT / group / file for file in ("memory.max", "memory.high"))
                elif "memory" in controllers.split(","):
                    yield _CGROUP_ROOT / "memory" / group / "memory.limit_in_bytes"
