"""Walking through AV1's headers (sections 5.5 and 5.9 of its specification), to the place of their film grain.

That is their last field, so all others must be passed. Most are only skipped. Features that SVT-AV1 never writes, such
as frame ids and decoder models, raise ValueError.
"""

from dataclasses import dataclass, field

from vdenoise.video.write.av1.bits import Bits

_KEY, _INTER, _INTRA_ONLY, _SWITCH = range(4)
_SLOTS, _REFERENCES = 8, 7
_CHOSEN_BY_FRAME = 2
_NO_PRIMARY = 7
_SEGMENT_FEATURE_BITS = 9, 7, 7, 7, 7, 3, 0, 0  # With the sign. The first changes the quantiser.


@dataclass
class SequenceHeader:
    """The fields that decide what a frame's header holds. `grain_flag` is the position of the one that allows grain."""

    grain_flag: int
    size_bits: tuple[int, int]
    size: tuple[int, int]
    large_blocks: bool
    warped_motion: bool
    reference_vectors: bool
    screen_content: int
    integer_vectors: int
    order_bits: int
    superres: bool
    cdef: bool
    restoration: bool
    separate_chroma: bool


def read_sequence_header(payload: bytes) -> SequenceHeader:
    bits = Bits(payload)
    profile, _, is_reduced, has_timing = bits.read(3), bits.read(), bits.read(), bits.read()
    _refuse(profile or is_reduced or has_timing)
    has_delay = bits.read()
    for _ in range(bits.read(5) + 1):
        bits.read(12)
        bits.read(bits.read(5) > 7)
        bits.read(4 * (has_delay and bits.read()))
    size_bits = bits.read(4) + 1, bits.read(4) + 1
    size = bits.read(size_bits[0]) + 1, bits.read(size_bits[1]) + 1
    _refuse(bits.read())
    large_blocks, _, warped_motion, _, has_order = (bits.read(count) for count in (1, 4, 1, 1, 1))
    _refuse(not has_order)
    reference_vectors = bits.read(2) & 1
    screen_content = _CHOSEN_BY_FRAME if bits.read() else bits.read()
    integer_vectors = _CHOSEN_BY_FRAME if not screen_content or bits.read() else bits.read()
    order_bits = bits.read(3) + 1
    superres, cdef, restoration, _, is_gray = (bool(bits.read()) for _ in range(5))
    _refuse(is_gray)
    bits.read(24 * bits.read())  # The colour's description.
    bits.read(3)  # Its range and siting.
    separate_chroma = bool(bits.read())
    tools = bool(large_blocks), bool(warped_motion), bool(reference_vectors), screen_content, integer_vectors
    flag = bits.position
    _refuse(bits.read())  # It has grain already.
    return SequenceHeader(flag, size_bits, size, *tools, order_bits, superres, cdef, restoration, separate_chroma)


@dataclass
class FrameHeader:
    """A frame's header, or what a slot remembers of one.

    Attributes:
        order: The low bits of its number in the order of showing.
        length: Its bits before the film grain.
        is_coded: False if it only shows an earlier frame.
        may_be_shown: Whether it is shown now or later, and so has grain.
        references: The slots that it refers to. `refreshed` has a bit for each that it is stored in.
        quantiser_offsets: Each segment's.
    """

    order: int = 0
    length: int = 0
    is_coded: bool = True
    may_be_shown: bool = True
    kind: int = _KEY
    references: list[int] = field(default_factory=list)
    refreshed: int = 0
    size: tuple[int, int] = (0, 0)
    quantiser_offsets: tuple[int, ...] = (0,) * 8

    @property
    def may_share_grain(self) -> bool:
        return self.kind == _INTER


class FrameReader:
    """Reads the frame headers of a 4:2:0 stream in order, and remembers the frames that later ones refer to."""

    def __init__(self, sequence: SequenceHeader) -> None:
        self.sequence, self._slots = sequence, [FrameHeader()] * _SLOTS

    def read(self, payload: bytes) -> FrameHeader:
        self._bits = bits = Bits(payload)
        if bits.read():
            shown = self._slots[bits.read(3)]
            _refuse(shown.kind == _KEY)
            return FrameHeader(shown.order, is_coded=False)
        self._frame = frame = FrameHeader(kind=bits.read(2))
        self._read_coded()
        frame.length = bits.position
        self._slots = [frame if frame.refreshed >> slot & 1 else old for slot, old in enumerate(self._slots)]
        return frame

    def distance(self, order: int, origin: int) -> int:
        """Return how many frames after `origin` a frame is shown."""
        half = 1 << (self.sequence.order_bits - 1)
        return (order - origin + half) % (2 * half) - half

    def _read_coded(self) -> None:
        bits, sequence, frame = self._bits, self.sequence, self._frame
        is_intra, is_shown = frame.kind in (_KEY, _INTRA_ONLY), bits.read()
        frame.may_be_shown = bool(is_shown or bits.read())
        resets = frame.kind == _SWITCH or (frame.kind == _KEY and is_shown)
        is_resilient, keeps_probabilities = resets or bits.read(), bits.read()
        screen_content = self._chosen(sequence.screen_content)
        integer_vectors = screen_content and self._chosen(sequence.integer_vectors)
        has_own_size = frame.kind == _SWITCH or bits.read()
        frame.order = bits.read(sequence.order_bits)
        primary = _NO_PRIMARY if is_intra or is_resilient else bits.read(3)
        frame.refreshed = 255 if resets else bits.read(8)
        if is_resilient and not (is_intra and frame.refreshed == 255):
            bits.read(_SLOTS * sequence.order_bits)
        if not is_intra:
            _refuse(bits.read())  # References in short.
            frame.references = [bits.read(3) for _ in range(_REFERENCES)]
        width = self._read_size(has_own_size, may_copy=bool(has_own_size and not (is_intra or is_resilient)))
        is_scaled = width != frame.size[0]
        copies_blocks = is_intra and screen_content and not is_scaled and bits.read()
        fine_vectors = not (is_intra or integer_vectors) and bits.read()
        if not is_intra:
            bits.read(0 if bits.read() else 2)  # The interpolation filter.
            bits.read(1 + (sequence.reference_vectors and not is_resilient))
        bits.read(not keeps_probabilities)
        self._skip_tiles(width, frame.size[1])
        is_lossless = self._read_quantisers(primary, bool(copies_blocks))
        if not copies_blocks:
            self._skip_loop_filters(is_lossless, is_scaled)
        bits.read(not is_lossless)  # The size of transforms.
        if not is_intra:
            bits.read(bits.read() and self._may_skip())
            bits.read(sequence.warped_motion and not is_resilient)
        bits.read()  # The set of transforms.
        for _ in frame.references:
            self._skip_global_motion(bool(fine_vectors))

    def _chosen(self, setting: int) -> int:
        return self._bits.read() if setting == _CHOSEN_BY_FRAME else setting

    def _read_size(self, has_own_size: int, *, may_copy: bool) -> int:
        """Set the frame's size, and return the width that it is coded at."""
        bits, sequence, frame = self._bits, self.sequence, self._frame
        copied = next((self._slots[slot] for slot in frame.references if may_copy and bits.read()), None)
        frame.size = copied.size if copied else sequence.size
        if has_own_size and not copied:
            frame.size = bits.read(sequence.size_bits[0]) + 1, bits.read(sequence.size_bits[1]) + 1
        eighths = bits.read(3) + 9 if sequence.superres and bits.read() else 8
        bits.read(32 * (not copied and bits.read()))  # The size to show it at.
        return (frame.size[0] * 8 + eighths // 2) // eighths

    def _skip_tiles(self, width: int, height: int) -> None:
        bits, side = self._bits, 128 if self.sequence.large_blocks else 64
        columns, rows, widest = -(-width // side), -(-height // side), 4096 // side
        least_across = _doublings(widest, columns)
        least = max(least_across, _doublings(4096 * 2304 // side**2, columns * rows))
        if bits.read():
            across = least_across + bits.ones(_doublings(1, min(columns, 64)) - least_across)
            down = max(least - across, 0)
            down += bits.ones(_doublings(1, min(rows, 64)) - down)
        else:
            widths = self._tile_sizes(columns, widest)
            area = columns * rows >> (least + 1 if least else 0)
            across, down = (
                _doublings(1, len(own)) for own in (widths, self._tile_sizes(rows, area // max(widths) or 1))
            )
        bits.read(across + down + 2 if across or down else 0)

    def _tile_sizes(self, blocks: int, largest: int) -> list[int]:
        sizes: list[int] = []
        while left := blocks - sum(sizes):
            sizes.append(self._bits.below(min(left, largest)) + 1)
        return sizes

    def _read_quantisers(self, primary: int, copies_blocks: bool) -> bool:
        """Return whether the frame is lossless."""
        bits, separate = self._bits, self.sequence.separate_chroma
        base, deltas = bits.read(8), [bits.read(7 * bits.read())]
        deltas += [bits.read(7 * bits.read()) for _ in range(4 if separate and bits.read() else 2)]
        bits.read((8 + 4 * separate) * bits.read())  # The matrices.
        if bits.read():
            self._read_segments(primary)
        if base and bits.read():  # Blocks may change the quantiser, and then the loop filter.
            bits.read(2)
            bits.read(3 * (not copies_blocks and bits.read()))
        return not any(deltas) and all(base + offset <= 0 for offset in self._frame.quantiser_offsets)

    def _read_segments(self, primary: int) -> None:
        bits, frame = self._bits, self._frame
        if primary != _NO_PRIMARY:
            bits.read(bits.read())  # How the map is updated.
            if not bits.read():
                frame.quantiser_offsets = self._slots[frame.references[primary]].quantiser_offsets
                return
        features = [
            [bits.signed(count) if bits.read() and count else 0 for count in _SEGMENT_FEATURE_BITS] for _ in range(8)
        ]
        frame.quantiser_offsets = tuple(own[0] for own in features)

    def _skip_loop_filters(self, is_lossless: bool, is_scaled: bool) -> None:
        bits, sequence = self._bits, self.sequence
        if not is_lossless:
            bits.read(15 if bits.read(12) else 3)  # The levels and the sharpness.
            for _ in range(10 * (bits.read() and bits.read())):
                bits.read(7 * bits.read())
            if sequence.cdef:
                bits.read(12 << (bits.read(4) & 3))
        if sequence.restoration and (is_scaled or not is_lossless):
            luma, chroma = bits.read(2), bits.read(4)
            if luma or chroma:
                bits.read((bits.read() and not sequence.large_blocks) + bool(chroma))

    def _may_skip(self) -> bool:
        """Tell whether the references allow skip mode: one lies before this frame, and another after it or earlier."""
        distances = {self.distance(self._slots[slot].order, self._frame.order) for slot in self._frame.references}
        return min(distances) < 0 and len(distances - {0}) > 1

    def _skip_global_motion(self, fine_vectors: bool) -> None:
        bits = self._bits
        if not bits.read():
            return
        parameters = 4 if bits.read() else 2 if bits.read() else 6
        values = 1 + (2 << (8 + fine_vectors if parameters == 2 else 12))
        for _ in range(parameters):  # Each is in a subexponential code.
            width, passed = 3, 0
            while values > passed + (3 << width) and bits.read():
                width, passed = width + bool(passed), passed + (1 << width)
            if values > passed + (3 << width):
                bits.read(width)
            else:
                bits.below(values - passed)


def _doublings(size: int, target: int) -> int:
    return (-(-target // size) - 1).bit_length()


def _refuse(is_present: object) -> None:
    if is_present:
        raise ValueError("its headers use a feature that is not supported")
