"""Video denoising with no training and no settings."""

from typing import Any


def denoise(
    frames: Any,
    *,
    sigma: float | None = None,
    preset: str | None = None,
    config: Any = None,
    guide: Any = None,
    strength: float = 1.0,
    workers: int | None = None,
    overrides: Any = (),
) -> Any:
    """Denoise (T, H, W) or (T, H, W, 3) frames."""
    from vdenoise.pipeline.arrays import denoise_array
    from vdenoise.pipeline.chain import load_chain
    from vdenoise.pipeline.recipe import Recipe

    chain = load_chain(preset, config, overrides, guided=guide is not None)
    return denoise_array(frames, guide, Recipe(chain, sigma, strength=strength), workers)
