import json
import re
import sys
from pathlib import Path

import nmrglue
import numpy as np
import pytest

from csrecover.nmr.experiment import Dimension, NmrExperiment, Quadrature
from csrecover.nmr.simulation import decays_of, schedule, write_sampled

STATES, TPPI, ECHO = Quadrature
pytestmark = pytest.mark.filterwarnings("ignore:.*pulse program:UserWarning")


def sampled(modes=(ECHO,), sides=(48,), count=20, points=16, peaks=4):
    """Writes the folder 9, and returns all of its decays."""
    dimensions = (*(Dimension("13C", 80, 100, mode) for mode in modes), Dimension("1H", 4, 8))
    full = np.rint(1e5 * decays_of(sides, dimensions, points, peaks, 0))
    places = schedule(sides, count, 0)
    Path("9").mkdir()
    write_sampled(Path("9"), NmrExperiment(full[*places.T], places, sides, dimensions))
    return full


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def set_parameter(path, name, value):
    text = Path(path).read_text()
    Path(path).write_text(re.sub(rf"\${name}=.*", f"${name}= {value}", text))


@pytest.mark.parametrize(
    ("modes", "sides", "count"),
    [*[((mode,), (48,), 20) for mode in Quadrature], ((TPPI, ECHO), (10, 14), 50)],
)
def test_the_result_reads_as_a_full_experiment(modes, sides, count, command, snr):
    full, n = sampled(modes, sides, count), len(sides)
    before = contents("9")
    done = command("nmr", "9", "-o", "109", "--json")
    assert (done.status, done.err) == (0, "")
    assert json.loads(done.out)["held_out_snr"] > 15
    assert contents("9") == before
    parameters, rows = nmrglue.bruker.read("109", read_procs=False)
    assert (parameters["acqus"]["FnTYPE"], "nuslist" in parameters) == (0, False)
    assert rows.shape[:-1] == tuple(2 * side for side in sides)
    interleaved = full.transpose(*np.arange(2 * n).reshape(2, n).T.ravel(), -1)
    assert snr(interleaved.reshape(rows[..., :16].shape), rows[..., :16]) > 22
    measured = np.fromfile("9/ser", "<i4").astype(float).view(complex).reshape(-1, rows.shape[-1])
    placed = nmrglue.proc_base.expand_nus(measured, rows.shape, nmrglue.bruker.read_nuslist("9"))
    assert np.array_equal(rows[placed.any(-1)], placed[placed.any(-1)])


def test_other_files_are_carried_but_not_old_spectra(command):
    sampled()
    Path("9/pdata/1").mkdir(parents=True)
    for name in "pulseprogram", "pdata/1/title", "pdata/1/2rr":
        Path("9", name).write_text(name)
    assert command("nmr", "9").status == 0
    names = {path.name for path in contents("9.filled")}
    assert names >= {"pulseprogram", "title", "nuslist.measured"}
    assert not names & {"2rr", "nuslist"}


def test_a_run_that_was_stopped_early_is_filled_too(command):
    sampled()
    Path("9/ser").write_bytes(Path("9/ser").read_bytes()[: -5 * 1024])
    done = command("nmr", "9")
    assert done.status == 0
    assert "only 17 of the 20" in done.err


def test_a_wrong_schedule_is_predicted_badly_and_warns(command, rng):
    sampled()
    np.savetxt("9/nuslist", rng.permutation(48)[:20], "%d")
    assert "held out were predicted at only" in command("nmr", "9").err


@pytest.mark.parametrize(
    ("harm", "cause"),
    [
        (lambda: set_parameter("9/acqu2s", "FnMODE", 3), "FnMODE TPPI"),
        (lambda: set_parameter("9/acqu2s", "FnMODE", 1), "FnMODE QF"),
        (lambda: set_parameter("9/acqus", "PARMODE", 3), "4-D"),
        (lambda: set_parameter("9/acqu2s", "NusTD", 20), "outside the grid"),
        (lambda: set_parameter("9/acqu2s", "NusTD", 10**12), "claims"),
        (lambda: Path("9/acqus").write_text("##$NUC1= <1H"), "no ##END"),
        (lambda: Path("9/nuslist").unlink(), "no nuslist"),
        (lambda: Path("9/nuslist").write_text("0\n1\n"), "accounts for 4"),
        (lambda: Path("9/nuslist").write_text("zero\n"), "damaged"),
        (lambda: Path("9/ser").write_bytes(b"abcd"), "damaged"),
    ],
)
def test_the_rest_is_refused_by_name(harm, cause, command):
    sampled()
    harm()
    done = command("nmr", "9")
    assert (done.status, done.err.count("\n")) == (2, 1)
    assert cause in done.err
    assert [path.name for path in Path().iterdir()] == ["9"]


def test_only_an_earlier_result_is_ever_replaced(command):
    sampled()
    Path("10").mkdir()
    Path("10/ser").write_text("another experiment")
    before = contents(".")
    for output in "9", "9/inside", ".", "10", "10/ser":
        assert command("nmr", "9", "-o", output, "--force").status == 2
    assert command("nmr", "9", "--plot", "9/a.png").status == 2
    assert contents(".") == before
    Path("11").mkdir()
    statuses = [command("nmr", "9", "-o", "11", *more).status for more in ([], [], ["--force"])]
    assert statuses == [0, 2, 0]


def test_without_nmrglue_the_extra_is_named(command, monkeypatch):
    sampled()
    monkeypatch.setitem(sys.modules, "nmrglue.fileio.bruker", None)
    assert "csrecover[nmr]" in command("nmr", "9").err


@pytest.mark.slow
def test_the_simulated_sample_is_filled_and_drawn(command):
    row = json.loads(command("simulate", "--increments", 64, "--save", "s", "--json").out)
    assert row["psnr"] > row["input_psnr"] + 15
    done = command("nmr", "s/phantom.hsqc", "--plot", "a.png")
    assert (done.status, done.err) == (0, "")
    assert Path("a.png").stat().st_size
