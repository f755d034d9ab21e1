import importlib
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import csrecover

EXAMPLE = Path(__file__).parents[2] / "plugins" / "csrecover-example"


def offering(expression, hook="csrecover_methods"):
    return f"@csrecover.hookimpl\ndef {hook}():\n    return {expression}\n"


GOOD = offering("[csrecover.Method('steepest', lambda step: -step.f, summary='[bold]plain')]")


def test_a_plugins_method_is_listed_described_and_solves(install, command):
    install("good", GOOD)
    assert csrecover.solve(lambda x: 3 * x - 1, np.zeros(2), method="steepest").success
    status, listing, warnings = command("methods")
    rows = [line.split() for line in listing.splitlines()]
    assert (status, warnings) == (0, "")
    assert ["steepest", "good", "[bold]plain"] in rows
    assert ["cgd_xz", "csrecover"] in [row[:2] for row in rows]
    assert json.loads(command("methods", "steepest", "--json")[1])["package"] == "good"


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("import no_such_module", "ModuleNotFoundError"),
        ("def (", "SyntaxError"),
        ("raise SystemExit(3)", "SystemExit"),
        ("def csrecover_methods(): return []", "hookimpl"),
        (offering("[]", hook="csrecover_method"), "csrecover_method"),
        (offering("1 / 0"), "ZeroDivisionError"),
        (offering("(1 / 0 for _ in 'a')"), "ZeroDivisionError"),
        (offering("42"), "int"),
        (offering("['a', 'b', len]"), "str"),
        (offering("[csrecover.Method('m', 'not a function')]"), "function"),
        (offering("[csrecover.Method('cgd_xz', len)]"), "'cgd_xz' is taken by csrecover"),
        ("@csrecover.hookimpl\ndef csrecover_methods(extra): return []", "extra"),
        ("@csrecover.hookimpl\ndef csrecover_methods(): []", "None"),
    ],
)
def test_a_broken_plugin_gets_one_warning_and_the_rest_work(install, command, source, words):
    install("broken", source)
    install("good", GOOD)
    status, listing, warnings = command("methods")
    assert status == 0 and "steepest" in listing
    assert len(warnings.splitlines()) == 1 and "plugin broken" in warnings and words in warnings
    assert csrecover.get_method("cgd_xz").citation.startswith("Xiao")


def test_the_first_plugin_keeps_a_name_and_the_second_keeps_its_other_methods(install):
    install("first", GOOD)
    install("second", offering("[csrecover.Method(n, len) for n in ('steepest', 'other')]"))
    with pytest.warns(csrecover.PluginWarning, match="second.*'steepest' is taken by first"):
        assert "other" in csrecover.method_names()
    assert csrecover.get_method("steepest").direction is not len


def test_describing_a_method(command):
    status, text, _ = command("methods", "3tcgpb1")
    assert status == 0 and "Koorapetse" in text and "kappa = 0.7" in text and "rho = 0.7" in text


def test_an_unknown_method_is_one_line_with_the_nearest_name(command):
    status, text, error = command("methods", "lhj", "--check")
    assert (status, text) == (2, "")
    assert len(error.splitlines()) == 1 and "did you mean 'lhj" in error


def test_check_says_which_failed(install, command):
    install("bad", offering("[csrecover.Method('uphill', lambda step: step.f)]"))
    status, text, _ = command("methods", "uphill", "--check")
    assert status == 1 and text.splitlines()[-1] == "uphill failed: descent"
    status, text, _ = command("methods", "lhj2", "--check", "--json")
    assert status == 0 and json.loads(text)["passed"]


@pytest.mark.slow
def test_the_example_installs_and_runs_from_the_command_line(tmp_path):
    source, site = shutil.copytree(EXAMPLE, tmp_path / "copy"), tmp_path / "site"

    def python(*arguments):
        environment = {**os.environ, "PYTHONPATH": str(site)}
        done = subprocess.run(
            [sys.executable, "-m", *arguments], cwd=tmp_path, env=environment, capture_output=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout.decode()

    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check"]
    python("pip", "install", *offline, "--target", site, source)
    described = json.loads(python("csrecover", "methods", "restarted_fr", "--json"))
    assert described["package"] == "csrecover-example"
    runs = [*map(json.loads, python("csrecover", "benchmark", "cubics", "--json").splitlines())]
    assert [run["status"] for run in runs if run["method"] == "restarted_fr"] == ["converged"] * 4
    assert "1 passed" in python("pytest", source / "tests")


def variant(base, name):
    return f"csrecover.get_method({base!r}).adjusted(sigma=0.1, name={name!r})"


@pytest.mark.parametrize("base", ["cgd_xz", "steepest", "steepest:rho=0.3"])
@pytest.mark.parametrize("where", ["hook", "import", "import by the user"])
def test_a_plugin_may_build_on_other_methods(install, command, base, where):
    made = variant(base, "mine")
    install("a", offering(f"[{made}]") if where == "hook" else f"M = {made}\n" + offering("[M]"))
    install("b", f"M = {variant('mine', 'second')}\n" + offering("[M]"))
    install("c", GOOD)
    if where == "import by the user":
        importlib.import_module("a")
    status, listing, warnings = command("methods")
    assert (status, warnings) == (0, "") and "mine" in listing and "second" in listing
    assert csrecover.get_method("second").summary == csrecover.get_method(base).summary


def test_a_plugins_suite_may_use_its_own_methods(install, command):
    problems = "[csrecover.Problem('p', lambda x: x - 1, 0, n=2)]"
    suite = f"[csrecover.Suite('own', {problems}, methods=[{variant('steepest', 'mine')}])]"
    install("good", GOOD + offering(suite, hook="csrecover_suites"))
    status, output, warnings = command("benchmark", "own", "--json")
    assert (status, warnings, json.loads(output)["method"]) == (0, "", "mine")


def test_a_plugin_that_builds_on_itself_gets_one_warning(install, command):
    install("circular", offering(f"[{variant('mine', 'mine')}]"))
    status, _, warnings = command("methods")
    assert status == 0 and len(warnings.splitlines()) == 1 and "no method is named" in warnings


def test_a_method_is_described_with_its_settings(command):
    described = json.loads(command("methods", "mls:rho=0.3,inertia=0.1", "--json")[1])
    assert (described["name"], described["package"]) == ("mls:rho=0.3,inertia=0.1", "csrecover")
    assert (described["line_search"]["rho"], described["inertia"]) == (0.3, 0.1)
