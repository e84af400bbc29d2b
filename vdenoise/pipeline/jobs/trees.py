"""Finding the clips in a tree of folders, as on a camera's card."""

import logging
import os
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from vdenoise.errors import InputError
from vdenoise.video import is_media, is_video
from vdenoise.video.read.images import NamePattern, sequences_in
from vdenoise.video.read.stack import is_stack

# On a card, numbered JPEGs are photographs and thumbnails, and not the frames of a clip.
_PHOTOS = (".jpg", ".jpeg")
_SYSTEM_FOLDERS = ("$RECYCLE.BIN", "System Volume Information", "__MACOSX", "@eaDir", "lost+found")
_LEAST_SHARE_PRESENT = 0.8  # Of a sequence's numbers. A phone's screenshots are strewn among its other files.
_MOST_KINDS_NAMED = 8

_log = logging.getLogger("vdenoise")


def clips_under(root: Path, output: Path) -> list[tuple[Path, Path]]:
    """Return each video, stack and image sequence with its folder within `root`, and name what is left."""
    clips, left = list[tuple[Path, Path]](), Counter[str]()
    for folder in _folders(root, output, warns=True):
        files, place = visible_files(folder), folder.relative_to(root)
        sequences, alone = _sequences(folder)
        others = set(files).difference(*sequences.values())
        found = sorted(file for file in others if is_video(file) or is_stack(file))
        clips += [(clip, place) for clip in [*([folder] if alone else map(Path, map(str, sequences))), *found]]
        left.update(file.suffix.lower() or "without an extension" for file in others.difference(found))
    if not clips:
        raise InputError(f"{root} and the folders in it hold no video, stack or image sequence")
    if left:
        kinds = [f"{count} {kind}" for kind, count in sorted(left.items(), key=lambda each: (-each[1], each[0]))]
        listed = ", ".join(kinds[:_MOST_KINDS_NAMED]) + " and more" * bool(kinds[_MOST_KINDS_NAMED:])
        _log.warning("the other files in %s are neither denoised nor copied: %s", root, listed)
    return clips


def folders_with_media(root: Path, output: Path) -> list[Path]:
    """Return the folders in `root` that hold a video or an image at any depth."""
    inner = _inner_folders(root, output)
    return [one for one in inner if any(any(map(is_media, visible_files(x))) for x in _folders(one, output))]


def visible_files(folder: Path) -> list[Path]:
    return [one for one in _visible(folder) if not os.path.isdir(one)]  # noqa: PTH112


def _sequences(folder: Path) -> tuple[dict[NamePattern, list[Path]], bool]:
    """Return the files of each image sequence in a folder, and whether the folder's name stands for one alone."""
    with suppress(OSError):
        numbered, runs = sequences_in(folder), {}
        for pattern, numbers in numbered.items():
            files, values = [folder / (pattern.prefix + n + pattern.suffix) for n in numbers], [*map(int, numbers)]
            is_run = len(values) >= max(2, _LEAST_SHARE_PRESENT * (max(values) - min(values) + 1))
            if is_run and files[0].suffix.lower() not in _PHOTOS and not is_stack(files[0]):
                runs[pattern] = files
        return runs, len(runs) == len(numbered) == 1
    return {}, False


def _folders(root: Path, output: Path, *, warns: bool = False) -> Iterator[Path]:
    """Yield a folder and all below it, each once, however links lead."""
    waiting, seen = [root], set()
    while waiting:
        if (real := os.path.realpath(folder := waiting.pop())) in seen:
            continue
        seen.add(real)
        if warns and not os.access(folder, os.R_OK | os.X_OK):
            _log.warning("%s cannot be read, and is skipped", folder)
        yield folder
        waiting += reversed(_inner_folders(folder, output))


def _inner_folders(folder: Path, output: Path) -> list[Path]:
    """Return the folders in one, but for the output, saved work, the system's own and links that lead upwards."""
    real, outputs = Path(os.path.realpath(folder)), os.path.realpath(output)
    inner = (one for one in _visible(folder) if one.suffix != ".vdenoise" and one.name not in _SYSTEM_FOLDERS)
    reals = ((one, os.path.realpath(one)) for one in inner if os.path.isdir(one))  # noqa: PTH112
    return [one for one, target in reals if target != outputs and not real.is_relative_to(target)]


def _visible(folder: Path) -> list[Path]:
    with suppress(OSError, ValueError):
        return sorted(one for one in folder.iterdir() if not one.name.startswith("."))
    return []
