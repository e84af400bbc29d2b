"""A seeded simulator of scenes, cameras and codecs, on which the noise estimator is fitted and judged."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tests.synthetic.simulator import cameras, codecs, scenes
from vdenoise.frames import Planes, from_rgb

VIDEO_SHAPE, STILL_SHAPE = (14, 192, 256), (1, 320, 320)
VIDEO_KINDS = {"phone": 4, "sensor": 4, "grain": 3, "tape": 2, "white": 1.5, "clean": 2}
ACTION_SHARE, ACTION_KINDS = 0.45, ("clean", "sensor", "sensor", "grain", "white")
STILL_KINDS = {"phone": 5, "sensor": 4, "grain": 2, "white": 2, "clean": 1.5}
_WILD = (
    "bt601.mov",
    "iphone 11 timelapse IMG_8368.MOV",
    "max-heromode.mp4",
    "sample_edit_list.mp4",
    "portrait_4k60.mp4",
    "screencast.mp4",
    "sar_2x1.mp4",
)


@dataclass(frozen=True)
class Case:
    """A clip as the stages see it, and its truth, which has had the camera's processing but neither noise nor codec."""

    label: str
    noisy: list[Planes]
    truth: list[Planes]

    @property
    def kind(self) -> str:
        return ("still " if len(self.noisy) == 1 else "") + self.label.split()[0]


def simulate(seed: int, sources: Sequence[Path] = (), *, still: bool = False) -> Case:
    """Make the case of this seed. Its scene is generated, or cut from `sources`: clean clips and photographs."""
    random = np.random.default_rng([seed, still])
    kinds = STILL_KINDS if still else VIDEO_KINDS
    kind = str(random.choice(list(kinds), p=np.array(list(kinds.values())) / sum(kinds.values())))
    # A share of the clips is action with little compression, where failed alignment is easily taken for noise.
    action = not still and np.random.default_rng([seed, 2]).random() < ACTION_SHARE
    if action:
        kind, (subject, scene) = str(random.choice(ACTION_KINDS)), scenes.action(random, VIDEO_SHAPE, sources)
    else:
        subject, scene = scenes.scene(random, STILL_SHAPE if still else VIDEO_SHAPE, sources)
    noisy, truth = getattr(cameras, kind)(random, scene)
    compressed = random.random() < {"white": 0.0, "phone": 0.85}.get(kind, 0.35 if action else 0.6)
    if still or (not compressed and random.random() < 0.4):
        noisy, history = codecs.jpeg(random, noisy) if compressed else (noisy, "")
        noisy = noisy if kind == "white" else np.rint(noisy.clip(0, 255))
        truth = np.rint(truth) if kind == "clean" else truth
        frames = ([from_rgb(tuple(frame.transpose(2, 0, 1))) for frame in clip] for clip in (noisy, truth))
        return Case(f"{kind} {subject} rgb {history}", *frames)
    planes, history = codecs.video(random, codecs.to_yuv(noisy)) if compressed else (codecs.to_yuv(noisy), "")
    return Case(f"{kind} {subject} {history}", planes, codecs.to_yuv(truth))


def tuning_sources(footage: Path) -> list[Path]:
    """List the clips and photographs that no reported figure is measured on. The tuning clips count twice."""
    clips = [footage / "clean" / f"{name}.mkv" for name in ("calendar", "motorbike", "tennis")]
    return [*clips, *clips, *sorted((footage / "stills" / "color").iterdir()), *(footage / "wild" / n for n in _WILD)]
