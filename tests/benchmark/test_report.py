import html
import os
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from csrecover import run_benchmark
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


def compiled(path):
    """pdflatex's log, after the second run, in which longtable has found its widths."""
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", path.name]
    for _ in range(2):
        done = subprocess.run(command, cwd=path.parent, capture_output=True, errors="replace")
        assert done.returncode == 0, done.stdout
    return done.stdout


needs_latex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")


@pytest.mark.slow
@needs_latex
def test_awkward_names_compile(out, tmp_path):
    compiled(Path(shutil.copy(out / "tables.tex", tmp_path)))
    assert (tmp_path / "tables.pdf").read_bytes().startswith(b"%PDF")


@pytest.fixture(scope="module")
def three_experiments(tmp_path_factory):
    folder = tmp_path_factory.mktemp("three")
    shared = {"methods": ["lbfgs", "cgd_xz"], "repeats": 2, "out": folder}
    l1 = {"sizes": [256], "stop": "objective", "baselines": ["fista", "admm"], **shared}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("csrecover.benchmark.report.write._figures", lambda *_: ())
        run_benchmark("standard", problems=["exp"], sizes=[50], baselines=["df-sane"], **shared)
        run_benchmark("sparse", problems=["orthonormal"], **l1)
        run_benchmark("images", problems=["blur"], continuation=True, **l1)
    return folder


@pytest.mark.slow
@needs_latex
def test_the_three_experiments_compile_and_fit_their_pages(three_experiments):
    path = three_experiments / "tables.tex"
    assert "Overfull" not in compiled(path) and "(U+" not in path.read_text("utf-8")


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium")
@pytest.mark.parametrize("width", [360, 1300])
def test_no_word_is_broken_and_a_phone_needs_no_sideways_scrolling(three_experiments, width):
    # A frame gives any width, and headless Chromium's window cannot be as narrow as a phone.
    page = html.escape((three_experiments / "report.html").read_text("utf-8"))
    script = """
        const page = frames[0].document, range = page.createRange();
        let broken = 0;
        for (const text of [...page.querySelectorAll("td")].map((cell) => cell.firstChild))
          for (const word of text ? text.data.matchAll(/\\w+/g) : []) {
            range.setStart(text, word.index); range.setEnd(text, word.index + word[0].length);
            broken += range.getClientRects().length > 1;
          }
        const wide = [page.documentElement, ...page.querySelectorAll(".scroll")]
          .filter((box) => box.scrollWidth > box.clientWidth);
        document.title = `${broken} broken, ${wide.length} wide`;
    """
    frame = f'<iframe width={width} onload="{html.escape(script)}" srcdoc="{page}"></iframe>'
    (path := three_experiments / "frame.html").write_text(f"<meta charset=utf-8>{frame}", "utf-8")
    quiet = [f"--disable-{name}" for name in ("gpu", "background-networking", "component-update")]
    quiet += ["--no-sandbox"] * (os.geteuid() == 0)
    command = ["chromium", "--headless", *quiet, "--dump-dom", path.as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    assert re.search(r"<title>0 broken, (\d+) wide", shown)[1] == "0" or width > 1000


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


@pytest.mark.slow
@needs_latex
def test_five_methods_fit_the_page(tmp_path):
    runs = five_methods()
    (tmp_path / "t.tex").write_text(latex(tables.results("s", runs) + tables.settings("s", runs)))
    assert "Overfull" not in compiled(tmp_path / "t.tex")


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
