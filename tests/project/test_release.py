"""What each release offered and wrote, recorded in released/, still holds."""

import json
import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import csrecover
from csrecover.benchmark.runs import read_runs
from csrecover.cli.app import app

RELEASED = Path(__file__).parent / "released"
RELEASES = ["fd737c2", "5fd3761", "bc45386"]
SURFACES = {one: json.loads((RELEASED / one / "surface.json").read_text()) for one in RELEASES}
FROZEN = runpy.run_path(str(RELEASED / "renew.py"))
TODAY = runpy.run_path(str(RELEASED / "record.py"))


@pytest.mark.parametrize(
    ("release", "name"), [(one, name) for one in RELEASES for name in SURFACES[one]["names"]]
)
def test_a_name_is_where_it_was_and_is_called_as_it_was(release, name):
    then, now = SURFACES[release]["names"][name], TODAY["names"]()[name]
    assert now["module"] == then["module"]
    assert set(then["members"]) <= set(now["members"])
    assert [one for one in then["parameters"] if one not in now["parameters"]] == []
    positional = [one for one in then["parameters"] if one[1].startswith("POSITIONAL")]
    assert now["parameters"][: len(positional)] == positional
    added = [one for one in now["parameters"] if one not in then["parameters"]]
    assert all(default is not None for _, _, default in added)
    if name.islower():
        assert all(kind == "KEYWORD_ONLY" for _, kind, _ in added)


@pytest.mark.parametrize("release", RELEASES)
def test_every_flag_is_still_there(release):
    today = TODAY["flags"]()
    for command, flags in SURFACES[release]["flags"].items():
        assert set(flags) <= set(today[command])


def test_every_json_key_is_still_there(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TODAY["write_inputs"]()
    for name, line in TODAY["COMMANDS"].items():
        printed = CliRunner().invoke(app, [*line.split(), "--json"]).stdout
        for keys in (surface["keys"] for surface in SURFACES.values() if name in surface["keys"]):
            for then, now in zip(keys[name], TODAY["keys_of"](printed), strict=True):
                assert set(then) <= set(now), name


@pytest.mark.parametrize("release", RELEASES)
def test_pickles_load_and_work(release):
    stored = pickle.loads((RELEASED / release / "objects.pickle").read_bytes())
    for one in stored.values():
        assert all(hasattr(one, name) for name in getattr(one, "__dataclass_fields__", ()))
    assert (stored["Restoration"].image.shape, stored["Restoration"].kernel) == ((4, 4), None)
    np.testing.assert_allclose(stored["Recovery"].x, [2, 0, 0])
    assert stored["Recovery"].intercept == 0
    assert stored["Result"].status is csrecover.Status.CONVERGED
    for method in (stored["Method"], stored["default"]):
        assert csrecover.solve(np.expm1, np.ones(3), stored["Box"], method).success


def test_pickles_of_scans_and_files_load():
    stored = pickle.loads((RELEASED / "5fd3761" / "objects.pickle").read_bytes())
    assert stored["MriReconstruction"].maps.shape == (1, 16, 16)
    assert (stored["CtReconstruction"].image.shape, stored["CtReconstruction"].centre) == (
        (16, 16),
        8,
    )
    assert (stored["FileResult"].output, stored["FileResult"].prior) == (Path("c.npy"), "tv")


@pytest.mark.parametrize("name", FROZEN["RUNS"])
def test_a_small_run_gives_what_it_gave(name):
    then = FROZEN["frozen"]()[name]
    # Another processor rounds differently, and may then match other patches.
    assert np.linalg.norm(FROZEN["RUNS"][name]() - then) < 0.003 * np.linalg.norm(then)


@pytest.mark.parametrize("release", RELEASES)
def test_a_runs_file_opens_whole(release):
    runs = read_runs(RELEASED / release / "runs.csv")
    assert [run.iterations for run in runs] == [43, 61, 55, 44, 63, 50]
    assert runs[0].history[-1] == (238, 6.96e-05)
