import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
OFFLINE = ["--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check"]


def run(*command, cwd=None, **environment):
    done = subprocess.run(
        command, cwd=cwd, capture_output=True, text=True, env=os.environ | environment
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done


@pytest.fixture
def source(tmp_path):
    folder = tmp_path / "source"
    shutil.copytree(
        ROOT / "csrecover", folder / "csrecover", ignore=shutil.ignore_patterns("__pycache__")
    )
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    return folder


def restored_psnr(site, *options, **environment):
    environment |= {"PYTHONPATH": str(site), "cwd": site.parent}
    where = run(sys.executable, "-c", "import csrecover; print(csrecover.__file__)", **environment)
    assert Path(where.stdout.strip()).is_relative_to(site)
    files = [ROOT / "data/noisy.png", "--reference", ROOT / "data/clean.png", "-o", "out.png"]
    done = run(site / "bin/csrecover", "restore", *files, "--json", *options, **environment)
    return json.loads(done.stdout)["psnr"]


@pytest.mark.slow
def test_a_wheel_restores_where_nothing_can_be_cached(source, tmp_path):
    site = tmp_path / "site"
    run(sys.executable, "-m", "pip", "wheel", *OFFLINE, "-w", tmp_path, source)
    run(
        sys.executable,
        "-m",
        "pip",
        "install",
        *OFFLINE,
        "--no-compile",
        "--target",
        site,
        *tmp_path.glob("*.whl"),
    )
    assert (site / "csrecover/py.typed").exists()
    # Files where folders should be stop even root from writing.
    blocked = site / "csrecover/recovery/compiled/__pycache__"
    blocked.touch()
    nowhere = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    assert restored_psnr(site, "--method", "cgd_xz", **nowhere) > 32


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
@pytest.mark.slow
def test_a_git_url_installs(source, tmp_path):
    author = [
        "-c",
        "user.name=test",
        "-c",
        "user.email=test@example.com",
        "-c",
        "commit.gpgsign=false",
    ]
    for step in (["init"], ["add", "."], [*author, "commit", "-m", "source"]):
        run("git", *step, cwd=source)
    site = tmp_path / "site"
    run(
        sys.executable, "-m", "pip", "install", *OFFLINE, "--target", site, f"git+{source.as_uri()}"
    )
    assert restored_psnr(site, "--prior", "wavelet") > 28


def test_help_loads_nothing_heavy():
    log = run(sys.executable, "-X", "importtime", "-m", "csrecover", "--help").stderr
    loaded = {line.rpartition("|")[2].strip().partition(".")[0] for line in log.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numba", "matplotlib", "dask", "scipy"}


def test_without_numba_the_message_names_a_prior_that_works():
    script = """
import sys, numpy, csrecover
sys.modules["numba"] = None
print(csrecover.restore(numpy.eye(9), noise=0.1, prior="tv").success)
try:
    csrecover.restore(numpy.eye(9), noise=0.1)
except csrecover.InputError as error:
    print(error)
"""
    worked, message = run(sys.executable, "-c", script).stdout.splitlines()
    assert worked == "True"
    assert '"tv"' in message
