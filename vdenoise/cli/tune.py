"""The command `vdenoise tune`."""

import os
import sys
import tempfile
import threading
import webbrowser
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

from vdenoise.cli import options as shared
from vdenoise.cli.options import CODECS, option


def tune(
    source: Annotated[str, typer.Argument(metavar="CLIP", help="A video, an image, or a folder or pattern of images.")],
    config: shared.Config = None,
    preset: shared.Preset = None,
    port: Annotated[int, option("The port on this computer. Default: a free one.", "N", min=0, max=65535)] = 0,
    no_browser: Annotated[bool, option("Only print the page's address.", None, "--no-browser")] = False,
    salvage: shared.Salvage = False,
    frame_rate: shared.FrameRate = None,
    workers: shared.Workers = None,
) -> None:
    """Set the look by eye in a browser, and run it from there.

    The page's address is the first line printed. Only this computer can reach it. Ctrl-C ends the program.
    """
    from vdenoise.pipeline.clip.opening import InputOptions
    from vdenoise.pipeline.runtime.allocator import share_freed_memory
    from vdenoise.tune.background import started
    from vdenoise.tune.clips import Clips

    share_freed_memory(frugal=True)
    clips = started(Clips, source, InputOptions(salvage=salvage, frame_rate=frame_rate))  # Beside the other imports.

    from vdenoise.tune.server import serve
    from vdenoise.tune.session import Session

    def announce(address: str) -> None:
        print(address, flush=True)
        print("Open this address to tune the look. Ctrl-C ends the program.", file=sys.stderr, flush=True)
        if not no_browser and _has_screen():
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()

    sys.setswitchinterval(0.0005)  # A picture takes many short steps, and each would wait for the analysis.
    with _one_temporary_folder(), Session(clips.result(), config, preset, workers, CODECS) as session:
        serve(session, port, announce)


@contextmanager
def _one_temporary_folder() -> Iterator[None]:
    """Gather all temporary files, since Ctrl-C does not wait for the threads that would remove their own."""
    with tempfile.TemporaryDirectory(prefix="vdenoise-", ignore_cleanup_errors=True) as folder:
        usual, tempfile.tempdir = tempfile.tempdir, folder
        try:
            yield
        finally:
            tempfile.tempdir = usual


def _has_screen() -> bool:
    """Tell whether a browser could show the page. Without a screen, one for text would take over the terminal."""
    return sys.platform in ("win32", "darwin") or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")))
