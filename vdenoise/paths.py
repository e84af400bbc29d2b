"""File names as disks see them. Many ignore letter case and Unicode's two ways to write an accent, so only the disk
can say whether two names are one file."""

import os
import re
import sys
import tempfile
import time
import unicodedata
from collections.abc import Hashable, Iterable
from contextlib import suppress
from pathlib import Path

from vdenoise.errors import OutputError

_RETRY_SECONDS = (0.02, 0.1, 0.4, 1.5)
_WINDOWS_DEVICE = re.compile(r"(CON|PRN|AUX|NUL|CONIN\$|CONOUT\$|(COM|LPT)[1-9¹²³]) *(\..*)?", re.IGNORECASE)
_WINDOWS_FORBIDDEN = re.compile(r'[<>:"|?*\x00-\x1f]')


def loose_spelling(name: str) -> str:
    """Return a spelling that is equal for all names that some disk takes for the same."""
    return unicodedata.normalize("NFD", unicodedata.normalize("NFD", name).upper().casefold())


def nearest_folder(path: Path) -> Path:
    """Return this folder, or the nearest one above it that exists."""
    return next((each for each in (path, *path.parents) if os.path.isdir(each)), path)  # noqa: PTH112


def one_name_in(folder: Path, name: str, other: str) -> bool:
    """Tell whether files of these two names, which need not exist, would be one file there."""
    if name == other or loose_spelling(name) != loose_spelling(other):
        return name == other
    with tempfile.TemporaryDirectory(prefix=".vdenoise-", dir=folder) as trial:
        Path(trial, name).touch()
        return Path(trial, other).exists()


def refuse_overwriting(outputs: Iterable[Path | None], inputs: Iterable[Path | int]) -> None:
    """Refuse an output that is an input, under any name or through a link. An input may be a file descriptor."""
    existing = {identity: path for path in outputs if path is not None and (identity := _identity(path))}
    for file in inputs if existing else ():
        if output := existing.get(_identity(file)):
            raise OutputError(f"{output} is also an input, which is never overwritten; choose another name")


def refuse_reserved(path: Path) -> None:
    """Refuse a name under which Windows would write to a device, or into a hidden stream of another file."""
    if sys.platform != "win32":
        return
    for name in path.parts[bool(path.anchor) :]:
        if forbidden := _WINDOWS_FORBIDDEN.search(name):
            raise OutputError(f"cannot write {path}: Windows allows no {forbidden[0]!r} in a name")
        if device := _WINDOWS_DEVICE.fullmatch(name):
            raise OutputError(f"cannot write {path}: Windows keeps the name {device[1].upper()} for a device")


def move_into_place(draft: Path, path: Path) -> None:
    """Rename a file, with retries on Windows, whose virus scanner and indexer hold each new file for a moment."""
    for pause in _RETRY_SECONDS if sys.platform == "win32" else ():
        with suppress(PermissionError):
            draft.replace(path)
            return
        time.sleep(pause)
    try:
        draft.replace(path)
    except PermissionError as error:
        hint = "; close any program that has it open" * (sys.platform == "win32")
        raise OutputError(f"cannot write {path}: permission denied{hint}") from error


def _identity(file: Path | int) -> Hashable:
    """Return what identifies a file on its disk, or None if there is no such file."""
    try:
        status = os.stat(file)  # noqa: PTH116
    except (OSError, ValueError):
        return None
    if status.st_ino or isinstance(file, int):
        return status.st_dev, status.st_ino
    return loose_spelling(os.path.realpath(file))  # Some network and cloud drives do not number their files.
