"""Running a plugin's public `Filter` as a stage."""

from dataclasses import replace
from functools import cache
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import create_model, model_validator

from vdenoise import plugin
from vdenoise.errors import ConfigError, VdenoiseError
from vdenoise.frames import Floats, Planes
from vdenoise.stages.protocol import Piece, Stage, Value, Window

_MAX_REACH = 64


class _PluginStage(Stage):
    uses: ClassVar[tuple[Value, ...]] = ("estimate",)
    plugin_name: ClassVar[str]
    plugin_class: ClassVar[type[plugin.Filter]]

    @model_validator(mode="before")
    @classmethod
    def _apply_its_validators(cls, settings: Any) -> dict[str, Any]:
        return dict(cls.plugin_class.model_validate(settings))

    @model_validator(mode="after")
    def _check_reach(self) -> Self:
        if not isinstance(reach := self._filter().reach, int) or not 0 <= reach <= _MAX_REACH:
            raise ValueError(f"its reach must be a whole number of frames from 0 to {_MAX_REACH}, not {reach!r}")
        return self

    @property
    def reach(self) -> tuple[int, int]:
        return self._filter().reach, self._filter().reach

    def run(self, window: Window) -> list[Piece]:
        own = window.own.start
        neighbours = {index - own: _frame(window, index) for index in range(len(window.noisy)) if index != own}
        try:
            result = self._filter().denoise(replace(_frame(window, own), neighbours=neighbours))
            planes = [np.array(plane, np.float32) for plane in result]
        except (VdenoiseError, MemoryError):
            raise
        except Exception as error:
            raise ConfigError(f"the plugin stage {self.plugin_name!r} failed: {one_line(error)}") from error
        self._check_result(planes, window.noisy[own])
        return [Piece(own, index, 0, plane) for index, plane in enumerate(planes)]

    def _check_result(self, planes: list[Floats], noisy: Planes) -> None:
        shapes, wanted = [plane.shape for plane in planes], [plane.shape for plane in noisy]
        if shapes != wanted:
            got = shapes if len(shapes) <= 3 else f"{len(shapes)} arrays"
            raise ConfigError(f"the plugin stage {self.plugin_name!r} must return planes of shapes {wanted}, not {got}")
        if not all(np.isfinite(plane).all() for plane in planes):
            raise ConfigError(f"the plugin stage {self.plugin_name!r} returned NaN or infinity")

    def _filter(self) -> plugin.Filter:
        return self.plugin_class.model_construct(**dict(self))

    def __reduce__(self) -> tuple[Any, ...]:
        """Its class is made at run time, so a worker makes it again."""
        return _rebuilt, (self.plugin_name, self.plugin_class, dict(self))


@cache
def as_stage(name: str, filter_class: type[plugin.Filter]) -> type[Stage]:
    """A stage with the filter's settings and manual. Raises TypeError if the filter cannot be one."""
    if filter_class.denoise is plugin.Filter.denoise:
        raise TypeError(f"{filter_class.__name__} has no denoise method")
    if taken := [key for key in filter_class.model_fields if hasattr(_PluginStage, key) or key.startswith("plugin_")]:
        raise TypeError(f"a setting cannot be called {taken[0]!r}")
    fields: dict[str, Any] = {key: (field.annotation, field) for key, field in filter_class.model_fields.items()}
    identity: dict[str, Any] = {"__module__": filter_class.__module__, "__doc__": filter_class.__doc__}
    stage: type[_PluginStage] = create_model(filter_class.__name__, __base__=_PluginStage, **identity, **fields)
    stage.plugin_name, stage.plugin_class = name, filter_class
    stage.needs = ("estimate",) if filter_class.needs_estimate else ()
    return stage


def one_line(error: BaseException) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())[:300]


def _rebuilt(name: str, filter_class: type[plugin.Filter], settings: dict[str, Any]) -> Stage:
    return as_stage(name, filter_class).model_construct(**settings)


def _frame(window: Window, index: int) -> plugin.Frame:
    estimate = _read_only(window.estimate[index]) if window.estimate else None
    sigma = tuple(float(noise.sigma) for noise in window.noise[index])
    return plugin.Frame(noisy=_read_only(window.noisy[index]), sigma=sigma, estimate=estimate)


def _read_only(planes: Planes) -> Planes:
    """Other tasks share the planes."""
    views = tuple(plane.view() for plane in planes)
    for view in views:
        view.flags.writeable = False
    return views
