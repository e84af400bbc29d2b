"""The first code that runs on a worker. It travels as text, so that any Python can run it, with vdenoise or without."""

import pickle
import sys
from importlib import import_module
from importlib.metadata import version
from typing import Any


def environment() -> dict[str, str]:
    """What must be alike on both sides: pickled code suits one Python, and two builds' segments may not join."""
    return {
        "Python": "{}.{}".format(*sys.version_info),
        "vdenoise": getattr(import_module("vdenoise"), "__version__", "of an unknown version"),
        "av": version("av"),
    }


def enter(payload: bytes, clients: dict[str, str], *arguments: Any) -> Any:
    """Call the pickled function. An ImportError says why this worker is unfit."""
    try:
        own = environment()
    except ImportError as error:
        remedy = f"install vdenoise {clients['vdenoise']} there, on Python {clients['Python']}"
        raise ImportError(f"lacks vdenoise ({error}); {remedy}") from None
    for name, wanted in clients.items():
        if own[name] != wanted:
            raise ImportError(f"has {name} {own[name]}, but the client has {wanted}; install the same version on both")
    try:
        with import_module("vdenoise.importing").one_at_a_time:
            work = pickle.loads(payload)
    except (ImportError, AttributeError) as error:
        raise ImportError(f"lacks a stage of this chain ({error}); install its package there") from None
    return work(*arguments)
