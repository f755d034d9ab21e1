"""The `recover` command, the spike experiment and the `sparse` suite."""

import json
import subprocess
import sys

import numpy as np
import pytest
import scipy.io
import tifffile
from PIL import Image
from scipy import sparse
from typer.testing import CliRunner

from csrecover import InputError, get_method
from csrecover.benchmark.job import Job, run_job
from csrecover.benchmark.suites.registry import get_suite
from csrecover.benchmark.suites.sparse import make_spikes
from csrecover.cli.app import app

SPIKES = make_spikes(40, 96, 4, noise=0)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("A.npy", SPIKES.A)
    np.save("b.npy", SPIKES.b)
    return tmp_path


def command(line):
    return CliRunner().invoke(app, ["recover", *line.split()], catch_exceptions=False)


FORMATS = {
    "npy": (np.save, np.load),
    "npz": (np.savez, lambda name: np.load(name)["x"]),
    "csv": (lambda name, array: np.savetxt(name, array, delimiter=","), np.loadtxt),
    "mat": (
        lambda name, array: scipy.io.savemat(name, {"v": array}),
        lambda name: scipy.io.loadmat(name)["x"].ravel(),
    ),
}


@pytest.mark.parametrize("suffix", FORMATS)
def test_it_writes_the_format_that_it_read(suffix):
    save, load = FORMATS[suffix]
    save(f"A.{suffix}", SPIKES.A)
    save(f"b.{suffix}", SPIKES.b)
    report = json.loads(command(f"A.{suffix} b.{suffix} --json").stdout)
    assert (report["success"], report["nonzeros"], report["method"]) == (True, 4, "lbfgs")
    np.testing.assert_allclose(load(f"b.recovered.{suffix}"), SPIKES.x, atol=1e-9)


def test_one_matlab_file_with_a_sparse_matrix_and_two_signals(folder):
    scipy.io.savemat("p.mat", {"A": sparse.eye_array(3).tocsc(), "b": [[3, 0], [0.5, -4], [0, 0]]})
    result = command("p.mat:A p.mat:b --weight 1 --method cgd_xz -o x.npy --plot x.svg")
    assert "cgd_xz, with the l1 prior" in result.stdout
    assert "converged    yes" in result.stdout
    np.testing.assert_allclose(np.load("x.npy"), [[2, 0], [0, -3], [0, 0]])
    assert "duality gap" in (folder / "x.svg").read_text()


@pytest.mark.parametrize(("peak", "white"), [(0.8, 204), (200, 200), (1e-3, 255)])
def test_a_shape_gives_an_image(peak, white):
    image = np.zeros((8, 12))
    image[2, 3:6] = peak
    np.save("b.npy", SPIKES.A @ image.ravel())
    command("A.npy b.npy --shape 8x12 --prior l1")
    np.testing.assert_allclose(tifffile.imread("b.recovered.tif"), image, rtol=1e-6)
    command("A.npy b.npy --shape 8x12 --prior l1 -o x.png")
    np.testing.assert_array_equal(Image.open("x.png"), (image > 0) * white)


def test_weights_and_groups_come_from_files_that_stay_safe():
    np.save("A.npy", np.eye(4))
    np.save("b.npy", [3, 4, 0.3, 0.4])
    np.savetxt("w.csv", [1, 1, 0, 0])
    np.savetxt("g.csv", [7, 7, 2, 2])
    for flags in ("--groups g.csv", "--groups 2", "--groups 2 --full-system"):
        command(f"A.npy b.npy --weight w.csv {flags} --tol 1e-12 -o x.npy --force")
        np.testing.assert_allclose(np.load("x.npy"), [2.4, 3.2, 0.3, 0.4], atol=1e-5)
    with pytest.raises(InputError, match="also an input"):
        command("A.npy b.npy --weight w.csv -o w.csv --force")


def test_the_rows_that_were_set_aside_are_listed(folder):
    wrong = SPIKES.b + 50 * np.isin(np.arange(40), [3, 17])
    np.save("b.npy", wrong)
    assert "rows 3, 17, counted" in command("A.npy b.npy --outliers").stdout
    np.save("b.npy", np.c_[wrong, 2 * wrong])
    line = "A.npy b.npy --outliers --joint --json -o x.npy --plot x.svg"
    assert json.loads(command(line).stdout)["outliers"] == [3, 17]
    np.testing.assert_allclose(np.load("x.npy"), np.outer(SPIKES.x, [1, 2]), atol=1e-6)
    assert "duality gap" in (folder / "x.svg").read_text()


def test_a_single_pixel_camera(folder):
    image = np.full((16, 16), 0.2)
    image[4:12, 6:] = 0.8
    masks = np.random.default_rng(0).integers(0, 2, (128, 256), np.uint8)
    np.save("A.npy", masks)
    np.save("b.npy", masks @ image.ravel())
    assert command("A.npy b.npy --shape 16x16 --prior tv -o x.npy --plot x.png").exit_code == 0
    assert np.abs(np.load("x.npy") - image).mean() < 0.02
    assert (folder / "x.png").exists()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("b.npy A.npy", "A first"),
        ("A.npy none.npy", "none.npy"),
        ("A.npy b.npy -o b.npy --force", "also an input"),
        ("A.npy b.npy -o x.png", "--shape"),
        ("A.npy b.npy --shape 8by12", "64x64"),
        ("A.npy b.npy --shape 8x8", "96 columns"),
        ("A.npy b.npy --weight b.npy", "zero or more"),
        ("A.npy b.npy --weight heavy", "a number, or a file"),
        ("A.npy b.npy --groups 2.5", "a whole number, or a file"),
        ("A.npy b.npy --groups 7", "do not divide"),
        ("A.npy b.npy --full-system", "weight"),
        ("A.npy b.npy --plot x.doc", "figure"),
        ("A.npy b.npy --shape 8x12 -o x.png --plot x.png", "own name"),
    ],
)
def test_bad_input_writes_nothing(line, message, folder):
    with pytest.raises(InputError, match=message):
        command(line)
    assert sorted(path.name for path in folder.iterdir()) == ["A.npy", "b.npy"]


def test_exit_status():
    def run(*extra):
        line = [sys.executable, "-m", "csrecover", "recover", "A.npy", "b.npy", *extra]
        done = subprocess.run(line, capture_output=True, text=True, check=False)
        return done.returncode, done.stderr.split(":")[0], done.stderr.count("\n")

    assert run("--max-iter", "2") == (1, "warning", 1)
    assert run() == (2, "error", 1)
    assert run("--force") == (0, "", 0)


@pytest.mark.slow
def test_the_spike_experiment(folder):
    line = "simulate --seed 1 --save out --plot out/spikes.png --json"
    methods = ["--method", "lbfgs", "--method", "cgd_xz"]
    run = CliRunner().invoke(app, [*line.split(), *methods], catch_exceptions=False)
    assert run.exit_code == 0
    ours, published = map(json.loads, run.stdout.splitlines())
    error = np.load("out/recovered.cgd_xz.npy") - np.load("out/original.npy")
    assert published["mse"] == pytest.approx(np.mean(error**2))
    assert 5e-6 < ours["mse"] == pytest.approx(published["mse"], rel=1e-3)
    assert 4 * ours["nfev"] < published["nfev"]
    assert (folder / "out" / "spikes.png").exists()
    with pytest.raises(InputError, match="--force"):
        CliRunner().invoke(app, line.split(), catch_exceptions=False)


def test_the_suite_runs_methods_to_the_same_gap():
    run, shares = get_suite("sparse").problems[1].prepare(), []
    ours, published = (run(get_method(name), shares.append) for name in ("lbfgs", "mls"))
    assert ours.status == published.status == "converged"
    assert max(ours.residual, published.residual) <= 1e-6
    assert ours.quality == pytest.approx(published.quality, rel=1e-3)
    assert len(shares) >= ours.iterations + published.iterations


def test_the_size_limit_can_be_changed():
    with pytest.raises(InputError, match=r"A\.npy claims 40x96.*--size-limit"):
        command("A.npy b.npy --size-limit 1e-6")
    with pytest.raises(InputError, match="must be above 0"):
        command("A.npy b.npy --size-limit 0")
    assert command("A.npy b.npy --size-limit 1").exit_code == 0


def test_the_list_of_commands_cuts_no_summary_short():
    listing = CliRunner().invoke(app, ["--help"]).output.partition("Commands:")[2]
    assert "recover" in listing
    assert "..." not in listing


@pytest.mark.parametrize("victim", ["clean.png", "kernel.png"])
def test_a_simulation_never_draws_over_its_input(folder, victim):
    for name in ("clean.png", "kernel.png"):
        Image.new("L", (9, 9), 100).save(name)
    before = (folder / victim).read_bytes()
    line = f"simulate clean.png --blur kernel.png --plot {victim} --force"
    with pytest.raises(InputError, match="is also an input"):
        CliRunner().invoke(app, line.split(), catch_exceptions=False)
    assert (folder / victim).read_bytes() == before


def test_a_benchmark_needs_a_folder_to_write_in():
    with pytest.raises(InputError, match=r"A\.npy is a file; give --out a folder"):
        CliRunner().invoke(app, ["benchmark", "sparse", "--out", "A.npy"], catch_exceptions=False)


def test_a_whole_recovery_keeps_its_history_for_the_convergence_plot():
    suite = get_suite("sparse")
    row, _ = run_job(Job(suite, suite.problems[0], get_method("lbfgs")), 60)
    assert row.history[0][0] >= 1
    assert row.history[0][1] > 0.1
    assert row.history[-1] == (row.nfev, pytest.approx(row.residual, rel=0.01))


def test_a_folder_of_measurements_is_a_batch(folder):
    (folder / "in").mkdir()
    np.savetxt("in/one.csv", SPIKES.b)
    np.save("in/two.npy", 2 * SPIKES.b)
    np.save("in/short.npy", SPIKES.b[:7])
    result = command("A.npy in -o out")
    assert result.exit_code == 1 and "1 failed" in result.stdout
    np.testing.assert_allclose(np.loadtxt("out/one.recovered.csv"), SPIKES.x, atol=1e-9)
    np.testing.assert_allclose(np.load("out/two.recovered.npy"), 2 * SPIKES.x, atol=1e-9)


def test_the_result_of_one_variable_is_named_after_its_file():
    scipy.io.savemat("p.mat", {"A": SPIKES.A, "b": SPIKES.b})
    assert json.loads(command("p.mat:A p.mat:b --json").stdout)["output"] == "p.recovered.mat"


def test_a_stack_of_patterns_and_the_images_of_several_columns():
    images = np.zeros((2, 8, 12))
    images[0, 2, 3] = images[1, 5, 7] = 1
    tifffile.imwrite("A.tif", SPIKES.A.reshape(40, 8, 12))
    np.save("b.npy", SPIKES.A @ images.reshape(2, -1).T)
    command("A.tif b.npy --prior l1")
    np.testing.assert_allclose(tifffile.imread("b.recovered.tif"), images, atol=1e-6)
    command("A.tif b.npy --prior l1 --axes YXC -o x.npy")
    np.testing.assert_allclose(np.load("x.npy"), np.moveaxis(images, 0, -1), atol=1e-6)


def test_error_bars_from_a_file_and_a_real_answer(rng):
    bars = np.where(np.arange(40) < 6, 10, 1e-3)
    phases = np.exp(2j * np.pi * rng.random(40))
    np.save("A.npy", phases[:, None] * SPIKES.A)
    np.save("b.npy", phases * (SPIKES.b + bars * rng.standard_normal(40)))
    np.savetxt("bars.csv", bars)
    assert "(given)" in command("A.npy b.npy --noise bars.csv --real").stdout
    x = np.load("b.recovered.npy")
    assert x.dtype == float and np.abs(x - SPIKES.x).max() < 0.05
    with pytest.raises(InputError, match="needs counts"):
        command("A.npy b.npy --noise photons --force")
