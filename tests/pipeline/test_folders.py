import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from PIL import Image


@pytest.fixture
def scans(restore, scene):
    Path("scans").mkdir()
    for seed, name in enumerate(["a.png", "scans/b.TIF", "scans/c.jpg"]):
        Image.fromarray(scene(seed=seed)[1].astype(np.uint8)).save(name)
    Path("scans/notes.txt").write_text("not an image")
    Path("scans/._b.TIF").write_text("left by a Mac")


def test_a_bad_file_does_not_stop_the_rest_and_a_second_run_skips(restore, scans):
    Path("scans/bad.png").write_bytes(Path("a.png").read_bytes()[:200])
    run = restore("a.png", "scans", "-o", "out/", "--json")
    assert run.status == 1
    assert [(Path(one["input"]).name, one["success"]) for one in run.objects] == [
        ("a.png", True),
        ("b.TIF", True),
        ("bad.png", False),
        ("c.jpg", True),
    ]
    assert len(run.err.splitlines()) == 1
    assert "bad.png" in run.err
    written = {path.name: path.stat().st_ino for path in Path("out").iterdir()}
    assert sorted(written) == ["a.restored.png", "b.restored.TIF", "c.restored.png"]

    Path("scans/bad.png").write_bytes(Path("a.png").read_bytes())
    run = restore("a.png", "scans", "-o", "out/")
    assert (run.status, run.err) == (0, "")
    assert "3 skipped, 1 restored" in run.out
    assert all(Path("out", name).stat().st_ino == inode for name, inode in written.items())
    assert "4 restored" in restore("a.png", "scans", "-o", "out/", "--force").out


@pytest.mark.parametrize("options", [[], ["--tile", 32]])
def test_a_batch_gives_each_file_its_own_result(restore, scans, options):
    restore("a.png", "scans", "-o", "out", *options)
    restore("a.png", "--workers", 1, *options)
    assert Path("out/a.restored.png").read_bytes() == Path("a.restored.png").read_bytes()


def test_results_are_not_taken_for_inputs(restore, scans):
    restore("scans")
    assert "2 skipped;" in restore("scans").out
    assert "1 skipped;" in restore("scans/b.TIF", "scans/b.restored.TIF").out


def test_clashing_names_are_caught_before_any_work(restore, scans):
    Path("a.png").rename("c.png")
    run = restore("scans", "c.png", "-o", "out/")
    assert run.status == 2
    assert "c.jpg and c.png would both be written" in run.err
    assert not Path("out").exists()


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals")
@pytest.mark.parametrize("stop", ["SIGINT", "SIGTERM"])
def test_an_interrupted_run_leaves_the_earlier_result(tmp_path, scene, stop):
    np.save(tmp_path / "a.npy", scene(1000, 1000)[1])
    (tmp_path / "b.npy").write_text("earlier")
    # As a large file is: straight to the disk.
    main = "import csrecover.cli.app as a, csrecover.files.pieces as p; p.LARGE = 0; a.main()"
    command = [sys.executable, "-c", main, "restore", "a.npy", "-o", "b.npy", "--force"]
    with subprocess.Popen(
        [*command, "--tile", "64", "--blur", "gaussian:1"],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        # A test run in the background inherits an ignored Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while not any(path.stat().st_size for path in tmp_path.glob(".b.*") if path.exists()):
            assert process.poll() is None
            time.sleep(0.05)
        process.send_signal(getattr(signal, stop))
        assert b"Traceback" not in process.communicate()[1]
    assert process.returncode != 0
    assert (tmp_path / "b.npy").read_text() == "earlier"
    assert len(list(tmp_path.iterdir())) == 2
