"""Adding film grain to the packets of an AV1 encoder that knows nothing of it. No coded picture changes."""

from collections.abc import Iterator
from contextlib import contextmanager

from vdenoise.errors import OutputError
from vdenoise.video.format.grain import LAG, GrainSample
from vdenoise.video.write.av1.bits import (
    FRAME,
    FRAME_HEADER,
    SEQUENCE_HEADER,
    Unit,
    bytes_of,
    record_length,
    text_of,
    units,
)
from vdenoise.video.write.av1.film_grain import BY_LUMA, FilmGrain, is_alike, seed_of
from vdenoise.video.write.av1.headers import FrameHeader, FrameReader, read_sequence_header


class GrainInserter:
    """Takes each frame's grain as the frame goes into the encoder, and writes it into the packets that come out."""

    def __init__(self) -> None:
        self._frames: list[tuple[FilmGrain | None, int]] = []
        self._fitted: tuple[GrainSample, FilmGrain] | None = None
        self._reader: FrameReader | None = None
        self._slots: list[FilmGrain | None] = [None] * 8

    def add(self, sample: GrainSample | None, number: int) -> None:
        """Take the next frame's grain, and its number in the clip. A model is kept while it fits, to save bits."""
        if sample and not (self._fitted and is_alike(self._fitted[0], sample)):
            self._fitted = sample, FilmGrain.fitted(sample)
        self._frames.append((self._fitted[1] if sample and self._fitted else None, seed_of(number)))

    def extradata(self, data: bytes) -> bytes:
        start = record_length(data)
        with _explained():
            return data[:start] + b"".join(bytes(_allowing_grain(unit)) for unit in units(data[start:]))

    def packet(self, data: bytes, shown: int) -> bytes:
        """Rewrite the packet that shows the frame which was added as number `shown`, from 0. It may code later ones."""
        with _explained():
            parts = [(unit, self._header(unit)) for unit in units(data)]
            last = [header for _, header in parts if header][-1]
            assert self._reader
            for index, (unit, header) in enumerate(parts):
                if header and header.is_coded:
                    frame = shown + self._reader.distance(header.order, last.order)
                    parts[index] = self._with_grain(unit, header, *self._frames[frame]), header
            return b"".join(bytes(_allowing_grain(unit)) for unit, _ in parts)

    def _header(self, unit: Unit) -> FrameHeader | None:
        if unit.kind == SEQUENCE_HEADER:
            self._reader = self._reader or FrameReader(read_sequence_header(unit.payload))
        return self._reader.read(unit.payload) if self._reader and unit.kind in (FRAME, FRAME_HEADER) else None

    def _with_grain(self, unit: Unit, header: FrameHeader, grain: FilmGrain | None, seed: int) -> Unit:
        ending = "1" * (unit.kind == FRAME_HEADER)
        size = -(-(header.length + len(ending)) // 8)
        # What follows a header is known, which shows whether it was read rightly.
        if (bits := text_of(unit.payload, 8 * size))[header.length :].rstrip("0") != ending:
            raise ValueError("a header does not end where it should")
        grain = grain if header.may_be_shown else None
        bits = bits[: header.length] + self._grain_bits(header, grain, seed) + ending
        self._slots = [grain if header.refreshed >> slot & 1 else old for slot, old in enumerate(self._slots)]
        return unit._replace(payload=bytes_of(bits) + unit.payload[size:])

    def _grain_bits(self, header: FrameHeader, grain: FilmGrain | None, seed: int) -> str:
        if grain is None:
            return "0" * header.may_be_shown
        holder = next((slot for slot in header.references if self._slots[slot] is grain), None)
        if header.may_share_grain and holder is not None:
            return f"1{seed:016b}0{holder:03b}"
        return f"1{seed:016b}" + "1" * header.may_share_grain + _parameters(grain)


def _allowing_grain(unit: Unit) -> Unit:
    if unit.kind != SEQUENCE_HEADER:
        return unit
    return unit._replace(payload=bytes_of(text_of(unit.payload, read_sequence_header(unit.payload).grain_flag) + "11"))


def _parameters(grain: FilmGrain) -> str:
    """Return the bits of section 5.9.30, from the luma's points on."""
    fields: list[tuple[int, int]] = []
    for plane, points in enumerate(grain.points):
        fields += [(len(points), 4), *((value, 8) for point in points for value in point)]
        fields += [(0, 1)] * (plane == 0)  # Chroma has curves of its own.
    fields += [(grain.scaling_shift - 8, 2), (LAG, 2)]
    for plane, coefficients in enumerate(grain.coefficients):
        fields += [(value + 128, 8) for value in (*coefficients, *[0] * (plane > 0))]
    fields += [
        (grain.coefficient_shift - 6, 2),
        (grain.grain_scale_shift, 2),
        *zip(BY_LUMA * 2, (8, 8, 9) * 2, strict=True),
    ]
    fields += [(1, 1), (0, 1)]  # Blocks overlap, and values beyond the nominal range are not cut off.
    return "".join(f"{value:0{width}b}" for value, width in fields)


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except (ValueError, IndexError) as error:
        raise OutputError(f"cannot add grain to this AV1 stream: {error}; check the encoder options") from error
