"""Writes the tables, the figures and report.html from a list of runs."""

import base64
import hashlib
import html
import io
import os
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from importlib import resources
from operator import attrgetter
from pathlib import Path
from urllib.parse import quote

import jinja2
import matplotlib
from matplotlib.figure import Figure

from csrecover.benchmark.folder import RUNS, read_picture
from csrecover.benchmark.report import figures, tables
from csrecover.benchmark.report.compare import MEASURES, Comparison
from csrecover.benchmark.report.markup import latex, markdown
from csrecover.benchmark.report.tables import Table
from csrecover.benchmark.report.transition import transition_figure, transitions
from csrecover.benchmark.runs import Run, grouped
from csrecover.files.atomic import atomic_write, writing
from csrecover.progress import Progress

# How a page names its figures: the suite, and the label with spaces.
_FIGURE = re.compile(
    r'<img class="\w+" alt="([^"]*): ((?:profile|panels) [a-z]+|convergence|phases)"'
)


@dataclass
class _Section:
    """One suite's part of the report. Figures and pictures are PNG files' bytes, by caption."""

    name: str
    protocols: list[str]
    overview: list[Table]
    details: list[Table]
    pictures: dict[str, dict[str, bytes]]
    figures: dict[str, bytes] = field(default_factory=dict)


def write_report(
    runs: list[Run], source: Path, out: Path, progress: Progress, rows: str = RUNS
) -> Path:
    """Write into `out`, and return the page. The folder `source` holds pictures and `rows`."""
    with writing(out):
        out.mkdir(parents=True, exist_ok=True)
        stale = _figures_named_by(out / "report.html")
    suites = grouped(runs, attrgetter("suite"))
    sections = []
    for index, (name, members) in enumerate(suites.items()):
        comparison = Comparison.of(members)
        sections.append(_section(name, members, comparison, source))
        with matplotlib.rc_context(figures.SETTINGS), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            for done, (label, figure) in enumerate(_figures(name, members, comparison), 1):
                stem = _figure_stem(name, label)
                sections[-1].figures[label] = _save(figure, out / stem)
                stale.discard(stem)
                progress((index + done / (2 * len(MEASURES) + 1)) / len(suites))
    agreement, errors = tables.agreement(runs), tables.errors(runs)
    every = [table for section in sections for table in section.overview + section.details]
    every += [agreement] if agreement else []
    _write(out / "tables.md", markdown(every))
    _write(out / "tables.tex", latex(every))
    page = _template().render(
        runs=len(runs),
        rows=rows,
        rows_address=_address(source / rows, out),
        figure_stem=_figure_stem,
        converged=sum(run.converged for run in runs),
        opening=[table for table in (agreement, errors) if table],
        sections=sections,
        versions=grouped(runs, lambda run: run.versions or "not recorded"),
    )
    with writing(out):
        for path in (out / f"{stem}.{suffix}" for stem in stale for suffix in ("pdf", "png")):
            path.unlink(missing_ok=True)
    _write(out / "report.html", page)
    return out / "report.html"


def _figures_named_by(page: Path) -> set[str]:
    """The stems of an earlier report's figures. Any other file in its folder is the user's."""
    text = page.read_text("utf-8", errors="replace") if page.is_file() else ""
    return {_figure_stem(html.unescape(suite), label) for suite, label in _FIGURE.findall(text)}


def _address(path: Path, folder: Path) -> str:
    try:
        return quote(
            os.fsencode(Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix())
        )
    except ValueError:  # It is on another drive.
        return path.resolve().as_uri()


def _section(name: str, runs: list[Run], comparison: Comparison, source: Path) -> _Section:
    overview = [tables.summary, tables.wins] if comparison.runs else []
    pictures: dict[str, dict[str, bytes]] = {}
    for run in runs:
        if png := read_picture(source, run):
            quality = "" if run.quality is None else f", {run.measure} {run.quality:.4g}"
            case = " ".join(filter(None, [run.table, run.problem, run.start, f"(n = {run.n})"]))
            pictures.setdefault(case, {})[run.method + quality] = png
    return _Section(
        name,
        protocols=list(dict.fromkeys(run.protocol for run in runs if run.protocol)),
        overview=[table(name, comparison) for table in overview]
        + [tables.transition(name, one) for one in transitions(runs)],
        details=tables.settings(name, runs)
        + tables.results(name, runs)
        + tables.beside_print(name, runs),
        pictures=pictures,
    )


def _figures(name: str, runs: list[Run], comparison: Comparison) -> Iterator[tuple[str, Figure]]:
    if found := transitions(runs):
        yield "phases", transition_figure(found)
        return
    for measure in MEASURES if comparison.runs else ():
        yield f"profile {measure}", figures.profile(name, comparison, measure)
    for measure in MEASURES if comparison.runs and len(comparison.methods) > figures.CROWD else ():
        yield f"panels {measure}", figures.profile_panels(name, comparison, measure)
    if figure := figures.convergence(runs):
        yield "convergence", figure


def _figure_stem(suite: str, label: str) -> str:
    return f"{_file_name(suite)}-{label.replace(' ', '-')}"


def _file_name(name: str) -> str:
    """Safe on every file system, and different for different names."""
    if re.fullmatch(r"[a-z0-9][a-z0-9_-]{0,59}", name):
        return name
    digest = hashlib.sha256(ascii(name).encode()).hexdigest()[:6]
    return f"{re.sub(r'[^a-z0-9]+', '_', name.lower())[:50]}_{digest}"


def _save(figure: Figure, stem: Path) -> bytes:
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=130)
    # Working out the layout takes as long as drawing, and the first save has done it.
    figure.set_layout_engine("none")
    with atomic_write(f"{stem}.pdf") as partial:
        figure.savefig(partial, metadata={"CreationDate": None})
    with atomic_write(f"{stem}.png") as partial:
        partial.write_bytes(png.getvalue())
    return png.getvalue()


def _write(path: Path, text: str) -> None:
    with atomic_write(path) as partial:
        partial.write_text(text, encoding="utf-8")


def _template() -> jinja2.Template:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["inline"] = lambda png: (
        "data:image/png;base64," + base64.b64encode(png).decode()
    )
    source = resources.files(__package__) / "report.html.jinja"
    return environment.from_string(source.read_text("utf-8"))
