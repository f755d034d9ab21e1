import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from csrecover.benchmark.folder import Folder
from csrecover.benchmark.report import figures, tables
from csrecover.benchmark.report.compare import Comparison
from csrecover.benchmark.report.markup import latex
from csrecover.benchmark.report.write import write_report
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
    assert all(source.startswith("data:image/png") for source in re.findall('src="(.*?)"', page))
    linked = set(re.findall('href="([^#].*?)"', page))
    assert linked == {path.name for path in out.glob("*.*")} - {"report.html", "private.png"}
    # Six profiles, one convergence plot and the figure of the folder's own picture.
    assert page.count("<img") == 8
    for text in ("33/94 (", "Agreement with print", "numpy 2.4.6", "/30.25", "ValueError"):
        assert text in page
    assert "<script" not in page and "&lt;script&gt;" in page


def test_a_narrower_report_removes_only_its_own_stale_figures(out, tmp_path):
    shutil.copytree(out, tmp_path, dirs_exist_ok=True)
    (tmp_path / "my-convergence.png").touch()
    write_report([replace(RUN, suite="s")], out, tmp_path, lambda share: None)
    assert {path.name.split("-")[0] for path in tmp_path.glob("*-*")} == {"s", "my"}
    address = re.search('href="([^"]*)">runs.csv', (tmp_path / "report.html").read_text("utf-8"))[1]
    assert (tmp_path / address).samefile(out / "runs.csv")


def test_markdown_rows_keep_their_columns(out):
    text = (out / "tables.md").read_text("utf-8")
    blocks = [block for block in text.split("\n\n") if block.startswith("|")]
    assert len(blocks) == 9 and "<script" not in text
    for block in blocks:
        assert len({len(re.findall(r"(?<!\\)\|", line)) for line in block.splitlines()}) == 1


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_compiles(out):
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "tables.tex"]
    done = subprocess.run(command, cwd=out, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout


def five_methods():
    """The widest cells and labels that the built-in suites give."""
    long = replace(RUN, suite="s", problem="complementarity", start="random", n=100_000)
    long = replace(long, iterations=9999, evaluations=10_000, seconds=0.0123, residual=1e-7)
    return [
        replace(long, method=f"mls:rho=0.{i},sigma=0.01", settings="a=1, " * 40) for i in "12345"
    ]


def test_a_latex_table_holds_five_methods_with_a_caption_and_a_label():
    text = latex(tables.results("s", five_methods()) * 2)
    assert text.count(r"\begin{longtable}{lllrrrrr}") == 2
    assert text.count(r"\caption{Results on the s suite. Each cell gives iterations") == 2
    assert re.findall(r"\\label{(.*?)}", text) == ["tab:s-results", "tab:s-results:2"]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_five_methods_fit_the_page(tmp_path):
    runs = five_methods()
    (tmp_path / "t.tex").write_text(latex(tables.results("s", runs) + tables.settings("s", runs)))
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "t.tex"]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    assert "Overfull" not in log


def test_plugins_curves_differ_in_grey():
    names = ["mls", "a", "sg", "b", "c", "d", "e"]
    styles = [figures.style(names, set("abcde"), index) for index in range(len(names))]
    assert len({(style["linestyle"], style["linewidth"]) for style in styles}) == len(names)


def test_twenty_curves_each_look_different_and_are_named():
    names = [f"_m{index}" for index in range(20)]
    comparison = Comparison.of([replace(RUN, method=name) for name in names])
    (legend,) = figures.profile("s", comparison, "time").legends
    looks = {(line.get_color(), line.get_marker()) for line in legend.get_lines()}
    assert len(looks) == 20 and [text.get_text() for text in legend.get_texts()] == names
    assert [a.get_title() for a in figures.profile_panels("s", comparison, "time").axes] == names
