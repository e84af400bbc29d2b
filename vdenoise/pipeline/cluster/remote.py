"""Calling vdenoise on workers, through a scheduler that need not have it installed."""

from __future__ import annotations

import pickle
import uuid
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import cloudpickle
import dask

from vdenoise.version import __version__

if TYPE_CHECKING:
    from distributed import Client, Future


def sealed(function: Callable[..., Any], *arguments: Any) -> Callable[..., Any]:
    """Like `partial`, but only a worker opens it. There it raises ImportError if the worker is unfit."""

    # Nested, so that it travels as code rather than as a name to import.
    def call(payload: bytes, own_version: str, av_version: str, *more: Any) -> Any:
        try:
            import vdenoise
        except ImportError as error:
            raise ImportError(f"lacks vdenoise ({error}); install vdenoise {own_version} there") from None
        # Segments from two builds of an encoder may not join.
        for name, found, wanted in (
            ("vdenoise", getattr(vdenoise, "__version__", "of an unknown version"), own_version),
            ("av", version("av"), av_version),
        ):
            if found != wanted:
                raise ImportError(f"has {name} {found}, but the client has {wanted}; install the same version on both")
        try:
            with vdenoise.importing.one_at_a_time:
                work = pickle.loads(payload)
        except (ImportError, AttributeError) as error:
            raise ImportError(f"lacks a stage of this chain ({error}); install its package there") from None
        return work(*more)

    return partial(call, cloudpickle.dumps(partial(function, *arguments)), __version__, version("av"))


def submit(client: Client, address: str, function: Callable[..., Any], *arguments: Any) -> Future:
    """Run `function` on that worker and no other."""
    key = f"vdenoise_{function.__name__}-{uuid.uuid4().hex}"
    # Compressed frames are large by nature. Scattering them instead would lose them with a worker.
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}):
        future: Future = client.submit(sealed(function, *arguments), key=key, workers=[address])
    return future
