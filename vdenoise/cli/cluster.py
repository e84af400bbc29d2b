"""The Dask cluster that the options of `vdenoise run` name."""

from __future__ import annotations

import logging
import warnings
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from vdenoise.errors import ConfigError

if TYPE_CHECKING:
    from distributed import Client

    from vdenoise.pipeline.segments.resources import Resources


@dataclass(frozen=True)
class ClusterChoice:
    address: str | None
    file: Path | None
    processes: int | None

    def __post_init__(self) -> None:
        if sum(choice is not None for choice in (self.address, self.file, self.processes)) > 1:
            raise ConfigError("give only one of --scheduler, --scheduler-file and --local-cluster")

    def connect(self, resources: Resources) -> AbstractContextManager[Client | None]:
        if (self.address, self.file, self.processes) == (None, None, None):
            return nullcontext()
        from vdenoise.pipeline.cluster.connection import connected, local_cluster, scheduler_address

        # Whatever matters in Dask's own reports comes back as one of our errors.
        for name in ("distributed", "distributed.client", "tornado", "tornado.application", "asyncio"):
            logging.getLogger(name).setLevel(logging.CRITICAL + 1)
        warnings.filterwarnings("ignore", module="distributed")
        if self.processes is not None:
            return local_cluster(self.processes, resources.workers, resources.memory)
        return connected(scheduler_address(self.file) if self.file else str(self.address))
