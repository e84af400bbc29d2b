"""Adapters that run each public kind of plugin as a stage."""

import hashlib
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import ConfigDict, create_model, model_validator

from vdenoise import plugin
from vdenoise.errors import ConfigError, VdenoiseError
from vdenoise.flow.motion import Motion
from vdenoise.frames import Floats, Planes
from vdenoise.stages.protocol import Piece, Repair, Stage, Value, Window

_MAX_REACH = 64
_WEIGHT_RANGE = 1e-12, 1e12  # Sums of float32 neither vanish nor overflow.


class _PluginStage(Stage):
    """A stage that calls a plugin. Its fields are the plugin's, so its own names begin with `_` or `plugin_`."""

    model_config = ConfigDict(arbitrary_types_allowed=True)

    uses: ClassVar[tuple[Value, ...]] = ("estimate",)
    plugin_name: ClassVar[str]
    plugin_class: ClassVar[Any]
    _instance: Any = None  # The plugin as Python gave it. It may hold more than its settings.

    @model_validator(mode="before")
    @classmethod
    def _apply_its_validators(cls, settings: Any) -> dict[str, Any]:
        return dict(cls.plugin_class.model_validate(settings))

    def _plugin(self) -> Any:
        return self.plugin_class.model_construct(**dict(self)) if self._instance is None else self._instance

    @model_validator(mode="after")
    def _check(self) -> Self:
        return self._checked()

    def _checked(self) -> Self:
        return self

    @contextmanager
    def _reporting_errors(self) -> Iterator[None]:
        """Turn an exception in the plugin's code into a ConfigError that names the plugin."""
        try:
            yield
        except (VdenoiseError, MemoryError):
            raise
        except Exception as error:
            raise self._error(f"failed: {one_line(error)}") from error

    def _check_result(self, what: str, arrays: list[Floats], wanted: list[tuple[int, ...]]) -> None:
        if (shapes := [array.shape for array in arrays]) != wanted:
            got = shapes if len(shapes) <= 3 else f"{len(shapes)} arrays"
            raise self._error(f"must return {what} {wanted}, not {got}")
        if not all(np.isfinite(array).all() for array in arrays):
            raise self._error("returned NaN or infinity")

    def _error(self, problem: str) -> ConfigError:
        return ConfigError(f"the plugin stage {self.plugin_name!r} {problem}")

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the stage by its plugin, since its own class is made at run time and a worker must make it again."""
        return _rebuilt, (self.plugin_name, self.plugin_class, dict(self), self._instance)


class _FilterPlugin(_PluginStage):
    uses: ClassVar[tuple[Value, ...]] = ("flow", "estimate")

    def _checked(self) -> Self:
        if not isinstance(reach := self._plugin().reach, int) or not 0 <= reach <= _MAX_REACH:
            raise ValueError(f"its reach must be a whole number of frames from 0 to {_MAX_REACH}, not {reach!r}")
        return self

    @property
    def reach(self) -> tuple[int, int]:
        return self._plugin().reach, self._plugin().reach

    def run(self, window: Window) -> list[Any]:
        return [Piece(window.own.start, index, 0, plane) for index, plane in enumerate(self._planes("denoise", window))]

    def _planes(self, method: str, window: Window) -> Planes:
        frame = _frame_among_neighbours(window)
        with self._reporting_errors():
            planes = [np.array(plane, np.float32, order="C") for plane in getattr(self._plugin(), method)(frame)]
        self._check_result("planes of shapes", planes, [plane.shape for plane in frame.noisy])
        return tuple(planes)


class _RepairPlugin(_FilterPlugin):
    gives: ClassVar[Value] = "input"

    def run(self, window: Window) -> list[Any]:
        return [Repair(self._planes("repair", window), f"changes by {self.plugin_name}")]


class _FlowPlugin(_PluginStage):
    gives: ClassVar[Value] = "flow"

    @property
    def reach(self) -> tuple[int, int]:
        return 1, 0

    def run(self, window: Window) -> list[Motion]:
        if window.own.start == 0:
            still = np.zeros((*window.noisy[0][0].shape, 2), np.float32)
            return [Motion(still, still)]
        earlier, later = _frame(window, 0), _frame(window, 1)
        return [Motion(self._flow(earlier, later), self._flow(later, earlier))]

    def _flow(self, source: plugin.Frame, target: plugin.Frame) -> Floats:
        shape = source.noisy[0].shape
        with self._reporting_errors():
            field = np.array(self._plugin().flow(source, target), np.float32, order="C")
        self._check_result("a flow of shape", [field], [(*shape, 2)])
        # All beyond the frame is alike, and the kernels turn positions into integers.
        return np.clip(field, -max(shape), max(shape), out=field)


class _GroupPlugin(_PluginStage):
    needs: ClassVar[tuple[Value, ...]] = ("groups",)
    uses: ClassVar[tuple[Value, ...]] = ("estimate", "calm")

    def run(self, window: Window) -> list[Piece]:
        from vdenoise.stages.group_filters.batches import filter_batches
        from vdenoise.stages.group_filters.stacks import GroupInputs, filter_groups

        def apply(inputs: GroupInputs) -> None:
            filter_batches(inputs, partial(self._filter, inputs.plane))

        return filter_groups(window, apply, needs_dct=False)

    def _filter(self, plane: int, noisy: Floats, estimate: Floats | None) -> tuple[Floats, Floats]:
        with self._reporting_errors():
            result = self._plugin().denoise(plugin.GroupBatch(noisy=noisy, estimate=estimate, plane=plane))
            pair = result if isinstance(result, tuple) else (result, np.ones(len(noisy)))
            clean, weights = (np.asarray(array, np.float32) for array in pair)
        self._check_result("patches of shape", [clean], [noisy.shape])
        self._check_result("weights of shape", [weights], [noisy.shape[:1]])
        if weights.min() <= 0:
            raise self._error("returned a weight that is not above 0")
        return clean, np.clip(weights, *_WEIGHT_RANGE)


# Each kind, the method that a plugin must define, and the stage that calls it.
_KINDS: dict[type, tuple[str, type[_PluginStage]]] = {
    plugin.Filter: ("denoise", _FilterPlugin),
    plugin.Repairer: ("repair", _RepairPlugin),
    plugin.FlowEstimator: ("flow", _FlowPlugin),
    plugin.GroupFilter: ("denoise", _GroupPlugin),
}


@cache
def as_stage(name: str, offered: Any) -> type[Stage]:
    """Return a stage class with the plugin's settings and manual. Raise TypeError if `offered` is no valid plugin."""
    kind = next((kind for kind in _KINDS if isinstance(offered, type) and issubclass(offered, kind)), None)
    if kind is None:
        raise TypeError(f"it is not a subclass of vdenoise.plugin.{' or '.join(kind.__name__ for kind in _KINDS)}")
    method, adapter = _KINDS[kind]
    if getattr(offered, method, None) in (None, getattr(kind, method)):
        raise TypeError(f"{offered.__name__} has no {method} method")
    if taken := [key for key in offered.model_fields if hasattr(adapter, key) or key.startswith("plugin_")]:
        raise TypeError(f"a setting cannot be called {taken[0]!r}")
    fields: dict[str, Any] = {key: (field.annotation, field) for key, field in offered.model_fields.items()}
    identity: dict[str, Any] = {"__module__": offered.__module__, "__doc__": offered.__doc__}
    stage: type[_PluginStage] = create_model(offered.__name__, __base__=adapter, **identity, **fields)
    # Else a class that was defined in a function would take all of that one's variables to a worker.
    offered.__pydantic_parent_namespace__ = None
    stage.plugin_name, stage.plugin_class = name, offered
    stage.needs = (*adapter.needs, "estimate") if offered.needs_estimate else adapter.needs
    return stage


def one_line(error: BaseException) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())[:300]


def bound(kind: type[Stage], instance: Any) -> Stage:
    """Return a stage, of a class from `as_stage`, that calls this very plugin. Raise ValueError if it is unfit."""
    stage = kind.model_construct(**dict(instance))
    assert isinstance(stage, _PluginStage)
    stage._instance = instance
    return stage._checked()


def settings_of(stage: Stage) -> dict[str, Any]:
    """Return a stage's settings as plain data. An instance may hold anything, so it is known by a digest."""
    if not isinstance(stage, _PluginStage) or stage._instance is None:
        return stage.model_dump(mode="json")
    import cloudpickle

    instance = stage._instance
    try:
        # Code that is in no file, as in a notebook, is pickled too.
        code = None if _file_of(type(instance).__module__) else type(instance)
        state = cloudpickle.dumps((code, dict(instance), instance.__pydantic_private__))
    except Exception:
        state = os.urandom(16)  # Its work is never taken for an earlier run's.
    return {"instance": hashlib.sha256(state).hexdigest()}


def code_digests(stages: Iterable[Stage]) -> list[str]:
    """Return a digest of each plugin's module, since our own version does not follow their changes."""
    modules = sorted({type(stage).__module__ for stage in stages})
    files = (_file_of(name) for name in modules if not name.startswith("vdenoise."))
    return [hashlib.sha256(file.read_bytes()).hexdigest() for file in files if file]


def _file_of(module: str) -> Path | None:
    name = getattr(sys.modules.get(module), "__file__", None)
    return Path(name) if name and Path(name).is_file() else None


def _rebuilt(name: str, offered: Any, settings: dict[str, Any], instance: Any) -> Stage:
    kind = as_stage(name, offered)
    return kind.model_construct(**settings) if instance is None else bound(kind, instance)


def _frame_among_neighbours(window: Window) -> plugin.Frame:
    from vdenoise.flow.dense import FlowToNeighbours  # With OpenCV, which checking a chain does not need.

    own = window.own.start
    neighbours = {index - own: _frame(window, index) for index in range(len(window.noisy)) if index != own}
    flow = FlowToNeighbours(window.flow, own, window.noisy[own][0].shape) if window.flow else {}
    return replace(_frame(window, own), neighbours=neighbours, flow=flow)


def _frame(window: Window, index: int) -> plugin.Frame:
    estimate = _read_only(window.estimate[index]) if window.estimate else None
    noise = plugin.NoiseModel(window.noise[index])
    return plugin.Frame(noisy=_read_only(window.noisy[index]), sigma=noise.sigma, estimate=estimate, noise=noise)


def _read_only(planes: Planes) -> Planes:
    """Return views that a plugin cannot write to, since other tasks share the planes."""
    views = tuple(plane.view() for plane in planes)
    for view in views:
        view.flags.writeable = False
    return views
