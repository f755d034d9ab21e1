"""Runs that collide, fail half way, or meet limits: nothing may be lost, and nothing may hang."""

import asyncio
import multiprocessing
import os
import subprocess
import sys
import threading
from pathlib import Path

import dask
import numpy as np
import pytest
import tifffile

import csrecover
from csrecover.cli.app import main
from csrecover.files import pieces
from csrecover.files.images import read_image
from csrecover.pipeline import workers
from csrecover.pipeline.plots import comparison

NOISY = np.random.default_rng(0).normal(100, 5, (70, 70))
QUICK = {"prior": "wavelet", "noise": 5, "workers": 1}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", NOISY)


def once(action):
    """A progress callback that acts at its first call."""
    left = [action]
    return lambda share: left and left.pop()()


def names():
    return sorted(path.name for path in Path().iterdir())


@pytest.mark.parametrize("victim", ["scan/3.tif", "flats/1.tif"])
def test_an_output_never_replaces_a_frame_in_a_folder(monkeypatch, capsys, victim):
    for folder, count, level in ("scan", 6, 500), ("flats", 2, 1000):
        Path(folder).mkdir()
        for number in range(count):
            tifffile.imwrite(f"{folder}/{number}.tif", np.full((2, 16), level, "u2"))
    before = Path(victim).read_bytes()
    line = f"csrecover ct scan --flat flats --force --prior tv -o {victim}"
    monkeypatch.setattr(sys, "argv", line.split())
    with pytest.raises(SystemExit, match="2"):
        main()
    assert "is also an input" in capsys.readouterr().err
    assert Path(victim).read_bytes() == before


@pytest.mark.parametrize(
    ("name", "large"), [("o.npy", 0), ("o.npy", 2**20), ("o.nii.gz", 0), ("o.cfl", 2**20)]
)
def test_a_file_that_appears_meanwhile_is_kept_and_so_is_the_result(monkeypatch, name, large):
    monkeypatch.setattr(pieces, "LARGE", large)
    theirs = [name, "o.hdr"] if name == "o.cfl" else [name]
    other_run = once(lambda: [Path(one).write_text("theirs") for one in theirs])
    with pytest.raises(csrecover.InputError, match="appeared during the run") as caught:
        csrecover.restore_file("a.npy", name, progress=other_run, **QUICK)
    assert all(Path(one).read_text() == "theirs" for one in theirs)
    ours = read_image(str(caught.value).split()[-1]).data
    assert ours.real.mean() == pytest.approx(100, abs=0.5) and ours.std() < 3


@pytest.mark.parametrize("name", ["o.npy", "o.mat"])
def test_a_second_run_spares_the_scratch_files_of_the_first(monkeypatch, name):
    monkeypatch.setattr(pieces, "LARGE", 0)

    def run(progress=None):
        csrecover.restore_file("a.npy", name, force=True, tile=48, progress=progress, **QUICK)

    run(once(run))
    assert names() == ["a.npy", name] and read_image(name).data.min() > 80


@pytest.mark.parametrize("error", [MemoryError(), csrecover.InputError("p.png is too large")])
def test_a_plot_that_fails_costs_neither_the_result_nor_its_summary(restore, monkeypatch, error):
    def fail(*_):
        raise error

    monkeypatch.setattr(comparison, "draw", fail)
    run = restore("a.npy", "-o", "o.npy", "--plot", "p.png", "--prior", "wavelet", "--json")
    assert run.status == 2 and "o.npy is written, but" in run.err and run.objects[0]["success"]
    assert np.load("o.npy").shape == NOISY.shape


def test_a_disk_that_is_too_small_is_refused_before_the_work(monkeypatch):
    monkeypatch.setattr(pieces, "LARGE", 0)
    monkeypatch.setattr(pieces, "free_room", lambda path: NOISY.nbytes - 1)
    with pytest.raises(csrecover.InputError, match=r"the result needs 0\.04 MB"):
        csrecover.restore_file("a.npy", progress=pytest.fail, **QUICK)
    assert names() == ["a.npy"]


def test_a_result_that_fits_only_when_compressed_is_tried_with_a_warning(monkeypatch):
    monkeypatch.setattr(pieces, "free_room", lambda path: NOISY.nbytes - 1)
    with pytest.warns(RuntimeWarning, match="only if it compresses"):
        csrecover.restore_file("a.npy", "o.nii.gz", **QUICK)
    assert names() == ["a.npy", "o.nii.gz"]


@pytest.mark.parametrize("large", [0, 2**20])
def test_the_disk_never_holds_a_result_twice(monkeypatch, large):
    def write(path, pictures):
        found.extend(names())

    found = []
    monkeypatch.setattr(pieces, "LARGE", large)
    monkeypatch.setattr(pieces, "write_images", write)
    csrecover.restore_file("a.npy", "o.mat", tile=48, **QUICK)
    assert found == ["a.npy"]


def tiled_array():
    csrecover.restore(NOISY, prior="wavelet", noise=5, tile=48)


def tiled_file():
    csrecover.restore_file("a.npy", force=True, tile=48, **QUICK)


def tiled_large_file_with_mask():
    np.save("mask.npy", np.eye(70, dtype=bool))
    csrecover.restore_file("a.npy", force=True, tile=48, missing="mask.npy", **QUICK)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks safely")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("work", [tiled_array, tiled_file, tiled_large_file_with_mask])
def test_a_forked_child_can_work_in_tiles(work, monkeypatch):
    monkeypatch.setattr(pieces, "LARGE", 0 if work is tiled_large_file_with_mask else 2**20)
    work()
    child = multiprocessing.get_context("fork").Process(target=work)
    child.start()
    child.join(30)
    child.kill()
    assert child.exitcode == 0


def test_overlapping_runs_leave_the_callers_dask_settings():
    second_began, first_ended = threading.Event(), threading.Event()

    def run(output, meanwhile):
        csrecover.restore_file("a.npy", output, tile=48, progress=once(meanwhile), **QUICK)

    second = threading.Thread(
        target=run, args=("2.npy", lambda: (second_began.set(), first_ended.wait(60)))
    )
    with dask.config.set(scheduler="synchronous", num_workers=7):
        run("1.npy", lambda: (second.start(), second_began.wait(60)))
        first_ended.set()
        second.join()
        assert (dask.config.get("scheduler"), dask.config.get("num_workers")) == ("synchronous", 7)
    np.testing.assert_array_equal(np.load("1.npy"), np.load("2.npy"))


@pytest.mark.slow
def test_a_cluster_serves_a_notebook_and_its_last_worker_is_missed(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "_NO_WORKER_SECONDS", 0.2)
    warned = threading.Event()
    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=1, processes=False, worker_dashboard_address="127.0.0.1:0", **loopback
    ) as cluster:

        async def cell():
            options = QUICK | {"workers": None, "scheduler": cluster.scheduler_address}
            return csrecover.restore_file("a.npy", tile=48, **options)

        assert asyncio.run(cell()).success
        with workers.workers(None, cluster.scheduler_address):
            monkeypatch.setattr(
                workers.warnings,
                "warn",
                lambda text, *_, **__: "no worker" in text and warned.set(),
            )
            cluster.scale(0)
            assert warned.wait(60)


@pytest.mark.parametrize("line", ["methods cgd_xz", "restore --help", "restore é♥.png"])
def test_a_terminal_that_is_not_utf_8_gets_words(line):
    command = [sys.executable, "-m", "csrecover", *line.split()]
    done = subprocess.run(
        command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "ascii"}
    )
    assert b"Traceback" not in done.stderr and (done.stdout + done.stderr).decode("ascii").strip()
    assert done.returncode == (2 if "png" in line else 0)


def test_a_closed_terminal_does_not_stop_the_work(restore, monkeypatch):
    monkeypatch.setattr(sys, "stdout", None)
    monkeypatch.setattr(sys, "stderr", None)
    assert restore("a.npy", "--prior", "wavelet").status == 0


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("unit", [1e-300, 1e300])
def test_extreme_units_change_neither_the_scores_nor_the_plot(unit):
    def scores(unit):
        np.save("a.npy", unit * NOISY)
        np.save("clean.npy", unit * np.linspace(99, 101, NOISY.size).reshape(NOISY.shape))
        files = {"reference": "clean.npy", "plot": "p.html", "force": True}
        result = csrecover.restore_file("a.npy", prior="wavelet", **files)
        return result.psnr, result.ssim

    assert scores(unit) == pytest.approx(scores(1), rel=1e-3)


def test_values_next_to_infinity_get_one_line():
    with pytest.raises(csrecover.InputError, match="too large to compute with"):
        csrecover.restore((NOISY - 100) * 6e306)


@pytest.mark.parametrize(
    ("error", "line"),
    [
        (MemoryError(), "out of memory; use a smaller --tile, fewer --workers or a smaller input"),
        (RuntimeError("FINUFFT general malloc failure"), "out of memory"),
        (OSError(28, "No space left on device"), "make room"),
    ],
)
def test_a_limit_of_the_machine_gets_one_line(restore, monkeypatch, error, line):
    def fail(*_):
        raise error

    monkeypatch.setattr(pieces, "write_filled", fail)
    run = restore("a.npy")
    assert run.status == 2 and line in run.err and run.err.count("\n") == 1
