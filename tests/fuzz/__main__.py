"""Fuzz one parser, on Linux: `python -m tests.fuzz TARGET FOLDER [libFuzzer's flags]`, after `pip install atheris`.

FOLDER keeps the corpus and what is found. Give a find's file in place of the flags to repeat it.
"""

import logging
import resource
import sys
import tempfile
from pathlib import Path

import atheris
import psutil

with atheris.instrument_imports(include=["vdenoise", "yaml"], enable_loader_override=False):
    from tests.fuzz.targets import TARGETS

_SPARE_BYTES = 500 << 20
_FLAGS = ["-max_total_time=600", "-timeout=60", "-max_len=8192", "-print_final_stats=1"]


def main(name, folder, *flags):
    target, corpus = TARGETS[name], Path(folder, name)
    corpus.mkdir(parents=True, exist_ok=True)
    logging.disable()
    with tempfile.TemporaryDirectory(dir=folder) as work:
        for number, seed in enumerate(target.seeds(Path(work))):
            (corpus / f"seed-{number}").write_bytes(seed)
        inputs = [] if any(not flag.startswith("-") for flag in flags) else [str(corpus)]
        arguments = [sys.argv[0], *inputs, f"-artifact_prefix={corpus}-", *_FLAGS, *flags]
        atheris.Setup(arguments, lambda content: target.accepts(content, Path(work)))
        # Past this cap an allocation raises MemoryError, which counts as a find, even if its pages are never touched.
        resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + _SPARE_BYTES, -1))
        atheris.Fuzz()


main(*sys.argv[1:])
