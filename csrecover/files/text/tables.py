"""Tables of numbers as pictures, and their writing in the dialect that they came in."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np

from csrecover.files.calibration import report_dropped
from csrecover.files.formats import Source
from csrecover.files.guards import check_size
from csrecover.files.picture import Dialect, Picture
from csrecover.files.text.parser import read_table


def read_text(source: Source) -> list[Picture]:
    """The numbers of a text file, as rows and columns."""
    values, dialect = read_table(source.path, skip_gaps=source.skip_gaps)
    check_size(source.path, values.shape, values.itemsize, source.size_limit)
    return [Picture.unnamed(values, dialect=dialect)]


def write_text(file: IO[bytes], path: Path, pictures: Sequence[Picture]) -> None:
    """Write a matrix or a vector, by default as a column, with every digit."""
    array, dialect = np.atleast_1d(pictures[0].data), _dialect(path, pictures[0].metadata.dialect)
    table = array.reshape(1 if dialect.one_row and array.ndim == 1 else len(array), -1)
    if table.dtype.kind in "biu" and table.shape[1] == 2 and dialect.delimiter == ",":
        table = table.astype(float)  # 1,5 could be read as one and a half.
    elif table.dtype == bool:
        table = table.astype(np.uint8)
    text = io.TextIOWrapper(file, encoding="utf-8", newline="")
    writer = csv.writer(text, delimiter=dialect.delimiter, lineterminator="\n")
    header, timestamps = dialect.header, dialect.timestamps
    if timestamps and len(timestamps) != len(table):
        report_dropped(["the column of dates or times"])
        header, timestamps = header[1:], ()
    if len(header) == table.shape[1] + bool(timestamps):
        # A spreadsheet would run a name that starts like a formula.
        writer.writerow(re.sub(r"^(?=[=+\-@])", "'", name) for name in header)
    for number, row in enumerate(table):
        cells = (str(value).strip("()").replace(".", dialect.decimal) for value in row)
        writer.writerow([*timestamps[number : number + 1], *cells])
    text.detach()


def _dialect(path: Path, source: Dialect | None) -> Dialect:
    delimiter = {".csv": ",", ".tsv": "\t"}.get(path.suffix.lower())
    if source is None:
        return Dialect(delimiter or " ")
    if delimiter is None or (delimiter == "," and source.delimiter in ",;"):
        return source
    return replace(source, delimiter=delimiter, decimal="." if delimiter == "," else source.decimal)
