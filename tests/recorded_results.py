"""What each preset makes of three small clips, as a few numbers. `python -m tests.recorded_results` records them anew.

Saved work is keyed on the version, so results may change only together with it. The command refuses to record the same
version twice, unless `--unreleased` says that no user has that version yet.
"""

import json
import sys
from pathlib import Path

import numpy as np

import vdenoise
from vdenoise.pipeline.config.presets import preset_names

RECORD = Path(__file__).with_suffix(".json")
_PROJECTIONS = 24


def clips():
    """Gray with white noise of a given sigma, RGB with smeared noise to measure, and a longer still shot.

    RandomState never changes.
    """
    random = np.random.RandomState(0)
    time, y, x = np.mgrid[:6, :48, :64]
    x = x + 1.3 * time
    scene = 120 + 40 * np.sin(x / 9) * np.cos(y / 7) + 12 * np.sin(x * y / 90) + 45 * (x % 37 + y > 50)
    yield scene + 15 * random.standard_normal(scene.shape), {"sigma": 15}
    noise = random.standard_normal((*scene.shape, 3))
    smeared = noise + (np.roll(noise, 1, 1) + np.roll(noise, 1, 2)) / 2
    yield scene[..., None] * [1, 0.8, 0.6] + 7 * smeared, {}
    yield scene[0, :24, :32] + 10 * random.standard_normal((24, 24, 32)), {"sigma": 10}


def digest(preset):
    """For each clip: the amount removed, in levels, and then random projections of it, which keep distances."""
    digests = []
    for noisy, options in clips():
        removed = (noisy - 255 * vdenoise.denoise(np.float32(noisy / 255), preset=preset, **options)).ravel()
        signs = np.random.RandomState(1).choice([-1, 1], (_PROJECTIONS, removed.size))
        digests.append([np.sqrt(np.mean(removed**2)), *signs @ removed / np.sqrt(removed.size)])
    return np.round(digests, 4)


def differences(one, other):
    """In levels, for the clip that differs more: of the amount removed, and the RMS between the pictures."""
    gaps = np.subtract(one, other)
    return np.abs(gaps[:, 0]).max(), np.sqrt(np.mean(gaps[:, 1:] ** 2, axis=1)).max()


def recorded():
    return json.loads(RECORD.read_text(encoding="utf-8"))


if __name__ == "__main__":
    if RECORD.exists() and recorded()["version"] == vdenoise.__version__ and sys.argv[1:] != ["--unreleased"]:
        sys.exit(f"{vdenoise.__version__} is recorded. Raise the version, or add --unreleased if no user has it yet.")
    lines = [f'  "{name}": {json.dumps(digest(name).tolist())}' for name in preset_names()]
    head = f'{{"version": "{vdenoise.__version__}", "presets": {{\n'
    RECORD.write_text(head + ",\n".join(lines) + "\n}}\n", encoding="utf-8", newline="\n")
