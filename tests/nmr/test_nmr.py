import json
import os
import re
import shutil
import sys
from pathlib import Path

import nmrglue
import numpy as np
import pytest

from csrecover.doubts import collecting
from csrecover.nmr.bruker import read_bruker
from csrecover.nmr.experiment import Dimension, NmrExperiment, Quadrature
from csrecover.nmr.instrument import fill_experiment
from csrecover.nmr.simulation import decays_of, schedule, write_sampled
from csrecover.recovery.options import Options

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
    text = re.sub(rf"##\${name}=.*\n", "", text)
    Path(path).write_text(text.replace("##END", f"##${name}= {value}\n##END"))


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


@pytest.mark.parametrize(
    ("modes", "sides", "count"), [((STATES,), (48,), 20), ((ECHO,) * 2, (8, 8), 30)]
)
def test_an_increment_that_lacks_a_decay_is_filled(modes, sides, count, command, snr):
    full, last = sampled(modes, sides, count), schedule(sides, count, 0)[-1]
    Path("9/ser").write_bytes(Path("9/ser").read_bytes()[:-1024] + bytes(1024))
    assert f"only {count - 1} of the {count}" in command("nmr", "9").err
    rows = nmrglue.bruker.read("9.filled", read_procs=False)[1]
    assert snr(full[*last][(1,) * len(sides)], rows[*(2 * last + 1), :16]) > 10
    assert len(np.loadtxt("9.filled/nuslist.measured")) == count - 1


def test_a_study_is_a_batch_that_passes_a_bad_experiment(command):
    sampled()
    for name in "study/2", "study/10", "study/11":
        shutil.copytree("9", name)
    set_parameter("study/10/acqu2s", "FnMODE", 1)
    Path("study/11/nuslist").unlink()
    done = command("nmr", "study", "--json", "--workers", 1)
    good, bad = map(json.loads, done.out.splitlines())
    assert (done.status, bad["success"]) == (1, False)
    assert Path(good["output"]).samefile("study/2.filled")
    assert (good["measured"], good["increments"]) == (20, 48)
    assert good["predicted"] == good["held_out_snr"] > 15
    assert "1 skipped" in command("nmr", "study", "--workers", 1).out


def test_links_are_followed_and_what_they_lead_to_is_spared(command):
    sampled()
    Path("out/spectra/1").mkdir(parents=True)
    Path("out/spectra/1/title").write_text("An HSQC")
    Path("out/made-by-csrecover.txt").touch()
    Path("9/pdata").symlink_to(Path("out/spectra").resolve())
    Path("9/study").symlink_to(Path.cwd())
    assert command("nmr", "9", "-o", "out", "--force").status == 2
    assert command("nmr", "9").status == 0
    assert Path("9.filled/pdata/1/title").read_text() == "An HSQC"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_an_edited_schedule_and_the_current_folder(encoding, command, monkeypatch):
    sampled()
    Path("9/nuslist").write_text(Path("9/nuslist").read_text(), encoding, newline="\r\n")
    Path("109").mkdir()
    monkeypatch.chdir("109")
    assert command("nmr", "../9", "-o", ".").status == 0
    assert Path("ser").stat().st_size == 96 * 1024


@pytest.mark.parametrize(("name", "value"), [("FnTYPE", 0), ("NBL", 2)])
def test_a_parameter_that_casts_doubt_is_named(name, value, command):
    sampled()
    set_parameter("9/acqus", name, value)
    assert f"{name} is {value}" in command("nmr", "9").err


def test_the_delay_of_an_old_console_comes_from_its_firmware(command):
    sampled(points=256)
    for name, value in ("GRPDLY", -1), ("DSPFVS", 12), ("DECIM", 16):
        set_parameter("9/acqus", name, value)
    assert read_bruker(Path("9"), 1).experiment.delay == 71.625


def interleave():
    set_parameter("9/acqus", "NBL", 2)
    Path("9/ser").write_bytes(Path("9/ser").read_bytes().ljust(80 * 1024, b"\0"))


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
        (lambda: set_parameter("9/acqus", "FnTYPE", 3), "projections (FnTYPE)"),
        (lambda: set_parameter("9/acqus", "AQ_mod", 5), "AQ_mod parallelDQD"),
        (lambda: set_parameter("9/acqus", "DTYPA", 1), "has DTYPA 1"),
        (lambda: set_parameter("9/acqus", "BYTORDA", 2), "has BYTORDA 2"),
        (interleave, "NBL is 2"),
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


SCHEDULES = [
    lambda rng, side, count: schedule((side,), count, rng.integers(1000))[:, 0],
    lambda rng, side, count: np.r_[0, 1 + rng.permutation(side - 1)[: count - 1]],
    lambda rng, side, count: np.arange(0, side, side // count),
    lambda rng, side, count: np.arange(count),
]


@pytest.mark.parametrize("seed", range(int(os.environ.get("CSRECOVER_DRAWS", len(SCHEDULES)))))
def test_no_worse_than_zero_filling_or_warned(seed, snr):
    rng = np.random.default_rng(seed)
    side, mode = int(rng.choice([48, 96])), Quadrature(rng.integers(4, 7))
    dimensions = Dimension("13C", 80, 100, mode), Dimension("1H", 4, 8)
    clean = decays_of((side,), dimensions, 32, rng.choice([2, 8, 30]), seed)
    places = SCHEDULES[seed % len(SCHEDULES)](rng, side, side // rng.choice([2, 3, 6]))
    noisy = rng.normal(clean[places].view(float), rng.choice([0.003, 0.1, 1])).view(complex)
    experiment = NmrExperiment(noisy, places[:, None], (side,), dimensions)
    with collecting() as doubts:
        filled = fill_experiment(experiment, Options(), None)[0]
    lost = ~experiment.known
    assert doubts or snr(clean[lost], filled[lost]) > 0
