"""The compile cache: it saves the wait, and nothing that is wrong with it stops a run."""

import errno
import importlib.util

import numba
import numpy as np
import pytest
from numba.core.caching import IndexDataCacheFile

from csrecover.recovery.compiled import storage
from csrecover.recovery.compiled.notice import on_compiling

SOURCE = """
from csrecover.recovery.compiled.compiler import compiled

@compiled
def twice_first(values):
    return 2 * values[0]
"""


@pytest.fixture
def compiles(tmp_path, monkeypatch):
    """Loads a loop afresh, checks its answer, and says whether it had to be compiled."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "loop.py").write_text(SOURCE)

    def run():
        spec = importlib.util.spec_from_file_location("__main__", tmp_path / "loop.py")
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        notices = []
        with on_compiling(lambda: notices.append(True)):
            assert module.twice_first(np.array([21.0])) == 42
        return notices == [True]

    return run


def test_only_the_first_run_compiles_and_says_so(compiles):
    assert [compiles(), compiles()] == [True, False]


def test_a_change_to_a_shared_part_compiles_again(compiles, monkeypatch):
    compiles()
    monkeypatch.setattr(storage, "_digest_of_parts", lambda: 0)
    assert compiles()


def test_a_full_disk_means_running_uncached(compiles, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "_save_data", full)
    assert [compiles(), compiles()] == [True, True]


def test_no_writable_folder_means_running_uncached(compiles, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError

    monkeypatch.setattr("tempfile.TemporaryFile", refuse)
    assert [compiles(), compiles()] == [True, True]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_is_replaced(compiles, tmp_path, suffix):
    compiles()
    (stored,) = tmp_path.rglob(f"*.{suffix}")
    stored.write_bytes(stored.read_bytes()[:40])
    assert [compiles(), compiles()] == [True, False]
