"""What a job asks of the scheduler, and how it shows the work that is waiting."""

import uuid
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

import dask
from distributed import Client, Future

from vdenoise.errors import ClusterError

_MOST_STAND_INS = 5000
_DIRECT_SECONDS = 2.0
_LEAVING = ("closing", "closing_gracefully")


class SchedulerLink:
    """`advice` ends the message when the connection is lost."""

    def __init__(self, client: Client, advice: str) -> None:
        self._client, self._advice = client, advice
        self._stand_ins: list[Future] = []
        self._reaches_workers = client.direct_to_workers is not False

    def workers(self) -> dict[str, dict[str, Any]]:
        with self.connection():
            try:  # `scheduler_info` would answer a failed call from a cache that lists no workers.
                facts = self._client.sync(self._client.scheduler.identity, n_workers=-1)
            except (AttributeError, TypeError):  # That call is not public.
                facts = self._client.scheduler_info(n_workers=-1)
        return dict(facts["workers"])

    def has_retired(self, address: str) -> bool:
        """Whether a worker that is gone left in good order: scaled down, at the end of its lifetime, or told to."""
        with self.connection():
            events = [event for _, event in self._client.get_events(address) if isinstance(event, dict)]
        arrival = max((at for at, event in enumerate(events) if event.get("action") == "add-worker"), default=0)
        return any(event.get("expected") or event.get("status") in _LEAVING for event in events[arrival:])

    def submit(self, address: str, name: str, task: tuple[Any, ...]) -> Future:
        """Run it on that worker and no other."""
        # Compressed frames are large by nature. Scattering them instead would lose them with a worker.
        with self.connection(), dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}):
            future: Future = self._client.submit(*task, key=_key(name), workers=[address])
        return future

    def fetch(self, future: Future, seconds: float) -> Any:
        """A result, from the worker itself if it can be reached: the scheduler would have to relay the whole film."""

        async def gather() -> Any:
            return await self._client.gather(future, direct=self._reaches_workers, asynchronous=True)

        return self._client.sync(gather, callback_timeout=seconds)

    def fetch_small(self, future: Future, seconds: float) -> Any:
        """One that should come at once. If it does not, a firewall or a tunnel hides the workers."""
        if self._reaches_workers:
            with suppress(TimeoutError):
                return self.fetch(future, _DIRECT_SECONDS)
            self._reaches_workers = False
        return self.fetch(future, seconds)

    def show_demand(self, name: str, count: int) -> None:
        """Keep `count` tasks waiting that no worker can take. An adaptive cluster grows for them.

        The scheduler expects them to take as long as the real tasks of that name have.
        """
        count = min(count, _MOST_STAND_INS)
        kept = [future for future in self._stand_ins if not future.done()][:count]  # A scheduler may time them out.
        if len(kept) < len(self._stand_ins):
            for future in set(self._stand_ins).difference(kept):
                future.release()
        self._stand_ins = kept
        if keys := [_key(name) for _ in range(count - len(kept))]:
            with self.connection():
                kept += self._client.map(int, range(len(keys)), key=keys, resources={"vdenoise-stand-in": 1})

    @contextmanager
    def connection(self) -> Iterator[None]:
        try:
            yield
        except (OSError, CancelledError) as error:
            raise self.lost() from error

    def check(self) -> None:
        if self._client.status != "running":
            raise self.lost()

    def lost(self) -> ClusterError:
        return ClusterError(f"lost the connection to the scheduler{self._advice}")


def _key(name: str) -> str:
    return f"vdenoise_{name}-{uuid.uuid4().hex}"
