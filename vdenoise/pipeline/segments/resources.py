"""The threads, memory, disk and cluster that a job may use."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from vdenoise.errors import ConfigError
from vdenoise.pipeline.clip.clip import Clip
from vdenoise.pipeline.clip.memory import ThreadBudget, fitting_budget
from vdenoise.pipeline.config.chain import Chain
from vdenoise.pipeline.runtime.machine import thread_count

if TYPE_CHECKING:
    from distributed import Client


@dataclass(frozen=True)
class Resources:
    """The resources that a job may use. None of it changes the result.

    Attributes:
        workers: Threads; on a cluster, the most that each worker uses.
        memory: A cap in bytes; on a cluster, for each worker.
        wait: How many seconds to wait while a cluster has no worker.
    """

    workers: int | None = None
    memory: int | None = None
    work_dir: Path | None = None
    client: Client | None = None
    wait: float = 20.0

    def __post_init__(self) -> None:
        thread_count(self.workers)
        if not (isinstance(self.wait, int | float) and self.wait >= 0):
            raise ConfigError(f"wait must be a number of seconds, not {self.wait!r}")

    def budget(self, clip: Clip, chain: Chain) -> ThreadBudget:
        """Return the threads for a run on this machine."""
        segments = None if clip.piped else len(list(clip.segments(chain)))
        threads = thread_count(self.workers)
        return fitting_budget(clip.footprint(chain), threads, segments, self.memory, chosen=self.workers is not None)
