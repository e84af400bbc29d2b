"""A job's finished segments on disk, so that it can go on after a crash.

    OUTPUT.vdenoise/KEY/000012.segment    the encoded frames
    OUTPUT.vdenoise/KEY/000012.json       written last: format version, key, frame range, checksum, noise, release

KEY digests all that decides the result, so a run with a mistyped option neither uses nor destroys the saved work.
A record also digests each part of the key alone, so that a notice can say which one differs.
"""

from __future__ import annotations

import errno
import hashlib
import json
import logging
import math
import os
import shutil
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

from vdenoise.errors import OutputError
from vdenoise.noise.defects.model import Removed
from vdenoise.paths import move_into_place
from vdenoise.pipeline.clip.cutting import Segment
from vdenoise.pipeline.engine.repairs import RepairTotals, totals_from_json
from vdenoise.pipeline.segments.grain import SceneGrain

STATE_VERSION = 1

# JSON data whose names are all written out by hand, in `Job.key`. "program" is vdenoise's version.
JobKey: TypeAlias = Mapping[str, Any]

PARTS = {
    "inputs": "on another input",
    "frames": "for other frames",
    "recipe": "with other denoising settings",  # The name that the settings have in the format.
    "output": "with other output settings or another FFmpeg",
}
KEY_DIGITS = 16
_LONGEST_RECORD = 1 << 22

_log = logging.getLogger("vdenoise")


@dataclass(frozen=True)
class Outcome:
    """A finished segment's part of the job's summary.

    Attributes:
        sigma: The typical noise of its section, in the stages' levels. `noise` is a line that describes it.
        timings: Seconds by activity, since the outcome before.
        grain: The noise that was removed, if the job writes a grain table.
    """

    sigma: float
    noise: str
    timings: dict[str, float] = field(default_factory=dict)
    repairs: RepairTotals = field(default_factory=dict)
    defects: Removed = field(default_factory=dict)
    grain: list[SceneGrain] = field(default_factory=list)


class Store:
    """The segments of one job.

    Attributes:
        durable: Whether a later run may come back for them, which takes the `job`'s key.
        other_release: What another release of vdenoise saved of the same job.
    """

    def __init__(self, folder: Path, job: JobKey | None = None) -> None:
        self.folder, self.durable = folder, job is not None
        self.other_release: Store | None = None
        self._job = job or {}

    @classmethod
    def within(cls, root: Path, job: JobKey) -> Store:
        return cls(root / _digest(job)[:KEY_DIGITS], job)

    @property
    def release(self) -> str:
        return str(self._job["program"])

    def path(self, segment: Segment) -> Path:
        return self.folder / f"{segment.index:06}.segment"

    @contextmanager
    def temporary(self) -> Iterator[Path]:
        """Give a temporary name to write under. Whatever is not saved from there is removed."""
        path = self.folder / f"{uuid.uuid4().hex}.unfinished"
        try:
            with writing_in(self.folder):
                yield path
        finally:
            with suppress(OSError):  # Never in place of the error that led here.
                path.unlink(missing_ok=True)

    def save(self, segment: Segment, temporary: Path, outcome: Outcome) -> None:
        if not self.durable:
            move_into_place(temporary, self.path(segment))
            return
        _publish(temporary, self.path(segment))
        record = self._seal(segment) | {"sigma": outcome.sigma, "noise": outcome.noise, "program": self.release}
        if outcome.repairs:
            record["repairs"] = outcome.repairs
        if outcome.defects:
            record["defects"] = outcome.defects
        if outcome.grain:
            record["grain"] = [scene.to_json() for scene in outcome.grain]
        record["parts"] = {name: json_digest(self._job[name]) for name in PARTS}
        with self.temporary() as path:
            path.write_text(json.dumps(record), encoding="utf-8")
            _publish(path, self.path(segment).with_suffix(".json"))

    def load(self, segment: Segment) -> Outcome | None:
        """Return the outcome of a segment that an earlier run left whole, and say if it left a damaged one."""
        outcome = self.whole(segment)
        if outcome is None and self.path(segment).with_suffix(".json").exists():
            _log.warning("the saved frames %d to %d are damaged; redoing them", segment.frames[0], segment.frames[-1])
        return outcome

    def whole(self, segment: Segment) -> Outcome | None:
        record = read_record(self.path(segment).with_suffix(".json"))
        with suppress(OSError, ValueError, TypeError, KeyError, OverflowError):
            if record and all(record[name] == value for name, value in self._seal(segment).items()):
                repairs = totals_from_json(record.get("repairs", {}))
                defects = {str(name): int(count) for name, count in dict(record.get("defects", {})).items()}
                grain = list(map(SceneGrain.from_json, record.get("grain", [])))
                outcome = Outcome(float(record["sigma"]), str(record["noise"]), {}, repairs, defects, grain)
                is_printable = all(map(str.isprintable, (outcome.noise, *defects)))
                return outcome if 0 <= outcome.sigma < math.inf and is_printable else None
        return None

    def checksum(self, segment: Segment) -> str:
        with self.path(segment).open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()

    def adopt(self, segment: Segment, other: Store, outcome: Outcome) -> None:
        """Save a segment that `other` holds, which keeps it too."""
        with self.temporary() as path:
            try:
                path.hardlink_to(other.path(segment))
            except OSError:
                shutil.copyfile(other.path(segment), path)
            self.save(segment, path, outcome)

    def _seal(self, segment: Segment) -> dict[str, Any]:
        frames = [segment.span.start, segment.frames.start, segment.frames.stop, segment.span.stop]
        return {
            "version": STATE_VERSION,
            "key": _digest(self._job),
            "frames": frames,
            "sha256": self.checksum(segment),
        }


def read_record(path: Path) -> dict[str, Any] | None:
    with suppress(OSError, ValueError, RecursionError), path.open("rb") as file:
        record = json.loads(file.read(_LONGEST_RECORD))
        return record if isinstance(record, dict) else None
    return None


def _digest(job: JobKey) -> str:
    return json_digest([STATE_VERSION, job])


def json_digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def _publish(temporary: Path, path: Path) -> None:
    with temporary.open("r+b") as file:
        os.fsync(file.fileno())
    move_into_place(temporary, path)


@contextmanager
def writing_in(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        why = f"the disk is full ({error.strerror})" if error.errno == errno.ENOSPC else error.strerror or error
        raise OutputError(f"cannot write in {folder}: {why}") from error
