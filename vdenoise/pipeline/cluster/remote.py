"""Calling vdenoise on workers, through a scheduler that need not have it installed, or run the same Python."""

import inspect
import io
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import cloudpickle
import dask

from vdenoise.pipeline.cluster import doorway

_ENTERING = "exec(doorway, scope := {}) or scope['enter'](*arguments)"


class SealedCall:
    """Like `partial`, but only a worker opens it. There it raises ImportError if the worker is unfit."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        _PortablePickler(stored := io.BytesIO()).dump(partial(function, *arguments))
        self.payload = stored.getvalue()

    def task(self, *more: Any) -> tuple[Callable[..., Any], str, dict[str, Any]]:
        """A function and its arguments, for Dask. They hold no bytecode, which would crash another Python."""
        source, environment = _own_side()
        return eval, _ENTERING, {"doorway": source, "arguments": [self.payload, environment, *more]}

    def delayed(self, *more: Any) -> Any:
        """The same as a lazy value. Dask arrays and lazy values among `more` arrive computed."""
        function, *arguments = self.task(*map(_as_one_value, more))
        return dask.delayed(function, name="vdenoise", pure=True)(*arguments)


def _as_one_value(value: Any) -> Any:
    """Optimised on its own, each slice of an array would get a copy of the work that they share."""
    is_array = hasattr(type(value), "rechunk")  # A lazy value claims to have every attribute.
    return value.rechunk(-1).to_delayed(optimize_graph=False).flat[0] if is_array else value


@cache
def _own_side() -> tuple[str, dict[str, str]]:
    return inspect.getsource(doorway), doorway.environment()


class _PortablePickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        """Linux cannot make a WindowsPath. As its own kind of path, it just names no file there."""
        return (Path, (str(value),)) if isinstance(value, Path) else super().reducer_override(value)
