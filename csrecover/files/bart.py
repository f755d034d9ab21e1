"""BART's arrays: complex64 in Fortran order in a .cfl file, with their sizes in a .hdr file."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import IO

import numpy as np

from csrecover.errors import InputError
from csrecover.files.atomic import atomic_file, commit
from csrecover.files.formats import Source
from csrecover.files.guards import check_size, damaged, reading, shape_text
from csrecover.files.picture import Picture
from csrecover.files.raw import RawArray

_STORED = np.dtype("<c8")
_DIMENSIONS = 16


def open_cfl(source: Source) -> list[Picture]:
    """The array, left on disk. Axis n is BART's dimension n; trailing ones are dropped."""
    path, shape = source.path, _read_sizes(source.path)
    while len(shape) > 1 and shape[-1] == 1:
        shape = shape[:-1]
    check_size(path, shape, _STORED.itemsize, source.size_limit, whole=False)
    if path.stat().st_size != math.prod(shape) * _STORED.itemsize:
        raise damaged(path, "BART", f"it does not hold the {shape_text(shape)} values of its .hdr")
    return [Picture.unnamed(RawArray(path.resolve(), 0, shape, _STORED, fortran_order=True))]


def write_cfl(file: IO[bytes], path: Path, pictures: Sequence[Picture]) -> None:
    """Write the values, and only once they are safe, the sizes."""
    array = pictures[0].data
    file.write(np.ascontiguousarray(array.T, _STORED).data)
    commit(file)
    sizes = array.shape + (1,) * (_DIMENSIONS - array.ndim)
    with atomic_file(path.with_suffix(".hdr")) as header:
        header.write(f"# Dimensions\n{' '.join(map(str, sizes))}\n".encode())


def _read_sizes(path: Path) -> tuple[int, ...]:
    header = path.with_suffix(".hdr")
    if not header.is_file():
        raise InputError(f"{path} needs {header.name}, which holds its sizes; put it beside it")
    with reading(header, "BART"):
        text = header.read_text(encoding="utf-8-sig", errors="replace")
    line = re.search(r"^# *Dimensions\s+(\d[\d \t]*)$", text, re.MULTILINE)
    if line is None:
        raise damaged(header, "BART", 'it has no sizes under "# Dimensions"')
    return tuple(map(int, line[1].split()))
