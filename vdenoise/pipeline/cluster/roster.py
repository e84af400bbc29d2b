"""Keeping track of which of a cluster's workers can do a job."""

import logging
import time
from collections.abc import Iterable
from pkgutil import resolve_name

from distributed import Client

from vdenoise.errors import ClusterError
from vdenoise.pipeline.cluster import remote
from vdenoise.pipeline.cluster.remote import RemoteCall

_log = logging.getLogger("vdenoise")


class Roster:
    """The workers that are present. Each new one is checked, and given the job, by the call `joining`.

    Attributes:
        threads: Each worker's threads, by its address.
        usable: The workers that are fit and not paused.
        is_strict: Whether an unfit worker stops the job. At the start that costs nothing; later it is only left out.
    """

    def __init__(self, client: Client, joining: RemoteCall, patience: float) -> None:
        self._client, self._joining, self._patience = client, joining, patience
        self.threads: dict[str, int] = {}
        self.usable: set[str] = set()
        self.is_strict = True
        self._founders: set[str] = set()
        self._unfit: set[str] = set()
        self._deserted_since: float | None = None

    @property
    def fit(self) -> set[str]:
        return self.threads.keys() - self._unfit

    def update(self, *without_job: str) -> None:
        """Ask the scheduler who is there. The workers `without_job` may have restarted under the same address."""
        try:  # `scheduler_info` would answer a failed call from a cache that lists no workers.
            present = self._client.sync(self._client.scheduler.identity, n_workers=-1)["workers"]
        except (AttributeError, TypeError):  # That call is not public.
            present = self._client.scheduler_info(n_workers=-1)["workers"]
        new = present.keys() - (self.threads.keys() - set(without_job)) - self._unfit
        self._founders, self._unfit = self._founders or set(present), self._unfit & present.keys()
        self.threads = {address: facts["nthreads"] for address, facts in present.items()}
        self.usable = {one for one, facts in present.items() if facts.get("status", "running") == "running"}
        self.call(self._joining, new)
        self.usable -= self._unfit
        if self.usable:
            self._deserted_since = None

    def call(self, call: RemoteCall, addresses: Iterable[str]) -> None:
        """Run a call on these workers, outside their tasks. Those on which it fails are dismissed."""
        if addresses := list(addresses):
            results = self._client.run(remote.call, *call.arguments, workers=addresses, on_error="return")
            for address, result in results.items():
                if isinstance(result, Exception):
                    self._dismiss(address, result)

    def _dismiss(self, address: str, error: Exception) -> None:
        self._unfit.add(address)
        if isinstance(error, OSError):  # It has just left.
            return
        # Without our version of vdenoise, a worker cannot say what it lacks. Python's own function can.
        (version,) = self._client.run(
            resolve_name, "vdenoise:__version__", workers=[address], on_error="return"
        ).values()
        difference = remote.mismatch({"vdenoise": version if isinstance(version, str) else None}, remote.environment())
        if self.is_strict and address in self._founders:
            raise ClusterError(f"worker {address} {difference or error}")
        _log.warning("not using worker %s: it %s", address, difference or error)

    def check_patience(self) -> None:
        """Note that no worker is of use, and raise ClusterError once that has lasted too long."""
        if self._deserted_since is None:
            self._deserted_since = time.monotonic()
            _log.info("waiting up to %g s for a worker", self._patience)
        if time.monotonic() - self._deserted_since >= self._patience:
            address, state = self._client.scheduler.address, "only paused or unfit" if self.threads else "no"
            raise ClusterError(
                f"the cluster at {address} has {state} workers after {self._patience:g} s; "
                f"start one with 'dask worker {address}'"
            )
