import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from csrecover.benchmark import figures
from csrecover.benchmark.compare import Comparison
from csrecover.benchmark.folder import Folder
from csrecover.benchmark.report import write_report
from csrecover.benchmark.runs import Run, read_runs

AWKWARD = "_<script>|$\\input{x}% & #^~ β é 漢 [*]"
RUN = Run("../A suite", "", "[p]", "mls", 4, "*", 1, 2, 3, 0.5, 0.25, "converged")


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = Folder(tmp_path_factory.mktemp("report") / "out")
    stored = read_runs(Path(__file__).with_name("runs-format-1.csv"))[:2]
    (folder.path / "private.png").write_bytes(b"not ours")
    runs = [
        *stored,
        folder.save(replace(RUN, quality=30.25, measure="PSNR"), np.eye(4)),
        replace(RUN, method=AWKWARD, iterations=3, picture="private.png"),
    ]
    write_report(runs, folder.path, folder.path, lambda share: None)
    return folder.path


def test_each_profile_is_a_pdf_and_a_png_inside_the_folder(out):
    assert [path.name for path in out.parent.iterdir()] == ["out"]
    for measure in ("iterations", "evaluations", "time"):
        for suffix, magic in (("pdf", b"%PDF"), ("png", b"\x89PNG")):
            paths = list(out.glob(f"*-profile-{measure}.{suffix}"))
            assert [path.read_bytes()[:4] for path in paths] == [magic] * 2


def test_the_page_is_self_contained_and_complete(out):
    page = (out / "report.html").read_text("utf-8")
    sources = re.findall(r'(?:src|href)="([^"]*)"', page)
    assert all(source.startswith(("data:image/png", "#")) for source in sources)
    # Six profiles, one convergence plot and the one picture that is the folder's own.
    assert page.count("<img") == 8
    for text in ("33/94 (", "Agreement with print", "numpy 2.4.6", "PSNR 30.25", "ValueError"):
        assert text in page
    assert "<script" not in page and "&lt;script&gt;" in page


def test_markdown_rows_keep_their_columns(out):
    text = (out / "tables.md").read_text("utf-8")
    blocks = [block for block in text.split("\n\n") if block.startswith("|")]
    assert len(blocks) == 8 and "<script" not in text
    for block in blocks:
        assert len({len(re.findall(r"(?<!\\)\|", line)) for line in block.splitlines()}) == 1


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_compiles(out):
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "tables.tex"]
    done = subprocess.run(command, cwd=out, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout


def test_twenty_curves_each_look_different_and_are_named():
    names = [f"_m{index}" for index in range(20)]
    comparison = Comparison.of([replace(RUN, method=name) for name in names])
    (legend,) = figures.profile("s", comparison, "time").legends
    looks = {(line.get_color(), line.get_marker()) for line in legend.get_lines()}
    assert len(looks) == 20 and [text.get_text() for text in legend.get_texts()] == names
    assert [a.get_title() for a in figures.profile_panels("s", comparison, "time").axes] == names
