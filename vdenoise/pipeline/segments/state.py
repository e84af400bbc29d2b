"""Finding, opening and removing the folder of a job's saved work."""

from __future__ import annotations

import hashlib
import logging
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from vdenoise.errors import OutputError
from vdenoise.pipeline.segments.legacy import FIRST_RELEASE
from vdenoise.pipeline.segments.store import KEY_DIGITS, PARTS, JobKey, Store, json_digest, read_record, writing_in
from vdenoise.version import __version__
from vdenoise.video.write.destination import Destination

_log = logging.getLogger("vdenoise")


@contextmanager
def saved_state(output: Destination, work_dir: Path | None, key_of: Callable[[str], JobKey]) -> Iterator[Store]:
    """Open the job's store, and remove all work towards the output once it is made. `key_of` takes a release."""
    store = own_store(output, work_dir, key_of)
    root = store.folder.parent
    with writing_in(root):
        store.folder.mkdir(parents=True, exist_ok=True)
        for leftover in store.folder.glob("*.unfinished*"):
            leftover.unlink()
        _recognise_other_work(store, key_of)
    try:
        yield store
    except BaseException:
        if not any(store.folder.glob("*.json")):
            _remove(root, [store.folder])
        raise
    _remove(root, _job_folders(root))


def own_store(output: Destination, work_dir: Path | None, key_of: Callable[[str], JobKey]) -> Store:
    return Store.within(_state_folder(output, work_dir), key_of(__version__))


def existing_state(output: Destination, work_dir: Path | None, key_of: Callable[[str], JobKey]) -> Store:
    """Return the job's store only to look into: nothing on disk changes."""
    store = own_store(output, work_dir, key_of)
    _recognise_other_work(store, key_of)
    return store


def _recognise_other_work(store: Store, key_of: Callable[[str], JobKey]) -> None:
    """Find this very job as another release saved it, or say why what is there cannot be used."""
    root, reasons = store.folder.parent, []
    for folder in _job_folders(root):
        record = next(filter(None, map(read_record, sorted(folder.glob("*.json")))), None)
        if record is None or folder == store.folder:
            continue
        release = str(record.get("program", FIRST_RELEASE))[:20]
        if (theirs := Store.within(root, key_of(release))).folder == folder:
            store.other_release = theirs
            return
        reasons.append(_reason(release, record.get("parts"), key_of(release)))
    if reasons and not any(store.folder.glob("*.json")):
        announce_fresh_start(root, reasons[0])


def announce_fresh_start(root: Path, reason: str) -> None:
    _log.warning("%s holds work %s; starting afresh, and keeping that work until this run ends", root, reason)


def _reason(release: str, parts: object, key: JobKey) -> str:
    known = parts if isinstance(parts, dict) else {}
    changed = [words for name, words in PARTS.items() if name in known and known[name] != json_digest(key[name])]
    if release == __version__:
        return " and ".join(changed) or "on another input or with other settings"
    why = " and ".join(changed) or "with other settings, input or encoders"
    return f"that vdenoise {release} saved {why}, which would not match the frames of {__version__}"


def _job_folders(root: Path) -> list[Path]:
    return sorted(root.glob("[0-9a-f]" * KEY_DIGITS))


def _remove(root: Path, folders: list[Path]) -> None:
    """Remove these folders, and `root` unless someone has put something else in it."""
    for folder in folders:
        shutil.rmtree(folder, ignore_errors=True)
    with suppress(OSError):
        root.rmdir()


@contextmanager
def temporary_state(work_dir: Path | None) -> Iterator[Store]:
    """Open a temporary store for a job on a pipe, which cannot be resumed."""
    with writing_in(work_dir or Path(tempfile.gettempdir())):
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
    with writing_in(path.parent):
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
    """Return the output's name, made unique if it is too long to extend or does not lie beside its state."""
    target = Path(str(output)).resolve()
    plain = len(os.fsencode(target.name)) <= 200 and output.folder.resolve() == target.parent
    return target.name if plain else _unique_stem(output)


def _unique_stem(output: Destination) -> str:
    target = Path(str(output)).resolve()
    return f"{target.name[:40]}-{hashlib.sha256(os.fsencode(target)).hexdigest()[:8]}"
