"""A plugin's function as a command."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

import csrecover
from csrecover.files.images import read_image

SIEVE = '''
import enum
from typing import Literal
import numpy as np
from numpy.typing import ArrayLike, NDArray

def sieve(readings: np.ndarray, holes: np.ndarray, dark: float = 0.0) -> csrecover.Model:
    """See through a [bold]plate[/bold] of \\x1b[31mholes.

    Args:
        holes: where the plate
            is open.
    """
    print("a library's chatter")
    A = csrecover.Operator(lambda x: holes * x, lambda y: holes * y, holes.shape)
    return csrecover.Model(A, holes * (readings - dark), prior="tv", noise=0.01)

def film(exposures: np.ndarray, axes: str = "", ragged: bool = False):
    for index, one in enumerate(exposures):
        one = one[index:] if ragged else one
        A = csrecover.Operator(lambda x: 2 * x, lambda y: 2 * y, one.shape)
        yield csrecover.Model(A, one, axes=axes or None, prior="tv", noise=0.001)

class Colour(enum.Enum):
    RED = "red"

def echo(b: ArrayLike, stack: NDArray[np.uint8] | Literal["none"] = "none", count=3,
         sides: tuple[int, int] | None = None, flip: bool = True, colour: Colour | None = None,
         noise: float | np.ndarray = 1.0):
    echo.seen = dict(locals())
    return csrecover.Model(np.eye(len(b)), b, weight=1)

def faulty(b: np.ndarray, how: str):
    if how == "late":
        return csrecover.Model(csrecover.Operator(lambda x: x, lambda y: {}["key"], len(b)), b)
    return {"none": lambda: None, "empty": list, "raise": lambda: 1 / 0, "exit": exit}[how]()

@csrecover.hookimpl
def csrecover_instruments():
    return {"sieve": sieve, "film": film, "echo": echo, "faulty": faulty}
'''
SCENE = np.kron([[0.2, 0.8], [0.6, 0.4]], np.ones((8, 8)))
HOLES = np.random.default_rng(0).random(SCENE.shape) < 0.7


@pytest.fixture(autouse=True)
def folder(install, tmp_path, monkeypatch):
    install("plates", SIEVE)
    monkeypatch.chdir(tmp_path)
    np.save("holes.npy", HOLES)
    np.save("clean.npy", SCENE)
    np.save("b.npy", [3, 0, -2])
    tifffile.imwrite("shot.tif", HOLES * SCENE + 5)


def test_a_function_becomes_a_command_with_the_usual_flags(command):
    line = "sieve shot.tif --holes holes.npy --dark 5 --reference clean.npy --plot page.html"
    status, out, err = command(*line.split(), "--method", "cgd_xz", "--json")
    figures = json.loads(out)
    assert (status, figures["method"], figures["prior"]) == (0, "cgd_xz", "tv")
    assert figures["psnr"] > 20 > figures["input_psnr"] and "chatter" in err
    assert np.abs(tifffile.imread("shot.recovered.tif") - SCENE).mean() < 0.02
    assert "least squares" in Path("page.html").read_text("utf-8")


def test_a_folder_is_a_batch_that_spares_its_companions(command):
    Path("shots").mkdir()
    np.save("shots/holes.npy", HOLES)
    np.save("shots/a.npy", SCENE)
    np.savetxt("shots/b.csv", SCENE, delimiter=",")
    np.save("shots/wrong.npy", np.ones((3, 5)))
    line = ["sieve", "shots", "--holes", "shots/holes.npy", "-o", "done/", "--prior", "wavelet"]
    status, out, err = command(*line, "--json")
    assert status == 1 and '"prior": "wavelet"' in out and "wrong.npy: the instrument sieve" in err
    assert sorted(path.name for path in Path("done").iterdir()) == [
        "a.recovered.npy",
        "b.recovered.tif",
    ]
    assert "2 skipped" in command(*line)[1]
    status, _, err = command(
        "sieve", "shot.tif", "--holes", "holes.npy", "-o", "holes.npy", "--force"
    )
    assert status == 2 and "also an input" in err


@pytest.mark.parametrize(
    ("shape", "axes", "stored"), [((3, 8, 9), "", (3, 8, 9)), ((2, 3, 8, 9), "TYX", (6, 8, 9))]
)
@pytest.mark.parametrize("suffix", [".tif", ".zarr"])
def test_several_models_follow_each_other_in_time(command, shape, axes, stored, suffix):
    levels = np.arange(1.0, stored[0] + 1)[:, None, None] + np.arange(9) // 5 * np.ones(stored)
    np.save("film.npy", 2 * levels.reshape(shape))
    assert (
        command("film", "film.npy", "--axes", axes, "-o", f"out{suffix}", "--plot", "a.html")[0]
        == 0
    )
    result = read_image(f"out{suffix}")
    assert result.axes == "TYX"
    np.testing.assert_allclose(result.data, levels, atol=0.05)


def test_models_of_different_shapes_are_separate_images(command):
    np.save("film.npy", np.stack([SCENE, SCENE]))
    assert "2 separate images" in command("film", "film.npy", "--ragged")[2]
    assert command("film", "film.npy", "--ragged", "-o", "out.tif")[0] == 0
    with tifffile.TiffFile("out.tif") as file:
        assert [one.shape for one in file.series] == [(16, 16), (15, 16)]


def test_each_type_gets_its_value(command):
    Path("stack").mkdir()
    for number in 10, 2, 1:
        Image.new("L", (5, 4), number).save(f"stack/p{number}.png")
    flags = "--stack stack --count 7 --sides 4x5 --no-flip --colour red --noise b.npy"
    assert command("echo", "b.npy", *flags.split())[0] == 0
    seen = sys.modules["plates"].echo.seen
    assert (seen["b"].dtype, seen["stack"].dtype) == (float, np.uint8)
    assert (seen["stack"][:, 0, 0].tolist(), seen["noise"].tolist()) == ([1, 2, 10], [3, 0, -2])
    assert (seen["count"], seen["sides"], seen["flip"], seen["colour"].name) == (
        7,
        (4, 5),
        False,
        "RED",
    )
    np.testing.assert_allclose(np.load("b.recovered.npy"), [2, 0, -1], atol=1e-6)


@pytest.mark.parametrize(("shape", "is_opaque"), [((4, 5, 6), 0), ((5, 6, 4), 0), ((5, 6, 4), 1)])
def test_four_planes_of_a_tiff_are_kept_unless_the_last_is_alpha(command, rng, shape, is_opaque):
    stack = rng.integers(0, 255, shape, np.uint8)
    stack[..., 3] |= np.uint8(255 * is_opaque)
    planes = "contig" if shape[-1] == 4 else "separate"
    tifffile.imwrite("stack.tif", stack, photometric="rgb", planarconfig=planes)
    command("echo", "b.npy", "--stack", "stack.tif")
    expected = stack[..., :3] if is_opaque else stack
    np.testing.assert_array_equal(sys.modules["plates"].echo.seen["stack"], expected)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("echo b.npy --count 1.5", "--count is '1.5'; give a whole number"),
        ("echo b.npy --sides 4", "2 whole numbers"),
        ("echo b.npy --stack nil", "none, or a file that exists"),
        ("echo b.npy -o x.png", "is an image"),
        ("sieve shot.tif --holes absent.npy", "absent.npy: no such file"),
        ("faulty b.npy --how none", "returned NoneType"),
        ("faulty b.npy --how empty", "returned nothing"),
        ("faulty b.npy --how raise", "of plates.py with ZeroDivisionError"),
        ("faulty b.npy --how exit", "SystemExit"),
        ("faulty b.npy --how late", "'key'"),
    ],
)
def test_a_fault_is_one_line_and_writes_nothing(command, line, words, monkeypatch):
    monkeypatch.setattr("builtins.exit", sys.exit)
    before = set(Path().iterdir())
    status, _, err = command(*line.split())
    assert status == 2 and len(err.splitlines()) == 1 and words in err
    assert set(Path().iterdir()) == before


def test_a_docstring_stays_text(command):
    for line in ["--help"], ["--help"], ["sieve", "--help"]:
        text = command(*line)[1]
        assert "[bold]plate[/bold] of \\x1b[31mholes" in text and "\x1b" not in text
    assert "Where the plate is open." in text and "Args" not in text


def test_help_imports_a_plugin_only_when_it_has_changed(install):
    def helped():
        line = [sys.executable, "-X", "importtime", "-m", "csrecover", "--help"]
        done = subprocess.run(line, capture_output=True, text=True, check=True)
        assert done.stderr.count("warning: plugin broken") == 1
        return "sifter" in done.stdout, "sieve" in done.stdout, "numpy" in done.stderr

    install("broken", "import no_such_module")
    assert [helped(), helped()] == [(False, True, True), (False, True, False)]
    install("plates", SIEVE.replace('"sieve"', '"sifter"'))
    assert helped() == (True, False, True)


@pytest.mark.parametrize(
    ("offer", "words"),
    [
        ("{'mri': lambda b: 0}", "'mri' is taken by csrecover"),
        ("{'methods': lambda b: 0}", "'methods' is taken by csrecover"),
        ("{'sieve': lambda b: 0}", "'sieve' is taken by plates"),
        ("{'two words': lambda b: 0}", "letters, digits and hyphens"),
        ("{'a': lambda: 0}", "no argument"),
        ("{'a': lambda *b: 0}", "variadic"),
        ("{'a': lambda b, **c: 0}", "variadic"),
        ("{'a': lambda b, c: 0}", "c has no type"),
        ("{'a': lambda b, c={}: 0}", "type dict"),
        ("{'a': lambda b, force=False: 0}", "--force is taken"),
        ("{'a': unknown}", "Absent"),
        ("{'a': number}", "must be an array"),
        ("{'a': 3}", "from names to functions"),
        ("[len]", "from names to functions"),
        ("1 / 0", "ZeroDivisionError"),
    ],
)
def test_an_unusable_instrument_gets_one_warning_and_is_listed(install, command, offer, words):
    functions = "def unknown(b: 'Absent'): pass\ndef number(b: int): pass\n"
    install(
        "rotten", f"{functions}@csrecover.hookimpl\ndef csrecover_instruments(): return {offer}"
    )
    status, _, err = command("echo", "b.npy")
    assert status == 0 and len(err.splitlines()) == 1 and "plugin rotten" in err and words in err
    good, bad = map(json.loads, command("plugins", "--json")[1].splitlines())
    assert (good["instruments"], good["failed"]) == (["sieve", "film", "echo", "faulty"], [])
    assert bad["instruments"] == [] and words in bad["failed"][0]


def test_the_list_of_plugins(install, command):
    install("broken", "import no_such_module")
    status, out, err = command("plugins")
    assert status == 0 and len(err.splitlines()) == 1
    assert out.split()[:3] == ["broken", "1.0", "failed"] and "no_such_module" in out
    assert "plates 1.0\n  instruments  sieve, film, echo, faulty\n" in out


def test_what_c_prints_does_not_spoil_the_json(install):
    noisy = "import ctypes, os\nos.write(1, b'raw')\nctypes.CDLL(None).printf(b'buffered')\n"
    install("plates", (noisy if os.name == "posix" else "print('buffered')") + SIEVE)
    line = [sys.executable, "-m", "csrecover", "echo", "b.npy", "--json"]
    done = subprocess.run(line, capture_output=True, text=True, check=True)
    assert json.loads(done.stdout)["nonzeros"] == 2 and "buffered" in done.stderr


def instrument(forward=lambda x: 2 * x, adjoint=lambda y: 2 * y, truth=None, **parts):
    def doubled(b: np.ndarray):
        A = csrecover.Operator(forward, adjoint, b.shape, solve=parts.get("solve"))
        return csrecover.Model(A, parts.get("change", np.copy)(b), truth=truth, weight=0.01)

    return doubled


@pytest.mark.parametrize(
    ("function", "check"),
    [
        (lambda b, c: None, "signature"),
        (lambda b: None, "models"),
        (instrument(change=np.random.default_rng(0).normal), "repeatable"),
        (instrument(forward=lambda x: 2 * np.abs(x)), "operator"),
        (instrument(adjoint=lambda y: 2 * y[::-1]), "operator"),
        (instrument(solve=lambda y, mu: np.cumsum(y)), "solve"),
        (instrument(truth=[3, 0, -2]), "recovery"),
    ],
)
def test_the_checks_name_what_is_wrong(function, check):
    b = np.array([3.0, 0, -2])
    csrecover.testing.check_instrument(instrument(solve=lambda y, mu: y / (4 + mu)), b)
    with pytest.raises(AssertionError, match=f"\n  {check}: "):
        csrecover.testing.check_instrument(function, b)
