"""What the page is told of the clip, and of the controls that a look has."""

from pathlib import Path

from vdenoise.pipeline.config.controls import CONTROLS, flag_name
from vdenoise.pipeline.config.document import MAX_BYTES
from vdenoise.pipeline.config.presets import DEFAULT_PRESET, preset_names, preset_summary
from vdenoise.preview.candidates import output_beside, readable, usual_suffix
from vdenoise.preview.screen import brightening
from vdenoise.preview.view import View, whole_frame
from vdenoise.tune.background import Message
from vdenoise.tune.clips import Clips
from vdenoise.tune.export import absolute

_USUAL_PRESETS = ("fast", "balanced", "best")


def facts_of(clips: Clips) -> Message:
    clip, name = clips.best, absolute(clips.name)
    source, view = clip.source, View(clip.source.info, whole_frame(clip.source))
    output = absolute(output_beside(name, usual_suffix(name, source)))
    presets = [*_USUAL_PRESETS, *(preset for preset in preset_names() if preset not in _USUAL_PRESETS)]
    return {
        "type": "facts",
        "name": readable(Path(name).name),
        "format": f"{source.info.codec} {source.layout.depth}-bit",
        "width": view.frame.width,
        "height": view.frame.height,
        "stretch": view.stretch,
        "hasColour": source.layout.family != "gray",
        "frames": source.frames,
        "middle": clips.middle if clips.middle < source.frames else source.frames // 2,
        "seconds": source.seconds(source.frames),
        "rate": float(source.rate),
        "series": [series.frames.stop for series in clip.series],
        "allowsZones": source.frames > 1 and not source.series_starts,
        "mostLookBytes": MAX_BYTES,
        "isIndexed": clip is not clips.rough,
        "notices": list(map(readable, clips.notices)),
        "gainPerStop": brightening(1),
        "output": readable(output),
        "lookFile": readable(output.rpartition(".denoised")[0] + ".look.yaml"),
        "presets": [{"name": preset, "help": preset_summary(preset)} for preset in presets],
        "defaultPreset": DEFAULT_PRESET,
        "controls": {flag_name(key): control._asdict() for key, control in CONTROLS.items()},
    }
