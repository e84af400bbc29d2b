"""Finished segments on disk, so that a job can go on after a crash.

    OUTPUT.vdenoise/KEY/000012.segment    the encoded frames
    OUTPUT.vdenoise/KEY/000012.json       written last: format version, key, frame range, checksum, noise

KEY digests all that decides the result, so a run with a mistyped option neither uses nor destroys the saved work.
"""

import hashlib
import json
import logging
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from vdenoise.errors import OutputError
from vdenoise.pipeline.engine.segments import Segment
from vdenoise.pipeline.tasks.task import Outcome
from vdenoise.video.write.destination import Destination

STATE_VERSION = 1

_log = logging.getLogger("vdenoise")


class Store:
    """The segments of one job. `durable`: whether a later run may come back for them."""

    def __init__(self, folder: Path, key: str, durable: bool) -> None:
        self.folder, self.durable = folder, durable
        self._key = key

    def path(self, segment: Segment) -> Path:
        return self.folder / f"{segment.index:06}.segment"

    @contextmanager
    def temporary(self) -> Iterator[Path]:
        """A name to write under. Whatever is not saved from there is removed."""
        path = self.folder / f"{uuid.uuid4().hex}.unfinished"
        try:
            with _reporting(self.folder):
                yield path
        finally:
            path.unlink(missing_ok=True)

    def save(self, segment: Segment, temporary: Path, outcome: Outcome) -> None:
        if not self.durable:
            temporary.replace(self.path(segment))
            return
        _publish(temporary, self.path(segment))
        record = self._record(segment) | {"sigma": outcome.sigma, "noise": outcome.noise}
        with self.temporary() as path:
            path.write_text(json.dumps(record), encoding="utf-8")
            _publish(path, self.path(segment).with_suffix(".json"))

    def load(self, segment: Segment) -> Outcome | None:
        """What an earlier run left of this segment, if it is whole."""
        path = self.path(segment).with_suffix(".json")
        if not path.exists():
            return None
        with suppress(OSError, ValueError, TypeError, KeyError):
            record = json.loads(path.read_bytes())
            if all(record[name] == value for name, value in self._record(segment).items()):
                return Outcome(float(record["sigma"]), str(record["noise"]))
        _log.warning("the saved frames %d to %d are damaged; redoing them", segment.own[0], segment.own[-1])
        return None

    def _record(self, segment: Segment) -> dict[str, Any]:
        with self.path(segment).open("rb") as file:
            checksum = hashlib.file_digest(file, "sha256").hexdigest()
        frames = [segment.seen.start, segment.own.start, segment.own.stop, segment.seen.stop]
        return {"version": STATE_VERSION, "key": self._key, "frames": frames, "sha256": checksum}


@contextmanager
def saved_state(output: Destination, work_dir: Path | None, identity: Any) -> Iterator[Store]:
    """The store of the job that `identity` describes. Once the output is made, all work towards it is removed."""
    key = hashlib.sha256(json.dumps([STATE_VERSION, identity], sort_keys=True).encode()).hexdigest()
    root = _state_folder(output, work_dir)
    folder = root / key[:16]
    with _reporting(root):
        folder.mkdir(parents=True, exist_ok=True)
        for leftover in root.glob("*/*.unfinished*"):
            leftover.unlink()
    if not any(folder.glob("*.json")) and any(root.glob("*/*.json")):
        _log.warning("%s holds work from another input, other settings or another version; starting afresh", root)
    try:
        yield Store(folder, key, durable=True)
    except BaseException:
        if not any(root.glob("*/*.json")):
            shutil.rmtree(root, ignore_errors=True)
        raise
    shutil.rmtree(root, ignore_errors=True)


@contextmanager
def passing_state(work_dir: Path | None) -> Iterator[Store]:
    """A store for a job on a pipe, which cannot be resumed."""
    with _reporting(work_dir or Path(tempfile.gettempdir())):
        if work_dir:
            work_dir.mkdir(parents=True, exist_ok=True)
        holder = tempfile.TemporaryDirectory(prefix="vdenoise-", dir=work_dir, ignore_cleanup_errors=True)
    with holder as folder:
        yield Store(Path(folder), "", durable=False)


@contextmanager
def sole_writer(output: Destination) -> Iterator[None]:
    """Refuse a second run on one output. The system frees the lock when its holder dies, however it dies."""
    path = output.folder / f".{_stem(output)}.lock"
    lock = FileLock(path)
    with _reporting(path.parent):
        try:
            lock.acquire(blocking=False)
        except Timeout:
            raise OutputError(f"another run of vdenoise is already writing {output}") from None
    try:
        yield
    finally:
        with suppress(OSError):
            path.unlink()
        lock.release()


def _state_folder(output: Destination, work_dir: Path | None) -> Path:
    if work_dir is None:
        return output.folder / f"{_stem(output)}.vdenoise"
    return work_dir / f"{_unique_stem(output)}.vdenoise"


def _stem(output: Destination) -> str:
    """The output's name, made unique if it is too long to extend or does not lie beside its state."""
    target = Path(str(output)).resolve()
    plain = len(os.fsencode(target.name)) <= 200 and output.folder.resolve() == target.parent
    return target.name if plain else _unique_stem(output)


def _unique_stem(output: Destination) -> str:
    target = Path(str(output)).resolve()
    return f"{target.name[:40]}-{hashlib.sha256(os.fsencode(target)).hexdigest()[:8]}"


def _publish(temporary: Path, path: Path) -> None:
    with temporary.open("r+b") as file:
        os.fsync(file.fileno())
    temporary.replace(path)


@contextmanager
def _reporting(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OutputError(f"cannot write in {folder}: {error.strerror or error}") from error
