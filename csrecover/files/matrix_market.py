"""Matrix Market files, dense or sparse, through SciPy."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import IO

import scipy.io
import scipy.sparse

from csrecover.files.formats import Source
from csrecover.files.guards import check_size, too_short
from csrecover.files.picture import Picture


def read_matrix(source: Source) -> list[Picture]:
    """The matrix, sparse if it was stored so."""
    content = source.path.read_bytes().rstrip() + b"\n"
    rows, columns, entries, layout, _, _ = scipy.io.mminfo(io.BytesIO(content))
    claimed = (rows, columns) if layout == "array" else (max(entries, rows, columns),)
    check_size(source.path, claimed, 8, source.size_limit)
    if layout != "array" and entries > len(content):
        raise too_short(source.path, source.kind)
    matrix = scipy.io.mmread(io.BytesIO(content), spmatrix=False)
    sparse = scipy.sparse.issparse(matrix)
    return [Picture.unnamed(scipy.sparse.csr_array(matrix) if sparse else matrix)]


def write_matrix(file: IO[bytes], path: Path, pictures: Sequence[Picture]) -> None:
    """Write a dense matrix, or a vector as a column."""
    # SciPy's writer is C++, and an error that is raised inside it can end the process.
    array, content = pictures[0].data, io.BytesIO()
    scipy.io.mmwrite(content, array.reshape(len(array), -1), symmetry="general")
    file.write(content.getbuffer())
