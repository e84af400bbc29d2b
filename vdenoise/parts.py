"""The public parts that are of use alone: measuring noise, and finding motion."""

from __future__ import annotations

import json
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from vdenoise import importing
from vdenoise.errors import ConfigError, InputError, OutputError
from vdenoise.noise.public import NoiseModel

if TYPE_CHECKING:
    from collections.abc import Mapping

    from vdenoise.frames import Floats
    from vdenoise.noise.profile import Profile


class NoiseProfile(NoiseModel):
    """The typical noise of a clip, from `estimate_noise` or `load`. `noise=` takes it, for other clips of its kind.

    `sigma`, `brightness`, `levels`, `spectrum` and `persistence` have one entry for each plane, luma first. Gray has
    one plane, and YUV its own three. RGB has luma and two chroma planes from an orthonormal transform, so independent
    noise of 20 in red, green and blue reads (20, 20, 20), and noise of 20 that they share reads (35, 0, 0).
    """

    def __init__(self, measured: Profile) -> None:
        super().__init__(measured.noise)
        self._measured = measured

    @property
    def colour(self) -> str:
        """The colours that it was measured on, and can be used for: "gray", "rgb", or "yuv" as most video files are."""
        return self._measured.colour

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read a file from `save` or `vdenoise noise --save`. Raises InputError if it is none."""
        with importing.one_at_a_time:
            from vdenoise.noise.profile import Profile

        return cls(Profile.load(path))

    def save(self, path: str | PathLike[str]) -> None:
        """Write it as JSON, for `--noise`. It replaces an earlier profile; any other file raises OutputError."""
        with importing.one_at_a_time:
            from vdenoise.pipeline.jobs.saving import check_free, save_file

        check_free(path := Path(path), overwrite=True)
        if path.exists() and path.stat().st_size:
            try:
                self.load(path)
            except InputError:
                raise OutputError(f"{path} exists, and is no noise profile that can be read; remove it first") from None
        save_file(path, self._measured.to_json().encode())


def estimate_noise(
    frames_or_path: Any,
    *,
    start: int | str | None = None,
    end: int | str | None = None,
    salvage: bool = False,
    workers: int | None = None,
) -> NoiseProfile:
    """Measure a clip's noise: its level by brightness, its spectrum, and how much of it lasts from frame to frame.

        profile = vdenoise.estimate_noise("gray-card.mov")
        vdenoise.denoise_file("take-1.mov", "clean.mov", noise=profile)

    A long clip is sampled in a few stretches, and the result is their median. `denoise` needs no profile: it measures
    each scene itself. Use one to inspect the noise, or to treat many clips from one camera alike.

    Args:
        frames_or_path: An array as `denoise` takes it, or a source as `denoise_file` takes it. Several frames give a
            surer result than one, since texture stays and noise does not.
        start: Of a file, the first frame: its number, from 0, or a time like "90s". Slice an array instead.
        end: The frame after the last, likewise.
        salvage: Measure what decodes of a damaged file, instead of refusing it.
        workers: Threads; by default one for each core. The result does not depend on it.

    Raises:
        ConfigError, InputError: With one line that names the cause.
    """
    with importing.one_at_a_time:
        from vdenoise.pipeline.clip.opening import InputOptions
        from vdenoise.pipeline.jobs.measuring import measure_array, measure_file
        from vdenoise.pipeline.runtime.machine import thread_count

    options, threads = InputOptions(start, end, salvage), thread_count(workers)
    if isinstance(frames_or_path, str | PathLike):
        measured = measure_file(frames_or_path, options, threads)
    elif options != InputOptions():
        raise ConfigError("start, end and salvage are for files; slice the array instead")
    else:
        measured = measure_array(frames_or_path, threads)
    # Rounded as its file will be, so that both give the same frames.
    return NoiseProfile(measured.from_document(json.loads(measured.to_json())))


def optical_flow(
    frames: Any, *, method: str = "tvl1", settings: Mapping[str, Any] | None = None, workers: int | None = None
) -> Floats:
    """Find the motion of each pixel from each frame to the next. It uses luma, and allows for the measured noise.

    Args:
        frames: An array as `denoise` takes it.
        method: "tvl1", as the presets use; OpenCV's "dis"; or the name of a flow plugin.
        settings: Those of that stage, as `vdenoise stages tvl1` lists them. The built-in methods work at full size
            here; `{"shrink": 2}` is quicker and smoother.
        workers: Threads; by default one for each core. The result does not depend on it.

    Returns:
        float32 (T - 1, H, W, 2). With `dx, dy = flow[t, y, x]`, what is at `frames[t, y, x]` moves to
        `frames[t + 1, y + dy, x + dx]`. Across a scene cut it means nothing.

    Raises:
        ConfigError, InputError: With one line that names the cause.
    """
    with importing.one_at_a_time:
        from vdenoise.pipeline.jobs.motion import flow_of_array, flow_stage
        from vdenoise.pipeline.runtime.machine import thread_count

    return flow_of_array(frames, flow_stage(method, settings), thread_count(workers))
