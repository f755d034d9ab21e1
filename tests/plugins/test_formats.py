"""A plugin's reader."""

import sys
from pathlib import Path

import numpy as np
import pytest

from csrecover import InputError
from csrecover.files.images import read_image

READERS = """
import numpy as np

def square(path):
    values = np.fromfile(path, ">f4")
    return values.reshape(int(len(values) ** 0.5), -1)

@csrecover.hookimpl
def csrecover_formats():
    return {
        ".sq32": square,
        "FILM.GZ": lambda path: (np.fromfile(path, "u2").reshape(2, 16, 16), "TYX"),
        ".line": np.fromfile,
        ".junk": lambda path: {"a": 1},
        ".odd": lambda path: (np.ones((2, 2)), "TYX"),
    }
"""
TV = ["--prior", "tv", "--noise", "1"]


@pytest.fixture(autouse=True)
def folder(install, tmp_path, monkeypatch):
    install("readers", READERS)
    (tmp_path / "in").mkdir()
    monkeypatch.chdir(tmp_path)


def test_a_result_keeps_the_type_and_the_axes(command, rng):
    values = rng.normal(100, 1, 512)
    values[:256].astype(">f4").tofile("in/a.SQ32")
    values.astype("u2").tofile("in/b.film.gz")
    values.tofile("in/c.line")
    assert command("restore", "in", "-o", "out", *TV)[0] == 0
    names = sorted(path.name for path in Path("out").iterdir())
    assert names == ["a.restored.tif", "b.restored.tif", "c.restored.npy"]
    results = [read_image(Path("out", name)) for name in names]
    kinds = [(one.axes, one.data.dtype) for one in results]
    assert kinds == [("YX", "f4"), ("TYX", "u2"), ("X", "f8")]
    assert all(abs(one.data.mean() - 100) < 1 for one in results)


def test_it_serves_for_a_matrix_and_whatever_its_first_bytes_are(command):
    np.eye(3).astype(">f4").tofile("A.sq32")
    np.array([3.0, 0, -2]).tofile("b.line")
    assert command("recover", "A.sq32", "b.line", "--weight", 1)[0] == 0
    np.testing.assert_allclose(np.load("b.recovered.npy"), [2, 0, -1], atol=1e-5)
    Path("a.sq32").write_bytes(b"II*\0" * 16)
    assert read_image("a.sq32").data.shape == (4, 4)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("a.sq32", "damaged .sq32 file"),
        ("a.junk", "plugin readers returned dict"),
        ("a.odd", "'TYX'"),
    ],
)
def test_a_reader_that_fails_gives_one_line(name, words):
    Path(name).write_bytes(bytes(20))
    with pytest.raises(InputError, match=words):
        read_image(name)


def test_it_is_not_written(command):
    np.save("a.npy", np.eye(8))
    assert "read but not written" in command("restore", "a.npy", "-o", "b.sq32")[2]


def test_a_built_in_format_waits_for_no_plugin(command):
    np.save("a.npy", np.eye(8))
    assert command("restore", "a.npy", *TV)[0] == 0
    assert "readers" not in sys.modules


@pytest.mark.parametrize(
    ("offer", "words"),
    [
        ("{'.png': len}", "'.png' is taken by csrecover"),
        ("{'.mine.tif': len}", "'.tif' is taken by csrecover"),
        ("{'.sq32': len}", "taken by readers"),
        ("{'*': len}", "no suffix"),
        ("{'.a': 'read'}", "from suffixes to functions"),
    ],
)
def test_an_unusable_format_gets_one_warning(install, command, offer, words):
    install("rotten", f"@csrecover.hookimpl\ndef csrecover_formats(): return {offer}")
    np.eye(8).astype(">f4").tofile("a.sq32")
    status, _, err = command("restore", "a.sq32", *TV)
    assert status == 0 and err.count("plugin rotten") == 1 and words in err
