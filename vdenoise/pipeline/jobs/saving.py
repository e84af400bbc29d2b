"""Writing a small file, such as a profile or a plot, whole or not at all."""

import uuid
from pathlib import Path

from vdenoise.errors import OutputError
from vdenoise.paths import move_into_place, one_name_in, refuse_reserved
from vdenoise.video.format.libav import writing


def check_free(path: Path, overwrite: bool) -> None:
    """Raise an error if the file cannot or may not be written, before the work rather than after it."""
    refuse_reserved(path)
    with writing(path):
        if not path.parent.is_dir():
            raise OutputError(f"cannot write {path}: the folder {path.parent} does not exist")
        if path.exists() and not path.is_file():
            raise OutputError(f"cannot write {path}: it is not a plain file")
        if path.exists() and not overwrite:
            raise OutputError(f"{path} exists; --overwrite replaces it")


def one_file(path: Path, other: Path) -> bool:
    """Tell whether saving one of these would replace the other. Their folders exist."""
    with writing(path):
        return path.parent.samefile(other.parent) and one_name_in(path.parent, path.name, other.name)


def save_file(path: Path, content: bytes) -> None:
    temporary = path.with_name(f".vdenoise-{uuid.uuid4().hex}")
    with writing(path):
        try:
            temporary.write_bytes(content)
            move_into_place(temporary, path)
        finally:
            temporary.unlink(missing_ok=True)
