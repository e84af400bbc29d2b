"""The cores and the memory that this process may use."""

import math
import sys
from collections.abc import Iterator
from contextlib import suppress
from itertools import product
from numbers import Integral
from pathlib import Path

import psutil
from dask.system import CPU_COUNT

from vdenoise.errors import ConfigError

MAX_WORKERS = 1024
_USABLE_SHARE = 0.9  # The system needs the rest.
_LOADED_BYTES = 200_000_000  # Our own code. What a host program holds beyond that, it may free.
_MEMORY_LIMITS = ("memory.max", "memory.high", "memory.limit_in_bytes")
_CPU_QUOTAS = (("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us"))
_OWN_CGROUPS, _CGROUP_ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def thread_count(workers: int | None) -> int:
    """Return `workers`, checked, or the number of cores that this process may use, container limits included."""
    if workers is None:
        return min([int(CPU_COUNT), *_cpu_quotas()])
    if isinstance(workers, bool) or not isinstance(workers, Integral) or not 1 <= workers <= MAX_WORKERS:
        raise ConfigError(f"workers must be a whole number from 1 to {MAX_WORKERS}, not {workers!r}")
    return int(workers)


def machine_memory() -> int:
    """Return the bytes that our processes may use, within a container's limits. `distributed` is too slow to load."""
    return min([psutil.virtual_memory().total, *_container_limits()])


def process_memory() -> int:
    """Return the bytes that this process may use."""
    return min([machine_memory(), *_address_limits()])


def spare_memory() -> int:
    """Return the most that a job can add to this process. Whatever other programs hold could be swapped out."""
    limit = min(process_memory(), int(_USABLE_SHARE * psutil.virtual_memory().total))
    return max(0, limit - min(psutil.Process().memory_info().rss, _LOADED_BYTES))


def _container_limits() -> Iterator[int]:
    for path in (group / name for group in _cgroups("memory") for name in _MEMORY_LIMITS):
        with suppress(OSError, ValueError):  # Absent, or "max".
            if (limit := int(path.read_text())) > 0:
                yield limit


def _cpu_quotas() -> Iterator[int]:
    """Yield the cores that each control group allows. Dask reads only the process's own, and not those above it."""
    for group, names in product(_cgroups("cpu"), _CPU_QUOTAS):
        with suppress(OSError, ValueError):  # Absent, or "max".
            quota, period = map(int, " ".join((group / name).read_text() for name in names).split())
            if quota > 0 and period > 0:
                yield math.ceil(quota / period)


def _address_limits() -> Iterator[int]:
    """Yield what `ulimit -v` and `-d` leave. They also count what is only mapped, such as libraries and stacks."""
    if sys.platform == "linux":  # No other system enforces them.
        process = psutil.Process()
        used = process.memory_info()
        for kind, counted in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                yield max(1, limit - max(0, counted - used.rss))


def _cgroups(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's control groups and of all above them, in both of Linux's layouts."""
    with suppress(OSError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own, mounts = Path(name.lstrip("/")), {controllers, controller if controllers else ""}
                yield from (_CGROUP_ROOT / mount / group for mount in mounts for group in (own, *own.parents))
