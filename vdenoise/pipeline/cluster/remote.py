"""Calling vdenoise on workers, through a scheduler that need not have it installed, or run the same Python."""

import io
import operator
import pickle
import sys
from collections.abc import Callable, Mapping
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import cloudpickle
import dask
from dask.task_spec import Task

from vdenoise import importing
from vdenoise.errors import ConfigError
from vdenoise.version import __version__


class RemoteCall:
    """A function with some arguments, pickled so that only a worker opens it.

    The scheduler unpickles every task. All that it finds in ours is bytes, and two functions of Python's own.
    """

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        try:
            _PortablePickler(stored := io.BytesIO()).dump(partial(function, *arguments))
        except (TypeError, pickle.PicklingError) as error:  # Only a plugin's instance can hold such a thing.
            raise ConfigError(f"a plugin of this chain cannot be sent to Dask's workers: {error}") from None
        self.arguments = environment(), stored.getvalue()

    def task(self) -> tuple[Any, ...]:
        """Return the function and the arguments to give to `Client.submit`."""
        return operator.call, Task(None, resolve_name, f"{__name__}:call"), *self.arguments

    def delayed(self, *more: Any) -> Any:
        """Return the call as a lazy value. Dask arrays and lazy values among `more` arguments arrive computed."""
        function = dask.delayed(resolve_name, pure=True)(f"{__name__}:call")
        return dask.delayed(operator.call, name="vdenoise", pure=True)(function, *self.arguments, *map(_whole, more))


def call(wanted: Mapping[str, str], payload: bytes, *more: Any, dask_worker: Any = None) -> Any:
    """Open a `RemoteCall` on a worker, and run it. An ImportError says why this worker is unfit.

    Under `Client.run`, the function also gets the worker as its last argument.
    """
    if difference := mismatch(environment(), wanted):
        raise ImportError(difference)
    try:
        with importing.one_at_a_time:
            work = pickle.loads(payload)
    except (ImportError, AttributeError) as error:
        raise ImportError(f"lacks a stage of this chain ({error}); install its package there") from None
    return work(*more, *filter(None, [dask_worker]))


@cache
def environment() -> dict[str, str]:
    """Return what must be alike on both sides: pickled code suits one Python, and two builds' segments may not join."""
    return {"Python": "{}.{}".format(*sys.version_info), "vdenoise": __version__, "av": version("av")}


def mismatch(found: Mapping[str, str | None], wanted: Mapping[str, str]) -> str:
    """Describe how the versions `found` on a worker differ from the client's. The text is empty if it does not."""
    for name, own in found.items():
        if own is None:
            return f"lacks {name}; install {name} {wanted[name]} there, on Python {wanted['Python']}"
        if own != wanted[name]:
            return f"has {name} {own}, but the client has {wanted[name]}; install the same version on both"
    return ""


def _whole(value: Any) -> Any:
    """Make a Dask array one lazy value. Optimised on its own, each slice would get a copy of the work they share."""
    is_array = hasattr(type(value), "rechunk")  # A lazy value claims to have every attribute.
    return value.rechunk(-1).to_delayed(optimize_graph=False).flat[0] if is_array else value


class _PortablePickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        """Pickle a path as the other side's own kind, since Linux cannot make a WindowsPath."""
        return (Path, (str(value),)) if isinstance(value, Path) else super().reducer_override(value)
