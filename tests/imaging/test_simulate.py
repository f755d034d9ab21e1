import json
import os
import re
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image


def csrecover(folder, *arguments, status=0, **environment):
    command = [sys.executable, "-m", "csrecover", *arguments]
    done = subprocess.run(
        command, cwd=folder, capture_output=True, text=True, env=os.environ | environment
    )
    assert done.returncode == status, done.stderr
    return done


@pytest.fixture
def folder(tmp_path, grey, colour):
    Image.fromarray((grey[:48, :50] * 255).astype("u1")).save(tmp_path / "grey [1].png")
    Image.fromarray((colour[:40, :40] * 255).astype("u1")).save(tmp_path / "colour.png")
    return tmp_path


@pytest.mark.slow
def test_saved_inputs_restore_to_the_same_figure(folder):
    harm = ["--noise", "5", "--blur", "box:3", "--drop", "0.2"]
    row = json.loads(
        csrecover(folder, "simulate", "colour.png", *harm, "--save", "d", "--json").stdout
    )
    known = ["--blur", "d/colour.kernel.npy", "--missing", "d/colour.missing.png"]
    again = csrecover(
        folder, "restore", "d/colour.damaged.png", *known, "--reference", "colour.png", "--json"
    )
    assert row["psnr"] > row["input_psnr"] + 10
    assert json.loads(again.stdout)["psnr"] == pytest.approx(row["psnr"], abs=0.05)
    assert (
        "--force"
        in csrecover(folder, "simulate", "colour.png", *harm, "--save", "d", status=2).stderr
    )


@pytest.mark.slow
def test_saved_measurements_recover(folder):
    row = json.loads(
        csrecover(
            folder, "simulate", "grey [1].png", "--sample", "0.4", "--save", "d", "--json"
        ).stdout
    )
    files = ["d/grey [1].matrix.mat", "d/grey [1].measurements.npy"]
    csrecover(folder, "recover", *files, "--shape", "48x50", "-o", "x.npy")
    error = np.load(folder / "x.npy").reshape(48, 50) - np.asarray(
        Image.open(folder / "grey [1].png")
    )
    assert row["psnr"] > 27
    assert 20 * np.log10(255 / error.std()) == pytest.approx(row["psnr"], abs=0.5)


@pytest.mark.slow
def test_table_of_means_and_figure(folder):
    methods = ["--method", "cgd_xz", "--method", "mls"]
    done = csrecover(folder, "simulate", "grey [1].png", "colour.png", *methods, "--plot", "f.png")
    rows = [re.split(" {2,}", line) for line in done.stdout.splitlines()[2:8]]
    assert [row[0] for row in rows] == ["grey [1].png"] * 2 + ["colour.png"] * 2 + ["mean"] * 2
    assert float(rows[4][3]) == pytest.approx(
        (float(rows[0][4]) + float(rows[2][4])) / 2, abs=0.011
    )
    assert Image.open(folder / "f.png").width > 800


@pytest.mark.parametrize(
    "arguments", [["colour.png", "--drop", "50"], ["--blur", "box:3"], ["absent.png"]]
)
def test_bad_usage_is_one_line(folder, arguments):
    assert len(csrecover(folder, "simulate", *arguments, status=2).stderr.splitlines()) == 1


POSED = ["--size", 576, "--blur", "gaussian:1", "--noise", 1, "--stop", "objective"]


@pytest.mark.slow
def test_every_picture_is_drawn_saved_and_reported(folder, command, monkeypatch):
    titles = []

    def note(figure, path):
        titles.extend(axes.get_title().partition("\n")[0] for axes in figure.axes)

    monkeypatch.setattr("csrecover.benchmark.simulation.save_figure", note)
    monkeypatch.setattr("csrecover.benchmark.report.write._save", lambda *_: b"")
    pictures = ["grey [1].png", "colour.png", *POSED, "--method", "lbfgs", "--baseline", "fista"]
    done = command("simulate", *pictures, "--save", "s", "--plot", "f.png", "--out", "o", "--json")
    assert done.status == 0, done.err
    assert list(filter(None, titles)) == ["truth", "data", "lbfgs", "fista"] * 2
    row = json.loads(done.out.splitlines()[-1])
    clean = np.asarray(Image.open("colour.png"))[8:32, 8:32]
    error = np.asarray(Image.open("s/colour.fista.restored.png")) - clean.astype(float)
    assert row["mse"] == pytest.approx(np.mean(error**2))
    tables = (folder / "o" / "tables.md").read_text("utf-8")
    for words in ("| objective | gap |", "sym4", "mirrored boundary", "csrecover simulate"):
        assert words in tables
    assert (folder / "o" / "report.html").read_text("utf-8").count('class="curves"') == 2
    again = command("simulate", *pictures, "--out", "o", "--json")
    assert again.out == done.out


def test_the_noise_is_read_rightly_from_an_iterate_with_no_exact_zeros(folder, command):
    row = json.loads(command("simulate", "colour.png", *POSED, "--method", "cgd_xz", "--json").out)
    assert 0.7 < row["noise"] < 1.5


def test_a_run_stopped_far_from_the_minimiser_is_warned_of(command):
    line = "simulate --size 256 --method cgd_xz --stop objective --tol 1e-2"
    done = command(*line.split())
    assert done.status == 0 and "cgd_xz†" in done.out and "--continuation" in done.err
