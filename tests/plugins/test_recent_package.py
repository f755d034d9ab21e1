"""plugins/csrecover-recent installs, uses top-level names only, and passes its own tests."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

RECENT = Path(__file__).parents[2] / "plugins" / "csrecover-recent"


def test_it_uses_top_level_names_only():
    source = (RECENT / "csrecover_recent.py").read_text("utf-8")
    assert set(re.findall(r"(?:from|import) (csrecover\S*)", source)) == {"csrecover"}


@pytest.mark.slow
def test_it_installs_and_passes_its_own_tests(tmp_path):
    source, site = shutil.copytree(RECENT, tmp_path / "copy"), tmp_path / "site"
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check"]
    for arguments in (["pip", "install", *offline, "--target", site, source], ["pytest", source]):
        done = subprocess.run(
            [sys.executable, "-m", *arguments],
            cwd=tmp_path,
            env={**os.environ, "PYTHONPATH": str(site)},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stdout + done.stderr
