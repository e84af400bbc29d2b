"""The room that jobs need on their disks, and the words for when it is lacking."""

from __future__ import annotations

import errno
import shutil
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from vdenoise.paths import nearest_folder
from vdenoise.pipeline.engine.progress import file_size


@dataclass(frozen=True)
class DiskNeed:
    """The bytes that a job adds to two folders. Its work is removed only once the output is whole."""

    output: float
    output_folder: Path
    work: float
    work_folder: Path

    def __str__(self) -> str:
        free = [file_size(_free(folder), 2) for folder in (self.output_folder, self.work_folder)]
        is_apart = _disk(self.output_folder) != _disk(self.work_folder)
        where = f"{free[0]} and {free[1]} are free" if is_apart else f"{free[0]} is free"
        return f"about {file_size(self.output, 2)} for the output and {file_size(self.work, 2)} of work; {where}"


def shortfalls(needs: Sequence[DiskNeed]) -> Iterator[str]:
    """Yield a warning for each disk on which these jobs, one after another, will not fit."""
    kept, peaks, folders = Counter[int](), Counter[int](), dict[int, Path]()
    for need in needs:
        output, work = _disk(need.output_folder), _disk(need.work_folder)
        kept[output] += round(need.output)
        peaks |= kept + Counter({work: round(need.work)})
        folders |= {work: need.work_folder, output: need.output_folder}
    for disk, peak in peaks.items():
        if peak > (free := _free(folders[disk])):
            sizes = f"about {file_size(peak, 2)} is needed in {folders[disk]}, and {file_size(free, 2)} is free"
            yield f"the disk will probably fill up: {sizes}; free some space, or give --work-dir on another disk"


def is_disk_full(error: BaseException | None) -> bool:
    while error is not None and getattr(error, "errno", None) not in (errno.ENOSPC, errno.EDQUOT):
        error = error.__cause__
    return error is not None


def _disk(folder: Path) -> int:
    with suppress(OSError):
        return nearest_folder(folder.absolute()).stat().st_dev
    return 0


def _free(folder: Path) -> float:
    """Return the free bytes. A drive that does not tell, as some on a network do not, counts as a petabyte."""
    with suppress(OSError):
        total, _, free = shutil.disk_usage(nearest_folder(folder.absolute()))
        if total:
            return free
    return 1e15
