"""What the first release offered and wrote, recorded in released/, still holds."""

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
SURFACE = json.loads((RELEASED / "surface.json").read_text())
TODAY = runpy.run_path(str(RELEASED / "record.py"))


@pytest.mark.parametrize("name", SURFACE["names"])
def test_a_name_is_where_it_was_and_is_called_as_it_was(name):
    then, now = SURFACE["names"][name], TODAY["names"]()[name]
    assert now["module"] == then["module"]
    assert set(then["members"]) <= set(now["members"])
    assert [one for one in then["parameters"] if one not in now["parameters"]] == []
    positional = [one for one in then["parameters"] if one[1].startswith("POSITIONAL")]
    assert now["parameters"][: len(positional)] == positional
    added = [one for one in now["parameters"] if one not in then["parameters"]]
    assert all(default is not None for _, _, default in added)
    if name.islower():
        assert all(kind == "KEYWORD_ONLY" for _, kind, _ in added)


def test_every_flag_is_still_there():
    today = TODAY["flags"]()
    for command, flags in SURFACE["flags"].items():
        assert set(flags) <= set(today[command])


def test_every_json_key_is_still_there(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TODAY["write_inputs"]()
    for name, line in TODAY["COMMANDS"].items():
        printed = CliRunner().invoke(app, [*line.split(), "--json"]).stdout
        for then, now in zip(SURFACE["keys"][name], TODAY["keys_of"](printed), strict=True):
            assert set(then) <= set(now), name


def test_pickles_load_and_work():
    stored = pickle.loads((RELEASED / "objects.pickle").read_bytes())
    assert (stored["Restoration"].image.shape, stored["Restoration"].kernel) == ((4, 4), None)
    np.testing.assert_allclose(stored["Recovery"].x, [2, 0, 0])
    assert stored["Recovery"].intercept == 0
    assert stored["Result"].status is csrecover.Status.CONVERGED
    for method in (stored["Method"], stored["default"]):
        assert csrecover.solve(np.expm1, np.ones(3), stored["Box"], method).success


def test_a_runs_file_opens_whole():
    runs = read_runs(RELEASED / "runs.csv")
    assert [run.iterations for run in runs] == [43, 61, 55, 44, 63, 50]
    assert runs[0].history[-1] == (238, 6.96e-05)
