"""Tables as LaTeX and as Markdown. Whatever a cell holds stays text."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable

from csrecover.benchmark.report.tables import Cell, Table

_PREAMBLE = r"""\documentclass[a4paper]{article}
\usepackage[landscape,margin=15mm]{geometry}
\usepackage{booktabs,longtable}
\setlength{\LTcapwidth}{0.8\textwidth}
\begin{document}
"""
# Characters that fit across the page in each size of type, as measured with pdflatex.
_SIZES = {"small": 150, "footnotesize": 165, "scriptsize": 178, "tiny": 200}
# Characters that the space between two columns takes.
_GAP = 2
# Methods that one table holds at least, as papers print them.
_SIDE_BY_SIDE = 5
# A column with more characters than this is wrapped.
_LONGEST = 100
# Rows that fit on a page below a caption.
_PAGE_ROWS = 30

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
    "≥": r"$\ge$",
    "ℓ": r"$\ell$",
    "±": r"$\pm$",
    "†": r"$\dagger$",
    "∞": r"$_\infty$",
    "½": r"$\frac12$",
    "²": "$^2$",
    "₁": "$_1$",
    "ᵀ": "$^T$",
    "ᴴ": "$^H$",
    "í": r"\'{\i}",
}


def latex(tables: Iterable[Table]) -> str:
    """A document for pdflatex. Each table can be copied into one with booktabs and longtable."""
    blocks: list[str] = []
    used: Counter[str] = Counter()
    for table in tables:
        name = "-".join(re.findall(r"[a-z0-9]+", table.title.lower()))
        for columns in _page_columns(table):
            used[name] += 1
            label = f"tab:{name}" + f":{used[name]}" * (used[name] > 1)
            blocks.append(_latex_table(table, columns, label))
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


def _lengths(table: Table) -> list[int]:
    texts = [table.header, *([cell.text for cell in row] for row in table.rows)]
    return [max(map(len, column)) for column in zip(*texts, strict=True)]


def _page_columns(table: Table) -> list[list[int]]:
    """The columns in even groups that fit the page, each led by the labels."""
    widths = [length + _GAP for length in _lengths(table)]
    labels, others = list(range(table.labels)), list(range(table.labels, len(widths)))
    room = _SIZES["footnotesize"] - sum(widths[: table.labels])
    if sum(widths[table.labels :]) <= room or not others:
        return [labels + others]
    for parts in range(1, len(others) + 1):
        count = math.ceil(len(others) / parts)
        groups = [others[start : start + count] for start in range(0, len(others), count)]
        if count <= _SIDE_BY_SIDE or all(sum(widths[i] for i in one) <= room for one in groups):
            break
    return [labels + one for one in groups]


def _latex_cell(cell: Cell, share: float | None) -> str:
    """With a `share` of the line, the text is wrapped, and no word is hyphenated."""
    text = r"$\infty$" if cell.text == "inf" else _latex_text(cell.text)
    if share:
        return rf"\parbox[t]{{{share}\linewidth}}{{\raggedright\hyphenpenalty=10000 {text}\strut}}"
    return f"\\textbf{{{text}}}" if cell.mark == "best" else text


def _latex_table(table: Table, columns: list[int], label: str) -> str:
    lengths = _lengths(table)
    has_prose = max(lengths) > _LONGEST
    # A table that fits on a page is kept on one.
    end = r" \\*" if len(table.rows) <= _PAGE_ROWS and not has_prose else r" \\"
    shares = {i: 0.65 for i in columns if lengths[i] > _LONGEST}
    if has_prose and _LONGEST / 3 < lengths[0] <= _LONGEST:
        shares[0] = 0.27

    def line(row: list[Cell]) -> str:
        return " & ".join(_latex_cell(row[i], shares.get(i)) for i in columns) + end

    width = sum(min(lengths[i], _LONGEST) + _GAP for i in columns)
    size = next((size for size, fits in _SIZES.items() if width <= fits), "tiny")
    alignment = "".join("lr"[i >= table.labels] for i in columns)
    header = rf"\toprule {line([Cell(text) for text in table.header])} \midrule"
    caption = _latex_text(f"{table.caption or table.title}. {table.note}")
    return "\n".join(
        [
            rf"\begingroup\{size}\setlength{{\tabcolsep}}{{4pt}}",
            rf"\begin{{longtable}}{{{alignment}}}",
            rf"\caption{{{caption}}}\label{{{label}}} \\*",
            rf"{header} \endfirsthead",
            r"\caption[]{continued} \\",
            rf"{header} \endhead",
            r"\bottomrule \endfoot",
            *map(line, table.rows),
            "\\end{longtable}\\endgroup\n",
        ]
    )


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
