"""runs.csv: one row for each run of one method on one case."""

import csv
import io
import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from csrecover.errors import InputError
from csrecover.files.atomic import atomic_write, writing

FORMAT = "1"
# A run's status is one of these, or else one of the engine's.
CONVERGED = "converged"
NOT_CONVERGED = "not_converged"
FAR = "far_from_minimiser"
ERROR = "error"
TIME_LIMIT = "time_limit"
# A method's role: the user's own, one to compare it with, or a whole solver, which may be both.
OWN = "own"
RIVAL = "rival"
BASELINE = "baseline"
OWN_BASELINE = "own baseline"
# Ends the protocol of a run whose tolerance or limit the user chose.
OTHER_RULE = ", in place of the suite's own rule"

# The column that holds `Run.snr`, among the `others`.
SNR = "SNR (dB)"

History = tuple[tuple[int, float], ...]


class TracePoint(NamedTuple):
    iterations: int
    seconds: float
    objective: float | None
    mse: float | None


class Key(NamedTuple):
    suite: str
    table: str
    problem: str
    method: str
    n: int
    start: str


@dataclass(frozen=True)
class Run:
    """A row. docs/benchmarks.md describes the columns; `others` holds any that a user added."""

    suite: str
    table: str
    problem: str
    method: str
    n: int
    start: str
    iterations: int
    evaluations: int
    nfev: int
    residual: float
    seconds: float
    status: str
    quality: float | None = None
    measure: str = ""
    message: str = ""
    picture: str = ""
    protocol: str = ""
    time_limit: float | None = None
    fingerprint: str = ""
    versions: str = ""
    history: History = ()
    resets: int | None = None
    settings: str = ""
    others: dict[str, str] = field(default_factory=dict)
    # A file has each of the following columns only if one of its rows needs it.
    cpu_seconds: float | None = None
    products: int | None = None
    weight: float | None = None
    objective: float | None = None
    gap: float | None = None
    mse: float | None = None
    psnr: float | None = None
    ssim: float | None = None
    input_psnr: float | None = None
    noise: float | None = None
    trace: tuple[TracePoint, ...] = ()
    draw: int | None = None
    data_hash: str = ""
    method_label: str = ""
    method_role: str = ""
    setup: str = ""
    command: str = ""

    @property
    def key(self) -> Key:
        return Key(self.suite, self.table, self.problem, self.method, self.n, self.start)

    @property
    def case(self) -> Key:
        """The same for every method."""
        return self.key._replace(method="")

    @property
    def repeated(self) -> Key:
        """The case, and the same for each of its draws."""
        start = self.start.removesuffix(f"#{self.draw}").rstrip() if self.draw else self.start
        return self.case._replace(start=start)

    @property
    def name(self) -> str:
        """What tables and figures call the method."""
        return self.method_label or self.method

    @property
    def is_baseline(self) -> bool:
        return self.method_role in (BASELINE, OWN_BASELINE)

    @property
    def converged(self) -> bool:
        return self.status == CONVERGED

    @property
    def snr(self) -> float | None:
        try:
            return float(self.others.get(SNR, ""))
        except ValueError:
            return None


def start_of_draw(start: str, draw: int) -> str:
    """The first draw is the run that is made without repeats, and keeps its label."""
    return start if draw == 1 else f"{start} #{draw}".lstrip()


_FIELDS = [item.name for item in fields(Run)]
_COLUMNS, _OPTIONAL = _FIELDS[: _FIELDS.index("others")], _FIELDS[_FIELDS.index("others") + 1 :]
REQUIRED = _COLUMNS[: _COLUMNS.index("status") + 1]

Label = TypeVar("Label")


def grouped(runs: Iterable[Run], label: Callable[[Run], Label]) -> dict[Label, list[Run]]:
    """The runs under each label, in order of first appearance."""
    groups: dict[Label, list[Run]] = {}
    for run in runs:
        groups.setdefault(label(run), []).append(run)
    return groups


def read_runs(path: Path) -> list[Run]:
    """Every run in a file. Of two rows for one run the later counts."""
    try:
        text = path.read_bytes().decode("utf-8-sig", errors="replace")
        header, *rows = list(csv.reader(io.StringIO(text, newline=""))) or [[]]
    except (OSError, csv.Error) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {path}: {reason}; give a runs.csv or its folder") from None
    if absent := [name for name in REQUIRED if name not in header]:
        raise InputError(
            f"{path} has no column {absent[0]!r}; give a comma-separated runs.csv "
            "written by `csrecover benchmark --out`"
        )
    if rows and not text.endswith(("\n", "\r")) and _is_torn(rows[-1], header):
        rows.pop()
    runs = (_parse(header, row, f"row {i} of {path}") for i, row in enumerate(rows, 2) if any(row))
    return list({run.key: run for run in runs}.values())


def further_columns(run: Run) -> list[str]:
    """Those that it needs beyond the ones that every file has."""
    return [*(name for name in _OPTIONAL if getattr(run, name) not in (None, "", ())), *run.others]


def write_runs(path: Path, runs: list[Run]) -> None:
    """Replace the file."""
    needed = dict.fromkeys(name for run in runs for name in further_columns(run))
    further = [*(name for name in _OPTIONAL if name in needed), *needed]
    # The format comes last, so that a row cut short by a crash can be told from a whole one.
    header = [*dict.fromkeys([*_COLUMNS, *further]), "format"]
    with atomic_write(path) as partial, _open(partial, "w") as file:
        csv.writer(file, lineterminator="\n").writerows([header, *(_row(header, r) for r in runs)])


def append_run(path: Path, run: Run) -> None:
    """Add a row to a file that `write_runs` began."""
    with writing(path), _open(path, "r+") as file:
        header = next(csv.reader(file))
        file.seek(0, io.SEEK_END)
        csv.writer(file, lineterminator="\n").writerow(_row(header, run))


def _open(path: Path, mode: str) -> Any:
    return path.open(mode, encoding="utf-8", errors="backslashreplace", newline="")


def _is_torn(row: list[str], header: list[str]) -> bool:
    return len(row) < len(header) or (header[-1] == "format" and not row[-1])


def _row(header: list[str], run: Run) -> list[str]:
    cells = {name: _cell(getattr(run, name)) for name in _COLUMNS + _OPTIONAL}
    cells |= run.others | {"format": FORMAT}
    return [cells.get(name, "") for name in header]


def _cell(value: str | float | tuple | None) -> str:
    if isinstance(value, tuple):
        return " ".join(":".join(map(_cell, point)) for point in value)
    if isinstance(value, str):
        # A spreadsheet would run such text as a formula.
        risky = re.match(r"\s*[-=+@']", value) and not re.fullmatch(r"-[\d.]+", value)
        return "'" * bool(risky) + value.replace("\r", "\n")
    return "" if value is None else str(value)


def _history(cell: str) -> History:
    pairs = (pair.split(":") for pair in cell.split())
    return tuple((_count(nfev), float(residual)) for nfev, residual in pairs)


def _trace(cell: str) -> tuple[TracePoint, ...]:
    points = (point.split(":") for point in cell.split())
    return tuple(
        TracePoint(_count(nit), _amount(seconds), _optional(objective), _optional(mse))
        for nit, seconds, objective, mse in points
    )


def _amount(cell: str) -> float:
    if not 0 <= float(cell) < math.inf:
        raise ValueError(cell)
    return float(cell)


def _count(cell: str) -> int:
    return int(_amount(cell))


def _optional(cell: str) -> float | None:
    return float(cell) if cell else None


def _optional_count(cell: str) -> int | None:
    return _count(cell) if cell else None


_PARSERS: dict[str, Callable[[str], Any]] = {
    **dict.fromkeys(["n", "iterations", "evaluations", "nfev"], _count),
    **{item.name: _optional for item in fields(Run) if item.type == float | None},
    **{item.name: _optional_count for item in fields(Run) if item.type == int | None},
    "residual": lambda cell: float(cell or "nan"),
    "seconds": _amount,
    "history": _history,
    "trace": _trace,
}


def _parse(header: list[str], row: list[str], place: str) -> Run:
    if len(row) != len(header):
        raise InputError(f"{place} has {len(row)} cells, not {len(header)}; mend or delete it")
    cells = dict(zip(header, row, strict=True))
    if (version := cells.pop("format", "") or FORMAT).removesuffix(".0") != FORMAT:
        raise InputError(f"{place} is in format {version}; upgrade csrecover to read it")
    values: dict[str, Any] = {}
    for name in (name for name in _COLUMNS + _OPTIONAL if name in cells):
        cell = cells.pop(name)
        try:
            values[name] = _PARSERS[name](cell) if name in _PARSERS else cell.removeprefix("'")
        except ValueError:
            if name in ("resets", *_OPTIONAL):
                # The first files had no such column, so this one may be the user's own.
                cells[name] = cell
                continue
            raise InputError(f"{place} has {cell!r} as its {name}; mend or delete it") from None
    return Run(**values, others=cells)
