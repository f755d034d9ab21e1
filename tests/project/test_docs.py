"""Runs the examples: each page's `sh` and `python` blocks in order, and the docstrings'."""

import doctest
import inspect
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import csrecover

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
RUNNABLE = [page for page in PAGES if re.search("^```(sh|python)$", page.read_text("utf-8"), re.M)]
# Every function needs an example, and a class may have one.
EXEMPLIFIED = [
    member
    for module in (csrecover, csrecover.testing)
    for name in module.__all__
    if inspect.isfunction(member := getattr(module, name)) or ">>>" in (member.__doc__ or "")
]
BLOCK = re.compile(r"^(?:<!-- file: (\S+) -->\n+)?```(\w+)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


@pytest.mark.slow
@pytest.mark.parametrize("page", RUNNABLE, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_examples_run(page, tmp_path, monkeypatch):
    for folder in ("data", "plugins"):
        shutil.copytree(
            ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("*.restored.*")
        )
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("MPLBACKEND", "agg")
    namespace, ran = {"__name__": "example"}, 0
    for name, language, text in BLOCK.findall(page.read_text("utf-8")):
        if name:
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            Path(name).write_text(text, "utf-8")
        elif language == "python":
            exec(compile(text, page.name, "exec"), namespace)
            ran += 1
        elif language == "sh":
            done = subprocess.run(
                [shutil.which("bash"), "-ec", text], capture_output=True, text=True
            )
            assert done.returncode == 0, text + done.stdout + done.stderr
            ran += 1
    assert ran
    if page.parent.name == "tutorials":
        for name in re.findall(r"!\[.*?\]\((.*?)\)", page.read_text("utf-8")):
            (drawn,) = tmp_path.rglob(name)
            if "CSRECOVER_REDRAW" in os.environ:
                shutil.copy(drawn, page.parent)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("member", EXEMPLIFIED, ids=lambda member: member.__name__)
def test_a_docstring_gives_the_arguments_and_an_example_that_runs(member, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(member)
    assert "\nExamples:\n" in text
    if inspect.isfunction(member) and inspect.signature(member).parameters:
        assert "\nArgs:\n" in text
    names = {"np": np, **{name: getattr(csrecover, name) for name in csrecover.__all__}}
    example = doctest.DocTestParser().get_doctest(text, names, member.__name__, None, 0)
    outcome = doctest.DocTestRunner(verbose=False).run(example)
    assert outcome.attempted and not outcome.failed


def test_the_version_is_the_same_everywhere():
    version = csrecover.__version__
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    assert re.search(r"^## (\d\S*)", (ROOT / "CHANGELOG.md").read_text("utf-8"), re.M)[1] == version
