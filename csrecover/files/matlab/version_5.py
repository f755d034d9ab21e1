"""The contents of a MATLAB file of versions 5 to 7, found without loading any values.

SciPy can only list whole variables, stops at a string or a table, and does not tell the class or
size of what cells and structures hold. So the headers are walked here, and SciPy decodes one array.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.io

from csrecover.files.guards import too_short

_HEADER_BYTES, _BLOCK = 128, 1 << 20
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCTURE, _SPARSE = 1, 2, 5
_CLASSES = dict(enumerate(["f8", "f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"], 5))
# The type codes that stored values may have: integers, the two floats, and UTF-8 for a name.
_ELEMENT_TYPES = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16)
_LOGICAL, _COMPLEX = 0x200, 0x800


@dataclass(frozen=True)
class Entry:
    """A numeric array, and where it lies."""

    shape: tuple[int, ...]
    dtype: np.dtype
    sparse: bool
    variable: int  # where in the file the variable that holds it starts
    start: int  # where in that variable, once unpacked
    length: int


class _Variable:
    """The bytes of one variable, unpacked as they are asked for."""

    def __init__(self, file: IO[bytes], place: int) -> None:
        file.seek(_HEADER_BYTES - 2)
        self.order = "<" if file.read(2) == b"IM" else ">"
        file.seek(place)
        kind, length = struct.unpack(f"{self.order}II", file.read(8))
        self.file, self.place, self.end, self.position = file, place, place + 8 + length, 0
        self.inflater = zlib.decompressobj() if kind == _COMPRESSED else None
        if not self.inflater:
            file.seek(place)

    def blocks(self, length: float) -> Iterator[bytes]:
        """The next `length` bytes, or with infinity all that are left."""
        while length > 0 and (block := self._some(int(min(length, _BLOCK)))):
            self.position, length = self.position + len(block), length - len(block)
            yield block
        if 0 < length < math.inf:
            raise EOFError("a variable ends too soon")

    def _some(self, most: int) -> bytes:
        left = self.end - self.file.tell()
        if not self.inflater:
            return self.file.read(min(most, left))
        while not self.inflater.eof:
            packed = self.inflater.unconsumed_tail or self.file.read(min(1 << 16, left))
            if (block := self.inflater.decompress(packed, most)) or not packed:
                return block
            left = self.end - self.file.tell()
        return b""

    def skip_to(self, position: float) -> None:
        for _ in self.blocks(position - self.position):
            pass

    def tag(self) -> tuple[int, int]:
        return struct.unpack(f"{self.order}II", b"".join(self.blocks(8)))

    def element(self) -> bytes:
        """The body of a short element: flags, sizes or names."""
        kind, length = self.tag()
        if kind >> 16:  # The body is packed into the tag.
            return struct.pack(f"{self.order}I", length)[: kind >> 16]
        if length > _BLOCK:
            raise ValueError("a variable's header is too long")
        return b"".join(self.blocks(length + -length % 8))[:length]

    def numbers(self) -> list[int]:
        return np.frombuffer(self.element(), f"{self.order}i4").tolist()


def list_arrays(path: Path) -> dict[str, Entry]:
    """Variables, and what cells and structures hold, named as MATLAB names them."""
    entries: dict[str, Entry] = {}
    place, size = _HEADER_BYTES, path.stat().st_size
    with path.open("rb") as file:
        while place != size:
            variable = _Variable(file, place)
            if variable.end > size:
                raise too_short(path, "MATLAB")
            entries.update(_walk(variable, None))
            place = variable.end
    return entries


def _walk(variable: _Variable, name: str | None) -> Iterator[tuple[str, Entry]]:
    """The arrays in the matrix that comes next. One at the top bears its own name."""
    start, nested = variable.position, name is not None
    kind, length = variable.tag()
    if kind != _MATRIX:
        raise ValueError("it has something other than a variable")
    flags = variable.numbers()[0] if length else 0
    matlab_class = flags & 0xFF
    if matlab_class in (_CELL, _STRUCTURE, *_CLASSES):
        shape, own_name = tuple(variable.numbers()), variable.element().decode("latin1")
        name = name or own_name
        if matlab_class not in _CLASSES:
            for part in _part_names(variable, matlab_class, name, math.prod(shape)):
                yield from _walk(variable, part)
        elif name:  # MATLAB's private data on functions and objects has no name.
            sparse = matlab_class == _SPARSE
            yield name, Entry(shape, _dtype(flags), sparse, variable.place, start, 8 + length)
    if nested:
        variable.skip_to(start + 8 + length)


def _part_names(variable: _Variable, matlab_class: int, name: str, count: int) -> Iterator[str]:
    if matlab_class == _CELL:
        return (f"{name}{{{number + 1}}}" for number in range(count))
    (width,), packed = variable.numbers(), variable.element().decode("latin1")
    fields = [
        packed[at : at + width].partition("\0")[0] for at in range(0, len(packed), width or 1)
    ]
    owners = (f"{name}({n + 1})" if count > 1 else name for n in range(count if fields else 0))
    return (f"{owner}.{field}" for owner in owners for field in fields)


def _dtype(flags: int) -> np.dtype:
    real = np.dtype(bool if flags & _LOGICAL else _CLASSES[flags & 0xFF])
    return np.result_type(real, np.complex64) if flags & _COMPLEX else real


def load_array(path: Path, entry: Entry) -> Any:
    """The values, in their class: MATLAB stores them in the smallest type that holds them."""
    alone = io.BytesIO()
    with path.open("rb") as file:
        alone.write(file.read(_HEADER_BYTES))
        variable = _Variable(file, entry.variable)
        variable.skip_to(entry.start)
        alone.writelines(variable.blocks(entry.length))
        variable.skip_to(math.inf)  # Only at its end does zlib check its sum.
    if entry.start == 0 and variable.position != entry.length:
        raise ValueError("a variable is longer than it says")
    _check_types(alone.getbuffer(), variable.order)
    _, array = scipy.io.loadmat(alone, spmatrix=False).popitem()
    return array.astype(entry.dtype, copy=False)


def _check_types(content: memoryview, order: str) -> None:
    """SciPy ends the process when an array's values claim a type that does not exist."""
    place = _HEADER_BYTES + 8
    while place < len(content):
        kind, length = struct.unpack_from(f"{order}II", content, place)
        if kind & 0xFFFF not in _ELEMENT_TYPES:
            raise ValueError("an array has values of no known type")
        place += 8 if kind >> 16 else 8 + length + -length % 8
