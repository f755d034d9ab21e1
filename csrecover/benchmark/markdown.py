"""Tables as Markdown. Whatever a cell holds stays text."""

import re
from collections.abc import Iterable

from csrecover.benchmark.tables import Cell, Table


def markdown(tables: Iterable[Table]) -> str:
    """A section for each table."""
    return "\n".join(map(_markdown_table, tables))


def _markdown_text(text: str) -> str:
    # An underscore inside a word is already plain, and most method names have one.
    special = r"[\\`*\[\]|~$#]|(?<![^\W_])_|_(?![^\W_])"
    text = " ".join(text.split()).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(special, r"\\\g<0>", text)


def _markdown_table(table: Table) -> str:
    def shown(cell: Cell) -> str:
        text = _markdown_text(cell.text)
        return f"**{text}**" if cell.mark == "best" else text

    rule = ["---"] * table.labels + ["---:"] * (len(table.header) - table.labels)
    rows = [map(_markdown_text, table.header), rule, *(map(shown, row) for row in table.rows)]
    body = "".join(f"| {' | '.join(row)} |\n" for row in rows)
    return f"## {_markdown_text(table.title)}\n\n{_markdown_text(table.note)}\n\n{body}"
