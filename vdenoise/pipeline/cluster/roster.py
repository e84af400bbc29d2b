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
    """The workers that are present. The call `joining` checks each new one, and gives it the job.

    A worker is unfit if it has other versions than the client, lacks a plug-in, or has too little memory. One that was
    there from the start stops the job, while that costs nothing. Any other is only left out.

    Attributes:
        present: Each worker's number of threads, by its address.
        usable: The workers that are fit and not paused.
        has_results: Whether any task has finished yet.
    """

    def __init__(self, client: Client, joining: RemoteCall, patience: float) -> None:
        self._client, self._joining, self._patience = client, joining, patience
        self.present: dict[str, int] = {}
        self.usable: set[str] = set()
        self.has_results = False
        self._first: set[str] = set()
        self._joined: set[str] = set()
        self._unfit: set[str] = set()
        self._deserted_since: float | None = None

    @property
    def fit(self) -> set[str]:
        return self.present.keys() - self._unfit

    def update(self, *without_job: str) -> None:
        """Ask the scheduler who is there. The workers `without_job` may have restarted under the same address."""
        try:  # `scheduler_info` would answer a failed call from a cache that lists no workers.
            found = self._client.sync(self._client.scheduler.identity, n_workers=-1)["workers"]
        except (AttributeError, TypeError):  # That call is not public.
            found = self._client.scheduler_info(n_workers=-1)["workers"]
        self.present = {address: facts["nthreads"] for address, facts in found.items()}
        self._first, self._unfit = self._first or set(found), self._unfit & found.keys()
        self._joined = (self._joined & found.keys()).difference(without_job)
        self._joined |= self.call(self._joining, self.fit - self._joined)
        self.usable = {address for address in self.fit if found[address].get("status", "running") == "running"}
        if self.usable:
            self._deserted_since = None

    def call(self, call: RemoteCall, addresses: Iterable[str]) -> set[str]:
        """Run a call on these workers, outside their tasks, and return those on which it succeeded."""
        if not (addresses := list(addresses)):
            return set()
        results = self._client.run(remote.call, *call.arguments, workers=addresses, on_error="return")
        for address, result in results.items():
            if isinstance(result, Exception) and not isinstance(result, OSError):  # That one may just be leaving.
                self._dismiss(address, result)
        return {address for address, result in results.items() if not isinstance(result, Exception)}

    def note_deserted(self) -> None:
        """Note that no worker is of use, and raise ClusterError once that has lasted too long."""
        if self._deserted_since is None:
            self._deserted_since = time.monotonic()
            _log.info("waiting up to %g s for a worker", self._patience)
        if time.monotonic() - self._deserted_since >= self._patience:
            address, state = self._client.scheduler.address, "only paused or unfit" if self.present else "no"
            raise ClusterError(
                f"the cluster at {address} has {state} workers after {self._patience:g} s; "
                f"start one with 'dask worker {address}'"
            )

    def _dismiss(self, address: str, error: Exception) -> None:
        self._unfit.add(address)
        # Without our version of vdenoise, a worker cannot say what it lacks. Python's own function can.
        version = self._client.run(resolve_name, "vdenoise:__version__", workers=[address], on_error="return")[address]
        difference = remote.mismatch({"vdenoise": version if isinstance(version, str) else None}, remote.environment())
        if address in self._first and not self.has_results:
            raise ClusterError(f"worker {address} {difference or error}")
        _log.warning("not using worker %s: it %s", address, difference or error)
