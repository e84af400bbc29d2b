"""Video denoising with no training and no settings.

    clean = vdenoise.denoise(frames)
    vdenoise.denoise_file("noisy.mp4", "clean.mp4")

The names in `__all__` are the public interface. The machinery is imported on first use, so importing this is quick.
"""

from __future__ import annotations

from vdenoise import last_resort  # noqa: F401

# isort: split
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vdenoise import importing
from vdenoise.arguments import FALSE, ONE, ZERO, look_of
from vdenoise.errors import ClusterError, ConfigError, InputError, OutputError, VdenoiseError
from vdenoise.parts import NoiseProfile, estimate_noise, optical_flow
from vdenoise.pipeline.engine.progress import Progress, Summary
from vdenoise.version import __version__

if TYPE_CHECKING:
    from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
    from os import PathLike

    from distributed import Client

    from vdenoise.pipeline.config.layers import Config

__all__ = [
    "ClusterError",
    "ConfigError",
    "InputError",
    "NoiseProfile",
    "OutputError",
    "Progress",
    "Summary",
    "VdenoiseError",
    "__version__",
    "denoise",
    "denoise_file",
    "denoise_frames",
    "estimate_noise",
    "optical_flow",
]


def denoise(
    frames: Any,
    *,
    sigma: float | None = None,
    preset: str | None = None,
    config: Config | None = None,
    guide: Any = None,
    strength: float = ONE,
    workers: int | None = None,
    overrides: Mapping[str, Any] | Sequence[str] | None = None,
    noise: NoiseProfile | str | PathLike[str] | None = None,
    luma_strength: float | None = None,
    chroma_strength: float | None = None,
    shadow_strength: float = ONE,
    highlight_strength: float = ONE,
    fine_strength: float = ONE,
    coarse_strength: float = ONE,
    mask: Any = None,
    grain: float = ZERO,
    sharpen: float = ZERO,
    regrain: float = ZERO,
    keep_defects: bool = FALSE,
    client: Client | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> Any:
    """Denoise a clip that is held in an array.

    Args:
        frames: (T, H, W) gray, or (T, H, W, C) gray, RGB or RGBA; or one still of (H, W, C). Integers of up to 32
            bits, or floats, where 1 is white and any other range is kept too. Alpha is not filtered. NumPy or Dask.
            With more axes, as in (T, Z, C, H, W), or with other channels, each slice and channel is denoised alone.
        sigma: The standard deviation of white noise, in 8-bit levels whatever the dtype. Left out, the noise is
            measured, which suits real footage better.
        preset: A name from `vdenoise presets`; "balanced" if neither this nor `config` is given.
        config: A look or a chain: the path of a YAML file, or a mapping like `{"stages": ["tvl1", MyFilter()]}`. It may
            also be a plugin's instance, or a list of stages. The other arguments override its settings.
        guide: A first estimate from any other denoiser, of the same shape.
        strength: Multiplies the noise. Above 1 smooths more, below 1 keeps more, and 0 changes nothing.
        workers: Threads; by default one for each core. The result does not depend on it.
        overrides: Settings to change: `{"search.group": 60}` for every search, `"search.2.group"` for the second.
        noise: A profile from `estimate_noise`, or the path of a saved one, to use instead of measuring.
        luma_strength: Replaces `strength` for brightness.
        chroma_strength: Replaces `strength` for colour.
        shadow_strength: Multiplies the strength in dark parts; 0 leaves their noise. `highlight_strength` likewise.
        fine_strength: Multiplies the strength for fine grain, and `coarse_strength` that for blotches.
        mask: An image or a video of the same size, or an array of (H, W) or (T, H, W). White (or 1) is denoised, black
            stays bit for bit, and gray lies between.
        grain: The share of the removed noise to put back, from 0 to 1.
        sharpen: Steepens edges without halos; 1 is moderate.
        regrain: Adds fresh, seeded grain like the noise that was measured; 1 matches the source.
        keep_defects: Do not look for hot pixels, row and column noise or a fixed pattern. Nor does `sigma`.
        client: A `dask.distributed` client to compute a NumPy array on.
        progress: Called a few times a second while a NumPy array is computed here. An exception from it stops the work.

    Returns:
        A new array of the same shape and dtype. It is lazy if `frames` is a Dask array, with the same values.

    Raises:
        ConfigError: The chain or an argument is wrong.
        InputError: The frames have another shape or dtype, or hold NaN.
    """
    with importing.one_at_a_time:
        from vdenoise.pipeline.jobs.arrays import denoise_array

    return denoise_array(frames, guide, look_of(locals()), workers, client, progress)


def denoise_frames(
    frames: Iterable[Any],
    *,
    sigma: float | None = None,
    preset: str | None = None,
    config: Config | None = None,
    guide: Iterable[Any] | None = None,
    strength: float = ONE,
    workers: int | None = None,
    overrides: Mapping[str, Any] | Sequence[str] | None = None,
    noise: NoiseProfile | str | PathLike[str] | None = None,
    luma_strength: float | None = None,
    chroma_strength: float | None = None,
    shadow_strength: float = ONE,
    highlight_strength: float = ONE,
    fine_strength: float = ONE,
    coarse_strength: float = ONE,
    mask: Any = None,
    grain: float = ZERO,
    sharpen: float = ZERO,
    regrain: float = ZERO,
    keep_defects: bool = FALSE,
) -> Generator[Any, None, None]:
    """Denoise frames as they come, from any iterator, even an endless one, in bounded memory.

        for clean in vdenoise.denoise_frames(camera, preset="fast"):
            writer.write(clean)

    A frame is cleaned with those after it, so results lag: by 88 to 132 frames with "fast" or "balanced".
    They are within 0.1 dB of `denoise`'s, whose arguments these are. Closing the generator stops its threads.

    Args:
        frames: (H, W) or (H, W, C) arrays, all of one shape and dtype. OpenCV's BGR needs no conversion. Each is
            copied at once, so a buffer may be used again. They are read only in the caller's thread.
        guide: A first estimate of each frame, likewise.

    Yields:
        A new array for each frame, in order, of the same shape and dtype.

    Raises:
        ConfigError: At the call, if the chain or an argument is wrong.
        InputError: If a frame is unfit. This, like an exception from `frames`, comes after all earlier frames' results.
    """
    with importing.one_at_a_time:
        from vdenoise.pipeline.jobs.streams import denoise_stream
        from vdenoise.pipeline.runtime.machine import thread_count

    return denoise_stream(frames, guide, look_of(locals()), thread_count(workers))


def denoise_file(
    source: str | PathLike[str],
    destination: str | PathLike[str],
    *,
    sigma: float | None = None,
    preset: str | None = None,
    config: Config | None = None,
    guide: str | PathLike[str] | None = None,
    strength: float = ONE,
    workers: int | None = None,
    overrides: Mapping[str, Any] | Sequence[str] | None = None,
    noise: NoiseProfile | str | PathLike[str] | None = None,
    luma_strength: float | None = None,
    chroma_strength: float | None = None,
    shadow_strength: float = ONE,
    highlight_strength: float = ONE,
    fine_strength: float = ONE,
    coarse_strength: float = ONE,
    mask: Any = None,
    grain: float = ZERO,
    sharpen: float = ZERO,
    regrain: float = ZERO,
    keep_defects: bool = FALSE,
    start: int | str | None = None,
    end: int | str | None = None,
    salvage: bool = False,
    frame_rate: float | str | None = None,
    field_order: str | None = None,
    codec: str | None = None,
    crf: float | None = None,
    pix_fmt: str | None = None,
    encoder_options: Mapping[str, object] | None = None,
    audio_codec: str | None = None,
    lossless: bool = False,
    grain_table: str | PathLike[str] | None = None,
    overwrite: bool = False,
    memory: int | str | None = None,
    work_dir: str | PathLike[str] | None = None,
    client: Client | None = None,
    wait: float = 20.0,
    progress: Callable[[Progress], None] | None = None,
) -> Summary:
    """Denoise a video, an image or an image sequence, keeping all but its noise. Called again, it resumes.

    The arguments that `denoise` also has mean the same, except that `guide` is a file. Notices, such as of a stream
    that the output cannot hold, go to the logger "vdenoise".

    Args:
        source: A file, a folder of images, a pattern like "scan/%06d.dpx", or "-" for y4m on standard input.
        destination: The same kinds. Its extension chooses the container. It appears only when it is complete.
        start: The first frame: its number from 0, a time like "90s" or "1:30.5", or a timecode like "01:00:05:12".
        end: The frame after the last, likewise.
        salvage: Denoise what decodes of a damaged file, instead of refusing it.
        frame_rate: That of an image sequence, such as "24000/1001"; by default 25.
        field_order: "tff" or "bff" to filter by field and flag the output so, or "progressive". By default ("auto")
            the flags and the picture decide.
        codec: The output's codec; by default the source's family, if the container holds it.
        crf: The encoder's quality; lower is better. By default one that keeps what denoising gains.
        pix_fmt: The output's pixel format; by default the source's.
        encoder_options: Passed to the FFmpeg encoder.
        audio_codec: "aac", "opus", "flac", "alac" or "copy". By default sound is copied if the container suits it.
        lossless: Encode without loss.
        grain_table: Where to write each scene's removed noise as an AV1 film grain table.
        overwrite: Replace an existing output.
        memory: A cap, in bytes or like "4GB", that lowers the number of threads; on a cluster, of each worker.
        work_dir: Where finished segments are kept until the end; by default beside the output.
        client: A `dask.distributed` client. Its workers need the same vdenoise, but no shared disk.
        wait: How many seconds the cluster may have no worker.

    Raises:
        ConfigError, InputError, OutputError, ClusterError: With one line that names the cause.
    """
    with importing.one_at_a_time:
        from vdenoise.pipeline.clip.memory import MemoryCheck, memory_cap
        from vdenoise.pipeline.clip.opening import InputOptions, open_clip
        from vdenoise.pipeline.jobs.files import Job
        from vdenoise.pipeline.segments.resources import Resources
        from vdenoise.video import OutputOptions

    settings = look_of(locals())
    resources = Resources(workers, memory_cap(memory), None if work_dir is None else Path(work_dir), client, wait)
    options = OutputOptions(
        codec=codec,
        crf=crf,
        pix_fmt=pix_fmt,
        encoder_options={key: str(value) for key, value in (encoder_options or {}).items()},
        audio_codec=audio_codec,
        lossless=lossless,
        overwrite=overwrite,
    )
    check = MemoryCheck() if client else MemoryCheck(settings.dearest_chain, resources.memory)
    input_options = InputOptions(start, end, salvage, frame_rate, settings.field_order)
    with open_clip(source, input_options, guide or settings.guide, check) as clip:
        table = None if grain_table is None else Path(grain_table)
        return Job.planned(clip, settings, destination, options, [source], table).run(resources, progress)
