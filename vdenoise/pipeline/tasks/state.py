"""Finished segments on disk, so that a job can go on after a crash.

    OUTPUT.vdenoise/KEY/000012.segment    the encoded frames
    OUTPUT.vdenoise/KEY/000012.json       written last: format version, key, frame range, checksum, noise, release

KEY digests all that decides the result, so a run with a mistyped option neither uses nor destroys the saved work.
A record also digests each part of the key alone, so that a notice can say which one differs.
"""

from __future__ import annotations

import hashlib
import json
import logging
import math
import os
import shutil
import sys
import tempfile
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeAlias

from filelock import FileLock, Timeout

from vdenoise.errors import OutputError
from vdenoise.paths import move_into_place
from vdenoise.pipeline.engine.repairs import restored
from vdenoise.pipeline.engine.segments import Segment
from vdenoise.pipeline.tasks.task import Outcome
from vdenoise.video.write.destination import Destination

STATE_VERSION = 1

# Plain data: "program" is vdenoise's version, and the other keys are those of `_PARTS`.
Identity: TypeAlias = Mapping[str, Any]

_PARTS = {
    "inputs": "on another input",
    "frames": "for other frames",
    "recipe": "with other denoising settings",
    "output": "with other output settings or another FFmpeg",
}
_FIRST_RELEASE = "0.1.0"  # Its records do not name it.
_KEY_DIGITS = 16
_LONGEST_RECORD = 1 << 16

_log = logging.getLogger("vdenoise")


class Store:
    """The segments of one job.

    Attributes:
        durable: Whether a later run may come back for them, which takes the job's `identity`.
        other_release: What another release of vdenoise saved of the same job.
    """

    def __init__(self, folder: Path, identity: Identity | None = None) -> None:
        self.folder, self.durable = folder, identity is not None
        self.other_release: Store | None = None
        self._identity = identity or {}

    @classmethod
    def within(cls, root: Path, identity: Identity) -> Store:
        return cls(root / _key(identity)[:_KEY_DIGITS], identity)

    @property
    def release(self) -> str:
        return str(self._identity["program"])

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
        record["parts"] = {name: _digest(self._identity[name]) for name in _PARTS}
        with self.temporary() as path:
            path.write_text(json.dumps(record), encoding="utf-8")
            _publish(path, self.path(segment).with_suffix(".json"))

    def load(self, segment: Segment) -> Outcome | None:
        """What an earlier run left of this segment, if it is whole."""
        outcome = self.whole(segment)
        if outcome is None and self.path(segment).with_suffix(".json").exists():
            _log.warning("the saved frames %d to %d are damaged; redoing them", segment.own[0], segment.own[-1])
        return outcome

    def whole(self, segment: Segment) -> Outcome | None:
        record = _read_record(self.path(segment).with_suffix(".json"))
        with suppress(OSError, ValueError, TypeError, KeyError, OverflowError):
            if record and all(record[name] == value for name, value in self._seal(segment).items()):
                repairs = restored(record.get("repairs", {}))
                outcome = Outcome(float(record["sigma"]), str(record["noise"]), repairs=repairs)
                return outcome if 0 <= outcome.sigma < math.inf and outcome.noise.isprintable() else None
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
        frames = [segment.seen.start, segment.own.start, segment.own.stop, segment.seen.stop]
        return {
            "version": STATE_VERSION,
            "key": _key(self._identity),
            "frames": frames,
            "sha256": self.checksum(segment),
        }


@contextmanager
def saved_state(output: Destination, work_dir: Path | None, identity: Identity) -> Iterator[Store]:
    """The store of the job that `identity` describes. Once the output is made, all work towards it is removed."""
    root = _state_folder(output, work_dir)
    store = Store.within(root, identity)
    with _reporting(root):
        store.folder.mkdir(parents=True, exist_ok=True)
        for leftover in store.folder.glob("*.unfinished*"):
            leftover.unlink()
        _recognise_other_work(store, identity)
    try:
        yield store
    except BaseException:
        if not any(store.folder.glob("*.json")):
            _remove(root, [store.folder])
        raise
    _remove(root, _job_folders(root))


def existing_state(output: Destination, work_dir: Path | None, identity: Identity) -> Store:
    """The same store, only to look into: nothing on disk changes."""
    store = Store.within(_state_folder(output, work_dir), identity)
    _recognise_other_work(store, identity)
    return store


def _recognise_other_work(store: Store, identity: Identity) -> None:
    """Find this very job as another release saved it, or say why what is there cannot be used."""
    root, reasons = store.folder.parent, []
    for folder in _job_folders(root):
        record = next(filter(None, map(_read_record, sorted(folder.glob("*.json")))), None)
        if record is None or folder == store.folder:
            continue
        release = str(record.get("program", _FIRST_RELEASE))[:20]
        if (theirs := Store.within(root, {**identity, "program": release})).folder == folder:
            store.other_release = theirs
            return
        reasons.append(_reason(release, record.get("parts"), identity))
    if reasons and not any(store.folder.glob("*.json")):
        announce_fresh_start(root, reasons[0])


def announce_fresh_start(root: Path, reason: str) -> None:
    _log.warning("%s holds work %s; starting afresh, and keeping that work until this run ends", root, reason)


def _reason(release: str, parts: object, identity: Identity) -> str:
    known = parts if isinstance(parts, dict) else {}
    changed = [words for name, words in _PARTS.items() if name in known and known[name] != _digest(identity[name])]
    if release == identity["program"]:
        return " and ".join(changed) or "on another input or with other settings"
    why = " and ".join(changed) or "with other settings, input or encoders"
    return f"that vdenoise {release} saved {why}, which would not match the frames of {identity['program']}"


def _read_record(path: Path) -> dict[str, Any] | None:
    with suppress(OSError, ValueError, RecursionError), path.open("rb") as file:
        record = json.loads(file.read(_LONGEST_RECORD))
        return record if isinstance(record, dict) else None
    return None


def _key(identity: Identity) -> str:
    return _digest([STATE_VERSION, identity])


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def _job_folders(root: Path) -> list[Path]:
    return sorted(root.glob("[0-9a-f]" * _KEY_DIGITS))


def _remove(root: Path, folders: list[Path]) -> None:
    """Whatever else someone has put in `root` stays."""
    for folder in folders:
        shutil.rmtree(folder, ignore_errors=True)
    with suppress(OSError):
        root.rmdir()


@contextmanager
def passing_state(work_dir: Path | None) -> Iterator[Store]:
    """A store for a job on a pipe, which cannot be resumed."""
    with _reporting(work_dir or Path(tempfile.gettempdir())):
        if work_dir:
            work_dir.mkdir(parents=True, exist_ok=True)
        holder = tempfile.TemporaryDirectory(prefix="vdenoise-", dir=work_dir, ignore_cleanup_errors=True)
    with holder as folder:
        yield Store(Path(folder))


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
        with suppress(OSError):  # While it is held, or another run could lock a file that then loses its name.
            path.unlink()
        lock.release()
        if sys.platform == "win32":  # It removes no open file, so there this is the safe order.
            with suppress(OSError):
                path.unlink()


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
    move_into_place(temporary, path)


@contextmanager
def _reporting(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OutputError(f"cannot write in {folder}: {error.strerror or error}") from error
