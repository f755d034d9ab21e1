"""Tables of numbers as pictures, and their writing in the dialect that they came in."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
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
    """Write a matrix or a vector, by default as a column, with every digit.

    What is unchanged from the table that was read keeps its text.
    """
    array, source = np.atleast_1d(pictures[0].data), pictures[0].metadata.dialect
    dialect = _dialect(path, source)
    table = array.reshape(1 if dialect.one_row and array.ndim == 1 else len(array), -1)
    if table.dtype.kind in "biu" and table.shape[1] == 2 and dialect.delimiter == ",":
        table = table.astype(float)  # 1,5 could be read as one and a half.
    elif table.dtype == bool:
        table = table.astype(np.uint8)
    rows: Iterable[list[str]] = ([_spelt(value, dialect) for value in row] for row in table)
    headings = [list(names) for names in (dialect.header, dialect.units) if names]
    if source and table.shape == source.values.shape:
        rows = _among_source_cells(rows, table, source, source.decimal == dialect.decimal)
    else:
        report_dropped(map(dialect.title_of, dialect.text_columns))
        headings = [[names[place] for place in dialect.number_columns] for names in headings]
        headings = [names for names in headings if len(names) == table.shape[1]]
    text = io.TextIOWrapper(file, encoding=dialect.encoding, newline="")
    writer = csv.writer(text, delimiter=dialect.delimiter, lineterminator="\n")
    text.write("# " if dialect.is_commented and headings else "")
    for names in headings:
        writer.writerow(_as_text(name) for name in names if name or dialect.delimiter != " ")
    writer.writerows(rows)
    text.detach()


def _spelt(value: complex, dialect: Dialect) -> str:
    return str(value).strip("()").replace(".", dialect.decimal)


def _as_text(cell: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return re.sub(r"^(?=[=@]|[-+].*[^\d\s.,:+-])", "'", cell)


def _among_source_cells(
    rows: Iterable[list[str]], table: np.ndarray, source: Dialect, has_same_decimal: bool
) -> Iterator[list[str]]:
    """The source's rows, with new text only where the value has changed."""
    is_same = (table == source.values) | (np.isnan(table) & np.isnan(source.values))
    places = source.number_columns
    for numbers, same, old in zip(rows, is_same.tolist(), source.cells, strict=True):
        cells = old.tolist()
        for place in source.text_columns:
            cells[place] = _as_text(cells[place])
        for place, number, is_kept in zip(places, numbers, same, strict=True):
            if not (is_kept and (has_same_decimal or cells[place].isdigit())):
                cells[place] = number
        yield cells


def _dialect(path: Path, source: Dialect | None) -> Dialect:
    delimiter = {".csv": ",", ".tsv": "\t"}.get(path.suffix.lower())
    if source is None:
        return Dialect(delimiter or " ")
    if delimiter is None or (delimiter == "," and source.delimiter in ",;"):
        return source
    return replace(source, delimiter=delimiter, decimal="." if delimiter == "," else source.decimal)
