"""The installed Chromium, driven by Playwright and kept off the network, for tests, benchmarks and pictures."""

import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import BrowserContext, Page, sync_playwright

BROWSER = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
_FLAGS = "--disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update"


@contextmanager
def launched(profile: Path, width: int, height: int) -> Iterator[BrowserContext]:
    with sync_playwright() as playwright:
        context = playwright.chromium.launch_persistent_context(
            profile,
            executable_path=BROWSER,
            args=[*_FLAGS.split(), "--disable-sync"],
            chromium_sandbox=not (hasattr(os, "geteuid") and os.geteuid() == 0),
            viewport={"width": width, "height": height},
        )
        try:
            yield context
        finally:
            context.close()


@contextmanager
def tuning(page: Page, clip: Path, *options: str) -> Iterator[subprocess.Popen]:
    """Run `vdenoise tune`, and open its address."""
    command = [sys.executable, "-m", "vdenoise", "tune", str(clip), *options, "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        try:
            page.goto(server.stdout.readline())
            yield server
        finally:
            server.terminate()
