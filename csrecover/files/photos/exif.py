"""EXIF blocks, changed in place: writing one anew would break the offsets in a maker's notes."""

import contextlib
import struct
from collections.abc import Iterator
from typing import NamedTuple

_PREFIX = b"Exif\0\0"
_ORIENTATION, _CAMERA_DIRECTORY = 274, 34665
# Along X and Y: the size, the resolution, the valid size and the sensor's resolution.
_PAIRS = ((256, 257), (282, 283), (40962, 40963), (41486, 41487))
_SUBJECT_PLACES = (37396, 41492)
# EXIF's types SHORT, LONG and RATIONAL.
_FIELD_TYPES = {3: "H", 4: "I", 5: "II"}


class _Field(NamedTuple):
    entry: int
    place: int
    layout: str
    rational: bool


def split_exif(block: bytes | None) -> tuple[bytes | None, int]:
    """An EXIF block that describes the upright picture, and the orientation that it said before."""
    if not block:
        return None, 1
    body, orientation = bytearray(block.removeprefix(_PREFIX)), 1
    try:
        fields = dict(_fields(body))
        if field := fields.get(_ORIENTATION):
            (orientation,) = struct.unpack_from(field.layout, body, field.place)
            struct.pack_into(field.layout, body, field.place, 1)
    except struct.error:
        return None, 1  # Viewers ignore a broken block too.
    for x, y in _PAIRS if orientation in range(5, 9) else ():
        if x in fields and y in fields:
            # The entry's type, count and value: everything after its tag.
            a, b = (slice(fields[tag].entry + 2, fields[tag].entry + 12) for tag in (x, y))
            body[a], body[b] = body[b], body[a]
    return _PREFIX + bytes(body), orientation


def enlarged_exif(block: bytes, factor: int) -> bytes | None:
    """The block with all that it measures in pixels multiplied; None if that does not fit."""
    body = bytearray(block.removeprefix(_PREFIX))
    try:
        for tag, field in list(_fields(body)):
            if tag in _SUBJECT_PLACES or any(tag in pair for pair in _PAIRS):
                values = list(struct.unpack_from(field.layout, body, field.place))
                scaled = slice(None, None, 2 if field.rational else 1)
                values[scaled] = [value * factor for value in values[scaled]]
                struct.pack_into(field.layout, body, field.place, *values)
    except struct.error:
        return None
    return _PREFIX + bytes(body)


def _fields(body: bytearray) -> Iterator[tuple[int, _Field]]:
    """The whole-number and rational fields of the main directory and the camera's."""
    order = "<" if body.startswith(b"II") else ">"
    main = dict(_directory(body, order, *struct.unpack_from(f"{order}I", body, 4)))
    yield from main.items()
    if link := main.get(_CAMERA_DIRECTORY):
        with contextlib.suppress(struct.error):
            yield from _directory(body, order, struct.unpack_from(link.layout, body, link.place)[0])


def _directory(body: bytearray, order: str, start: int) -> Iterator[tuple[int, _Field]]:
    (entries,) = struct.unpack_from(f"{order}H", body, start)
    for entry in range(start + 2, start + 2 + 12 * entries, 12):
        tag, field_type, count, offset = struct.unpack_from(f"{order}HHII", body, entry)
        if field_type in _FIELD_TYPES and 1 <= count <= 4:
            layout = order + _FIELD_TYPES[field_type] * count
            place = entry + 8 if struct.calcsize(layout) <= 4 else offset
            yield tag, _Field(entry, place, layout, rational=field_type == 5)
