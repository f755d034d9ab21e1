"""Runs that collide, fail half way, or meet limits: nothing may be lost, and nothing may hang."""

import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile

from csrecover.cli.app import main


@pytest.mark.parametrize("victim", ["scan/3.tif", "flats/1.tif"])
def test_an_output_never_replaces_a_frame_in_a_folder(tmp_path, monkeypatch, capsys, victim):
    monkeypatch.chdir(tmp_path)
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
