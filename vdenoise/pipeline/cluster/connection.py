"""Reaching a Dask cluster, or starting one on this machine."""

import json
import logging
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from multiprocessing import resource_tracker
from pathlib import Path

import dask
from distributed import Client, LocalCluster

from vdenoise.errors import ClusterError, ConfigError
from vdenoise.pipeline.runtime.machine import machine_memory, thread_count
from vdenoise.pipeline.runtime.threads import Threads

_CONNECT_SECONDS = 8
_LOOPBACK = "127.0.0.1"


@contextmanager
def connected(address: str) -> Iterator[Client]:
    """Connect to a running scheduler. Dask's own configuration supplies the TLS settings."""
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, RuntimeError, TypeError, ValueError) as error:
        cause = " ".join(str(error.__cause__ or error).split()).rpartition(">: ")[2] or "no answer"
        raise ClusterError(
            f"cannot reach the scheduler at {address} ({cause}); check the address, that 'dask scheduler' "
            "runs there, and any TLS settings"
        ) from None
    with client:
        yield client


def scheduler_address(file: Path) -> str:
    """Read the address in a scheduler file. Dask itself would wait for a missing one for ever."""
    try:
        return str(json.loads(file.read_bytes())["address"])
    except OSError as error:
        raise ClusterError(f"{file}: cannot read the scheduler file: {error.strerror}") from None
    except (ValueError, KeyError, TypeError):
        raise ClusterError(f"{file}: not a file from 'dask scheduler --scheduler-file'") from None


@contextmanager
def local_cluster(processes: int, threads: int | None, memory: int | None) -> Iterator[Client]:
    """Start worker processes that share this machine's cores and `memory`, and listen on loopback only."""
    share = (memory or machine_memory()) // processes
    if share < 300e6:
        raise ConfigError(f"{processes} worker processes would have {share / 1e6:.0f} MB each; start fewer")
    # A segment's memory is not Dask's to spill, and a worker paused for it would never go on.
    hands_off = {f"distributed.worker.memory.{action}": False for action in ("target", "spill", "pause")}
    start = partial(
        LocalCluster,
        n_workers=processes,
        threads_per_worker=thread_count(threads) if threads else max(1, thread_count(None) // processes),
        memory_limit=share,
        host=_LOOPBACK,
        dashboard_address=f"{_LOOPBACK}:0",
        worker_dashboard_address=None,
        silence_logs=logging.CRITICAL,
    )
    with (
        dask.config.set(hands_off),
        Threads(1) as starter,
        starter.submit(_shielded, start).result() as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        logging.getLogger("vdenoise").info("dashboard: %s", cluster.dashboard_link)
        yield client


def _shielded(start: Callable[[], LocalCluster]) -> LocalCluster:
    """Start workers from a thread that blocks Ctrl-C, so that they leave it to us. A terminal sends it to them too."""
    if hasattr(signal, "pthread_sigmask"):
        sys.warnoptions.append("ignore:resource_tracker")  # It frees what a prompt exit leaves, but would complain.
        resource_tracker.ensure_running()  # First, since starting it unblocks the signal.
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    return start()
