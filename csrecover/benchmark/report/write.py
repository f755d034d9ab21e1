"""Writes the tables, the figures and report.html from a list of runs."""

import base64
import hashlib
import io
import os
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from importlib import resources
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

import jinja2
from matplotlib.figure import Figure

from csrecover.benchmark.folder import REFERENCES, RUNS, read_picture, slug, unused
from csrecover.benchmark.report import figures, recoveries, tables
from csrecover.benchmark.report.compare import Comparison
from csrecover.benchmark.report.markup import latex, markdown
from csrecover.benchmark.report.tables import Table
from csrecover.benchmark.report.transition import transition_figure, transitions
from csrecover.benchmark.runs import Run, grouped
from csrecover.files.atomic import atomic_write, writing
from csrecover.progress import Progress

# How a page links to each of its figures.
_FIGURE = re.compile(r'<figcaption><a href="([a-z0-9_-]+)\.pdf">')


class _Plot(NamedTuple):
    """A figure that is yet to be drawn. `kind` decides its place and size on the page."""

    kind: str
    stem: str
    title: str
    draw: Callable[[], Figure | None]


@dataclass
class _Section:
    """One suite's part of the report. Each of its figures comes with the bytes of its PNG file."""

    name: str
    protocols: list[str]
    overview: list[Table]
    details: list[Table]
    figures: list[tuple[_Plot, bytes]] = field(default_factory=list)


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
        sections.append(_section(name, members, comparison))
        plots = list(_figures(name, members, comparison, source))
        with figures.drawing():
            for done, plot in enumerate(plots, 1):
                if figure := plot.draw():
                    sections[-1].figures.append((plot, _save(figure, out / plot.stem)))
                    stale.discard(plot.stem)
                progress((index + done / len(plots)) / len(suites))
    agreement, errors = tables.agreement(runs), tables.errors(runs)
    every = [table for section in sections for table in section.overview + section.details]
    every += [agreement] if agreement else []
    _write(out / "tables.md", markdown(every))
    _write(out / "tables.tex", latex(every))
    page = _template().render(
        runs=tables.counted(len(runs), "run"),
        rows=rows,
        rows_address=_address(source / rows, out),
        converged=sum(run.converged for run in runs),
        opening=[table for table in (agreement, errors) if table],
        sections=sections,
    )
    with writing(out):
        for path in (out / f"{stem}.{suffix}" for stem in stale for suffix in ("pdf", "png")):
            path.unlink(missing_ok=True)
    _write(out / "report.html", page)
    return out / "report.html"


def _figures_named_by(page: Path) -> set[str]:
    """The stems of an earlier report's figures. Any other file in its folder is the user's."""
    text = page.read_text("utf-8", errors="replace") if page.is_file() else ""
    return set(_FIGURE.findall(text))


def _address(path: Path, folder: Path) -> str:
    try:
        return quote(
            os.fsencode(Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix())
        )
    except ValueError:  # It is on another drive.
        return path.resolve().as_uri()


def _section(name: str, runs: list[Run], comparison: Comparison) -> _Section:
    overview = [tables.summary, tables.wins] if comparison.runs else []
    details = (tables.results, tables.beside_print, tables.settings, tables.setup)
    return _Section(
        name,
        protocols=list(dict.fromkeys(run.protocol for run in runs if run.protocol)),
        overview=[table(name, comparison) for table in overview]
        + [tables.transition(name, one) for one in transitions(runs)],
        details=[table for make in details for table in make(name, runs)],
    )


def _figures(name: str, runs: list[Run], comparison: Comparison, source: Path) -> Iterator[_Plot]:
    def plot(kind: str, words: str, draw: Callable[[], Figure | None], title: str = "") -> _Plot:
        stem = "-".join(filter(None, [_file_name(name), kind, words]))
        return _Plot(kind, stem, title or f"{name}: {kind} {words}".strip(), draw)

    if found := transitions(runs):
        yield plot("phases", "", partial(transition_figure, found))
        return
    measures = comparison.measures if comparison.runs else []
    for measure in measures:
        yield plot("profile", measure, partial(figures.profile, name, comparison, measure))
    for measure in measures if len(comparison.methods) > figures.CROWD else ():
        yield plot("panels", measure, partial(figures.profile_panels, name, comparison, measure))
    yield plot("convergence", "", partial(figures.convergence, runs))
    cases = grouped((run for run in runs if not run.draw), attrgetter("case"))
    # A file's name has only the labels that tell the cases apart.
    varying = [key for key in ("table", "start", "n") if len({getattr(c, key) for c in cases}) > 1]
    taken: set[str] = set()
    for case, members in cases.items():
        words = unused(
            slug("-".join(str(getattr(case, key)) for key in ["problem", *varying])), taken
        )
        taken.add(words)
        title = tables.case_name(case)
        if any(run.picture for run in members):
            yield plot("results", words, partial(_results, members, source), title)
        if any(run.trace for run in members):
            yield plot("curves", words, partial(recoveries.curves, members, runs), title)


def _results(runs: list[Run], source: Path) -> Figure | None:
    pictured = [(run, one) for run in runs if (one := read_picture(source, run)) is not None]
    if not pictured:
        return None
    found = {name: read_picture(source, pictured[-1][0], name) for name in REFERENCES}
    return recoveries.results(pictured, {k: v for k, v in found.items() if v is not None})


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
