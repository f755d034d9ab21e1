"""Runs every script in tuning/ and performance/ at a toy size, so that none rots."""

import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SCRIPTS = [
    path
    for folder in ("tuning", "performance")
    for path in sorted((ROOT / folder).glob("*.py"))
    if "__main__" in path.read_text("utf-8")
]


def last_changes():
    folders = ("csrecover", "data", "docs", "performance", "tuning")
    paths = (path for folder in folders for path in (ROOT / folder).rglob("*.*"))
    return {path: path.stat().st_mtime_ns for path in paths if "__pycache__" not in path.parts}


@pytest.mark.slow
@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_a_script_runs_at_a_toy_size(script, tmp_path):
    source = script.read_text("utf-8")
    assert "TOY" in source, "it has no toy size; see CONTRIBUTING.md"
    if "import torch" in source and not find_spec("torch"):
        pytest.skip("needs the tuning extra")
    before = last_changes()
    done = subprocess.run(
        [sys.executable, script],
        cwd=tmp_path,
        env=os.environ | {"CSRECOVER_TOY": "1"},
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout or any(tmp_path.iterdir())
    assert last_changes() == before
