"""Tables as Markdown and as LaTeX. Whatever a cell holds stays text."""

import re
import unicodedata
from collections.abc import Iterable, Iterator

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


_PREAMBLE = r"""\documentclass[a4paper]{article}
\usepackage[margin=15mm]{geometry}
\usepackage{longtable}
\setlength{\LTcapwidth}{\textwidth}
\setlength{\tabcolsep}{4pt}
\begin{document}
\footnotesize
"""
# How many characters of \footnotesize fit across the page, and what a column's gap takes of that.
_PAGE_WIDTH, _GAP = 116, 2

# TeX has no \omicron, and Unicode spells lambda without its b.
_GREEK = {
    letter: unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    for letter in "αβγδεζηθικλμνξπρστυφχψω"
}
_ACCENTS = {"\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0308": '"'}
_LATEX = {
    **{character: "\\" + character for character in "#$%&_"},
    **{character: f"{{{character}}}" for character in "[]*`"},
    **{character: f"$\\{character}$" for character in "{}"},
    **{character: f"${character}$" for character in "<>|"},
    **{letter: f"$\\{name}$" for letter, name in _GREEK.items()},
    "\\": r"$\backslash$",
    "^": r"\^{}",
    "~": r"\~{}",
    '"': "''",
    "–": "--",
    "−": "$-$",
    "×": r"$\times$",
    "≤": r"$\le$",
    "‖": r"$\|$",
    "ℓ": r"$\ell$",
}


def latex(tables: Iterable[Table]) -> str:
    """A document for pdflatex. Each table can be copied into one that loads longtable."""
    blocks = [_latex_table(table, part) for table in tables for part in _page_columns(table)]
    return _PREAMBLE + "\n".join(["", *blocks, "\\end{document}\n"])


def _latex_character(character: str) -> str:
    if character in _LATEX or " " <= character <= "~":
        return _LATEX.get(character, character)
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and letter.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    return f"(U+{ord(character):04X})"


def _latex_text(text: str) -> str:
    parts = re.split(r"(?<=-)(?=-)", " ".join(text.split()))
    return "{}".join("".join(map(_latex_character, part)) for part in parts)


def _page_columns(table: Table) -> Iterator[list[int]]:
    """The columns in groups that fit the page, each led by the labels."""
    texts = [table.header, *([cell.text for cell in row] for row in table.rows)]
    widths = [max(map(len, column)) + _GAP for column in zip(*texts, strict=True)]
    part = labels = list(range(table.labels))
    for column in range(table.labels, len(widths)):
        if part != labels and sum(widths[i] for i in [*part, column]) > _PAGE_WIDTH:
            yield part
            part = labels
        part = [*part, column]
    yield part


def _latex_table(table: Table, columns: list[int]) -> str:
    # A table that fits on a page is kept on one.
    end = r" \\*" if len(table.rows) <= 40 else r" \\"

    def line(row: list[Cell]) -> str:
        texts = [(_latex_text(row[i].text), row[i].mark == "best") for i in columns]
        return " & ".join(f"\\textbf{{{text}}}" if bold else text for text, bold in texts) + end

    first = table.labels in columns
    caption = f"{table.title}. {table.note}" if first else f"{table.title}, continued."
    header = rf"\hline {line([Cell(text) for text in table.header])} \hline"
    alignment = "l" * table.labels + "r" * (len(columns) - table.labels)
    return "\n".join(
        [
            rf"\begin{{longtable}}{{{alignment}}}",
            rf"\caption*{{{_latex_text(caption)}}} \\",
            rf"{header} \endfirsthead",
            rf"{header} \endhead",
            r"\hline \endfoot",
            *map(line, table.rows),
            "\\end{longtable}\n",
        ]
    )
