"""AV1's units (OBUs), and the codes that their headers are written in."""

from collections.abc import Iterator
from typing import NamedTuple

SEQUENCE_HEADER, FRAME_HEADER, FRAME = 1, 3, 6


class Unit(NamedTuple):
    """A unit's header of one or two bytes, and its payload."""

    header: bytes
    payload: bytes

    @property
    def kind(self) -> int:
        return self.header[0] >> 3 & 15

    def __bytes__(self) -> bytes:
        size = len(self.payload)
        groups = [size >> shift & 127 for shift in range(0, max(size.bit_length(), 1), 7)]
        return self.header + bytes([*(group | 128 for group in groups[:-1]), groups[-1]]) + self.payload


def record_length(extradata: bytes) -> int:
    """Return how many bytes of a stream's extradata are the container's own record, before the units."""
    return 4 * (extradata[0] == 0x81)


def units(data: bytes) -> Iterator[Unit]:
    """Split data into its units, each of which must state its size. Raises ValueError otherwise."""
    bits = Bits(data)
    while (start := bits.position // 8) < len(data):
        flags = bits.read(8)
        bits.read(8 * bool(flags & 4))
        header, size = data[start : bits.position // 8], 0
        for shift in range(0, 56, 7):
            size |= ((byte := bits.read(8)) & 127) << shift
            if byte < 128:
                break
        if not flags & 2 or (start := bits.position // 8) + size > len(data):
            raise ValueError("a unit has no size, or a wrong one")
        bits.position += 8 * size
        yield Unit(header, data[start : start + size])


class Bits:
    """A reader of bits, the highest first. Reading past the end raises ValueError."""

    def __init__(self, data: bytes) -> None:
        self._data, self.position = data, 0

    def read(self, count: int = 1) -> int:
        start, self.position = self.position, self.position + count
        if (stop := -(-self.position // 8)) > len(self._data):
            raise ValueError("a header is cut short")
        return int.from_bytes(self._data[start // 8 : stop]) >> (-self.position % 8) & ((1 << count) - 1)

    def signed(self, count: int) -> int:
        value = self.read(count)
        return value - (value >> (count - 1) << count)

    def below(self, limit: int) -> int:
        """Read a number under `limit`, in the code that the specification calls ns."""
        width = limit.bit_length()
        short, value = (1 << width) - limit, self.read(width - 1)
        return value if value < short else (value << 1) - short + self.read()

    def ones(self, most: int) -> int:
        """Count ones up to the next zero, but read no more than `most`."""
        return next((count for count in range(most) if not self.read()), max(most, 0))


def text_of(data: bytes, count: int) -> str:
    """Return the first bits as zeros and ones."""
    return "".join(f"{byte:08b}" for byte in data[: -(-count // 8)])[:count]


def bytes_of(text: str) -> bytes:
    """Return zeros and ones as bytes, filled up with zeros."""
    return (int(text, 2) << -len(text) % 8).to_bytes(-(-len(text) // 8))
