"""Hooks for MkDocs: gathers the manual's pages, and writes the reference from the code.

The site has the repository's own tree, so a relative link works both there and on a forge.
"""

import html
import inspect
import json
import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import cycle
from pathlib import Path
from typing import Any

import typer
from mkdocs.plugins import event_priority
from mkdocs.structure.files import File, Files, InclusionLevel

import csrecover
from csrecover.cli.app import app
from csrecover.methods import hooks

ROOT = Path(__file__).resolve().parents[1]
_LINK = re.compile(r"\]\((?!\w+:)([^)#]+)")
# A table with a cell of more characters than this is one of sentences, too wide for a phone.
_LONG_CELL = 45
# The headings of the Python reference, by the package or module that defines a name.
_TOPICS = {
    "imaging": "Images and signals",
    "pipeline": "Files",
    "files": "Files",
    "recovery": "Operators, sparse recovery and priors",
    "mri": "MRI",
    "ct": "Tomography",
    "methods": "Solving equations",
    "engine": "Methods, sets and results",
    "benchmark": "Benchmarks",
    "testing": "Checks for a plugin",
    "errors": "Errors and warnings",
}


def on_config(config: Any) -> None:
    listed = set(_paths_in(config.nav))
    pages = (path.relative_to(ROOT).as_posix() for path in sorted(ROOT.glob("docs/**/*.md")))
    if others := [page for page in pages if page not in listed]:
        config.nav.append({"More": others})


def on_files(files: Files, config: Any) -> Files:
    """The theme's files, the pages of the navigation, and whatever those link to."""
    kept = [file for file in files if file.src_dir != config.docs_dir]
    generated = {"docs/python.md": _python_reference(), "docs/commands.md": _commands()}
    for name, lines in generated.items():
        kept.append(File.generated(config, name, content="\n".join(lines)))
    listed = list(_paths_in(config.nav))
    waiting, seen = [*listed, *config.extra_css, "docs/search.js"], set(generated)
    while waiting:
        path = ROOT / (name := waiting.pop())
        if name in seen or not path.is_file():  # MkDocs reports what is missing.
            continue
        seen.add(name)
        level = InclusionLevel.INCLUDED if name in listed else InclusionLevel.NOT_IN_NAV
        kept.append(File(name, str(ROOT), config.site_dir, False, inclusion=level))
        links = _LINK.findall(path.read_text("utf-8")) if path.suffix == ".md" else []
        targets = [(path.parent / link).resolve() for link in links]
        waiting += [one.relative_to(ROOT).as_posix() for one in targets if one.is_relative_to(ROOT)]
    return Files(kept)


def on_page_content(content: str, **_: Any) -> str:
    """Marks up each table for manual.css."""
    return re.sub(r"(?s)<table>.*?</table>", lambda found: _marked(found[0]), content)


def _marked(table: str) -> str:
    def text(markup: str) -> str:
        return html.unescape(re.sub("<[^>]*>", "", markup))

    def words(code: re.Match[str]) -> str:
        return "<code>" + re.sub(r"\S+", r"<span>\g<0></span>", code[1]) + "</code>"

    titles = [text(one) for one in re.findall(r"(?s)<th\b[^>]*>(.*?)</th>", table)]
    cells = [text(one) for one in re.findall(r"(?s)<td\b[^>]*>(.*?)</td>", table)]
    if max(map(len, cells), default=0) > _LONG_CELL:
        table = table.replace("<table>", "<table data-prose>")
        # A card has no heading row, so with several columns each cell names its own.
        if len(titles) > 2:
            labels = cycle(["", *(f' data-label="{html.escape(one)}"' for one in titles[1:])])
            table = re.sub(r"<td\b", lambda _: f"<td{next(labels)}", table)
    return re.sub(r"<code>([^<]*)</code>", words, table)


@event_priority(-100)  # After the search plugin has written its index.
def on_post_build(config: Any) -> None:
    """The index and the search's worker as scripts, which a page may load with no server."""
    site = Path(config.site_dir)
    index = (site / "search/search_index.json").read_text("utf-8")
    (site / "search/search_index.js").write_text(f"var __index = {index}", "utf-8")
    (worker,) = site.glob("assets/javascripts/workers/search.*.js")
    source = json.dumps(worker.read_text("utf-8"))
    (site / "search/worker.js").write_text(f"var searchWorkerSource = {source}", "utf-8")


def _paths_in(nav: Any) -> Iterator[str]:
    if isinstance(nav, str):
        yield nav
    else:
        for entry in nav.values() if isinstance(nav, dict) else nav:
            yield from _paths_in(entry)


def _python_reference() -> Iterator[str]:
    public = [getattr(csrecover, name) for name in csrecover.__all__]
    public += [getattr(csrecover.testing, name) for name in csrecover.testing.__all__]
    topics = defaultdict(list, {topic: [] for topic in _TOPICS.values()})
    for one in sorted(public, key=inspect.isclass):
        if inspect.isfunction(one) or inspect.isclass(one):
            package = one.__module__.split(".")[1]
            topics[_TOPICS.get(package, package)].append(one)
    yield "# Python reference\n"
    yield "These are in `csrecover`, but for the checks, which are in `csrecover.testing`."
    yield "The examples assume `import numpy as np` and `from csrecover import *`.\n"
    for topic, members in topics.items():
        yield f"## {topic}\n"
        for one in members:
            yield f"::: {one.__module__}.{one.__qualname__}\n"
    yield "## Plugins\n"
    yield "### `hookimpl`\n"
    yield "Marks a function of a [plugin](extending.md) as one of the hooks below.\n"
    yield from (f"::: {hooks.__name__}.{name}\n" for name in dir(hooks) if "csrecover_" in name)


def _commands() -> Iterator[str]:
    group = typer.main.get_group(app)
    yield f"# Commands\n\n{_plain(inspect.cleandoc(group.help))}\n"
    for name, command in group.commands.items():
        context = command.make_context(name, [], resilient_parsing=True)
        usage = " ".join(command.collect_usage_pieces(context))
        yield f"## csrecover {name}\n\n```text\ncsrecover {name} {usage}\n```\n"
        yield _plain(inspect.cleandoc(command.help))
        yield "\n| argument | meaning |\n|---|---|"
        for record in filter(None, (one.get_help_record(context) for one in command.params)):
            flag = f"<code>{_plain(record[0].split(' <')[0])}</code>"
            yield f"| {flag} | {_plain(' '.join(record[1].split()))} |"
        yield ""


def _plain(text: str) -> str:
    """Help is written for a terminal, so only its backticks are markup."""
    parts = re.split(r"(`[^`]*`)", text.replace("\b", ""))
    parts[::2] = [re.sub(r"[\\*_|<>&\[\]]", lambda m: f"&#{ord(m[0])};", one) for one in parts[::2]]
    return "".join(parts)
