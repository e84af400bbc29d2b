"""Several inputs into one folder."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from vdenoise.errors import ConfigError, OutputError
from vdenoise.video import default_name, is_media
from vdenoise.video.libav import writing


@contextmanager
def destinations(sources: Sequence[str], destination: str, *, guided: bool) -> Iterator[list[tuple[str, str]]]:
    """Each input with its output. A folder that is made for them is removed again if it stays empty."""
    folder = Path(destination)
    names_folder = destination.endswith(("/", os.sep)) or os.path.isdir(folder)  # noqa: PTH112
    if len(sources) == 1 and not (names_folder and os.path.isfile(sources[0])):  # noqa: PTH113
        yield [(sources[0], destination)]
        return
    if not names_folder and (destination == "-" or os.path.lexists(folder) or is_media(folder)):
        raise ConfigError(f"with several inputs the last name must be a folder, and {destination} is not")
    if len(sources) > 1 and (guided or "-" in sources):
        raise ConfigError("a guide or a pipe goes with one input, not several")
    pairs = [(source, str(folder / default_name(Path(source)))) for source in dict.fromkeys(sources)]
    _check_apart(pairs)
    with writing(folder):
        is_new = not folder.exists()
        folder.mkdir(parents=True, exist_ok=True)
    try:
        yield pairs
    finally:
        if is_new:
            with suppress(OSError):
                folder.rmdir()


def _check_apart(pairs: Sequence[tuple[str, str]]) -> None:
    inputs = {os.path.realpath(source): source for source, _ in pairs}
    taken: dict[str, str] = {}
    for source, target in pairs:
        if (other := taken.setdefault(target, source)) != source:
            raise OutputError(f"{other} and {source} would both become {target}; denoise them separately")
        if os.path.realpath(target) in inputs:
            raise OutputError(f"{target} is also an input, which is never overwritten; choose another folder")
