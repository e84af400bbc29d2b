"""A clip's typical noise, and the JSON file that carries it to other clips of the same camera."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeAlias

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from vdenoise.errors import InputError
from vdenoise.frames import Floats, Shape, subsampling_of
from vdenoise.noise.defects.model import KINDS, Defects, PlaneDefects
from vdenoise.noise.model import MIN_SIGMA, SHADING_SIZE, SPECTRUM_SIZE, Noise, PlaneNoise

ColourModel: TypeAlias = Literal["gray", "yuv", "rgb"]

FORMAT = "vdenoise-noise-profile"
VERSION = 2
_MAX_BYTES = 1 << 22
_COLOUR_NAMES = {"gray": "gray", "yuv": "YUV", "rgb": "RGB"}
_REMEDY = "make one with 'vdenoise noise CLIP --save FILE'"


@dataclass(frozen=True)
class Profile:
    """The typical noise of a clip.

    Attributes:
        frames: How many frames it was measured on.
        subsampling: Luma rows and columns to one chroma sample.
        gain: How far the clip's values were spread to measure it. Only reports use it, and it is not stored.
        limited_range: Whether luma spans 16..235.
        defects: None if they were not looked for, as in version 1.
    """

    noise: Noise
    colour: ColourModel
    frames: int
    subsampling: tuple[int, int] = (1, 1)
    gain: float = 1.0
    limited_range: bool = False
    defects: Defects | None = None

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        return cls.from_document(_read(Path(path)), path)

    @classmethod
    def from_document(cls, document: dict[str, Any], path: str | PathLike[str] = "the measurement") -> Self:
        try:
            stored = _StoredProfile.model_validate(document)
        except ValidationError as error:
            first = error.errors()[0]
            place = ".".join(map(str, first["loc"])) or "profile"
            reason = first["msg"].removeprefix("Value error, ")
            raise InputError(f"{path}: the noise profile is damaged ({place}: {reason}); {_REMEDY}") from None
        noise = tuple(plane.noise(is_chroma=index > 0) for index, plane in enumerate(stored.planes))
        defects = stored.defects.defects() if stored.defects else None
        return cls(
            noise, stored.colour, stored.frames, stored.subsampling, limited_range=stored.limited_range, defects=defects
        )

    def to_json(self) -> str:
        """Return the text of the profile's file. Saved work is keyed on it."""
        head = {"format": FORMAT, "version": VERSION, "colour": self.colour, "subsampling": self.subsampling}
        document = head | {"frames": self.frames, "planes": list(map(_plane_as_json, self.noise))}
        if self.defects is None:
            return json.dumps(_as_version_1(document))
        return json.dumps(document | {"limited_range": self.limited_range, "defects": _defects_as_json(self.defects)})

    def noise_for(self, colour: ColourModel, shapes: Sequence[Shape]) -> Noise:
        """Return the noise, after checking that it fits a clip with this colour model and these planes."""
        remedy = "measure a profile on a clip of the same format, or leave it out"
        if colour != self.colour or len(shapes) != len(self.noise):
            ours, theirs = _COLOUR_NAMES[self.colour], _COLOUR_NAMES[colour]
            raise InputError(f"the noise profile is for {ours} footage, but this clip is {theirs}; {remedy}")
        if shapes[-1] != tuple(-(-size // step) for size, step in zip(shapes[0], self.subsampling, strict=True)):
            ours, theirs = (f"{across}x{down}" for down, across in (self.subsampling, subsampling_of(shapes)))
            raise InputError(
                f"the noise profile is for chroma subsampled {ours}, but this clip's is {theirs}; {remedy}"
            )
        return self.noise


def _as_version_1(document: dict[str, Any]) -> dict[str, Any]:
    """Return the document as release 0.1 wrote it, so that a profile which was loaded from such a file is unchanged."""
    planes = [{key: plane[key] for key in plane if key not in ("margin", "shading")} for plane in document["planes"]]
    return document | {"version": 1, "planes": planes}


def _margin_of_version_1(spectrum: Floats, *, is_chroma: bool) -> float:
    """Return the margin that release 0.1, which stored none, gave to noise with this spectrum."""
    return 1.25 if is_chroma and np.ptp(spectrum) else 1


def _plane_as_json(plane: PlaneNoise) -> dict[str, Any]:
    return {
        "sigma": float(f"{plane.sigma:.6g}"),
        "persistence": round(plane.persistence, 4),
        "brightness": _listed(plane.brightness),
        "levels": _listed(plane.levels),
        "spectrum": [_listed(row) for row in plane.spectrum],
        "margin": round(plane.margin, 4),
        "shading": [_listed(row) for row in plane.shading],
    }


def _listed(values: Floats) -> list[float]:
    return [float(f"{value:.6g}") for value in values]


def _defects_as_json(defects: Defects) -> dict[str, Any]:
    planes = [
        {**{kind: float(f"{getattr(plane, kind):.4g}") for kind in KINDS}, "spoilt": plane.bad_samples}
        for plane in defects.planes
    ]
    counts = {"hot_pixels": defects.hot_pixels, "dead_pixels": defects.dead_pixels}
    return {"shape": defects.shape, **counts, "planes": planes}


def _read(path: Path) -> dict[str, Any]:
    """Return the JSON document in a file, if it is a noise profile of a version that can be read."""
    try:
        with path.open("rb") as file:
            text = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read the noise profile: {error.strerror}") from None
    try:
        document = json.loads(text) if len(text) <= _MAX_BYTES else None
    except (ValueError, RecursionError):
        if FORMAT.encode() in text:
            raise InputError(f"{path}: the noise profile is damaged (cut short or not valid JSON); {_REMEDY}") from None
        document = None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f"{path}: not a vdenoise noise profile; {_REMEDY}")
    version = document.get("version")
    if isinstance(version, int) and version > VERSION:
        raise InputError(
            f"{path}: the noise profile has version {version}, but this vdenoise reads {VERSION}; upgrade it"
        )
    return document


_Level = Annotated[float, Field(ge=0, le=1e9)]
_Count = Annotated[int, Field(ge=0, le=1 << 30)]
_Step = Annotated[int, Field(ge=1, le=1 << 16)]
_SpectrumRow = Annotated[list[_Level], Field(min_length=SPECTRUM_SIZE, max_length=SPECTRUM_SIZE)]
_ShadingRow = Annotated[
    list[Annotated[float, Field(ge=1e-3, le=1e3)]], Field(min_length=SHADING_SIZE, max_length=SHADING_SIZE)
]


class _StoredPlane(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    sigma: _Level
    persistence: float = Field(ge=0, lt=1)
    brightness: list[Annotated[float, Field(ge=-1e9, le=1e9)]] = Field(min_length=2, max_length=256)
    levels: list[_Level]
    spectrum: list[_SpectrumRow] = Field(min_length=SPECTRUM_SIZE, max_length=SPECTRUM_SIZE)
    margin: float | None = Field(None, ge=0.1, le=10)
    shading: list[_ShadingRow] | None = Field(None, min_length=SHADING_SIZE, max_length=SHADING_SIZE)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if len(self.levels) != len(self.brightness):
            raise ValueError("'levels' and 'brightness' differ in length")
        if np.any(np.diff(self.brightness) <= 0):
            raise ValueError("'brightness' must rise")
        if abs(np.mean(self.spectrum) - 1) > 0.01:
            raise ValueError("the mean of 'spectrum' must be 1")
        return self

    def noise(self, *, is_chroma: bool) -> PlaneNoise:
        brightness, levels, spectrum = (np.array(a, np.float32) for a in (self.brightness, self.levels, self.spectrum))
        return PlaneNoise(
            brightness,
            np.maximum(levels, np.float32(MIN_SIGMA)),
            np.maximum(spectrum, np.float32(1e-9)),
            max(self.sigma, MIN_SIGMA),
            self.persistence,
            margin=self.margin or _margin_of_version_1(spectrum, is_chroma=is_chroma),
            shading=np.array(self.shading or np.ones((SHADING_SIZE, SHADING_SIZE)), np.float32),
        )


class _StoredPlaneDefects(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    row_noise: _Level
    columns: _Level
    rows: _Level
    pattern: _Level
    bad_samples: tuple[tuple[_Count, _Count], ...] = Field(alias="spoilt")


class _StoredDefects(BaseModel):
    shape: tuple[_Count, _Count]
    hot_pixels: _Count
    dead_pixels: _Count
    planes: list[_StoredPlaneDefects]

    def defects(self) -> Defects:
        planes = tuple(PlaneDefects(**dict(plane)) for plane in self.planes)
        return Defects(self.shape, planes, self.hot_pixels, self.dead_pixels)


class _StoredProfile(BaseModel):
    version: Literal[1, 2]
    colour: ColourModel
    subsampling: tuple[_Step, _Step]
    frames: _Count
    planes: list[_StoredPlane]
    limited_range: bool = False
    defects: _StoredDefects | None = None

    @model_validator(mode="after")
    def _has_its_planes(self) -> Self:
        wanted = 1 if self.colour == "gray" else 3
        if len(self.planes) != wanted:
            raise ValueError(f"{_COLOUR_NAMES[self.colour]} needs {wanted} planes, not {len(self.planes)}")
        if self.defects is None:
            return self
        if len(self.defects.planes) != wanted:
            raise ValueError(f"'defects' needs {wanted} planes, not {len(self.defects.planes)}")
        for plane, steps in zip(self.defects.planes, ((1, 1), self.subsampling, self.subsampling), strict=False):
            if plane.bad_samples and np.any(np.multiply(plane.bad_samples, steps) >= self.defects.shape):
                raise ValueError("a sample in 'spoilt' lies outside the frame")
        return self
