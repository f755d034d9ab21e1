"""The commands, from made-up data whose truth is known. Run them once the package is installed."""

import ast
import json
import shlex
import subprocess
import sys
from pathlib import Path

import csrecover_cameras as cameras
import numpy as np
import pytest

import csrecover

rng = np.random.default_rng(0)
SCENE = rng.random((8, 8))
PATTERNS = cameras.hadamard_patterns(8, 24)
ON, OFF = (np.tensordot(one, SCENE) for one in (PATTERNS, ~PATTERNS))
PAIRS = np.column_stack([ON, OFF]).ravel()


def explains(model, scene):
    np.testing.assert_allclose(model.operator @ scene, model.b, atol=1e-9)


@pytest.mark.parametrize("camera", ["single-pixel", "snapshot", "lensless"])
def test_an_instrument_passes_every_check(camera):
    simulated = cameras.simulate(camera, side=32)
    function = cameras.csrecover_instruments()[camera]
    csrecover.testing.check_instrument(function, simulated.data, **simulated.arguments)


@pytest.mark.parametrize(
    ("readings", "patterns", "flags"),
    [
        (ON, PATTERNS, {}),
        (ON + 7, 255 * PATTERNS.astype(np.uint8), {"dark": 7}),
        (ON[None], np.moveaxis(PATTERNS, 0, -1), {}),
        (np.column_stack([0.1 * np.arange(24), ON]), PATTERNS, {}),
        (ON, PATTERNS.reshape(24, 64), {}),
        (ON, np.stack([PATTERNS] * 3, -1), {}),
        (ON, "hadamard", {"side": 8}),
        (PAIRS, PATTERNS, {"readout": "differential"}),
        (PAIRS, np.stack([PATTERNS, ~PATTERNS], 1).reshape(48, 8, 8), {"readout": "differential"}),
        (PAIRS, "hadamard", {"side": 8, "readout": "differential"}),
        (ON - OFF, PATTERNS, {"readout": "signed"}),
        (ON - OFF, 2.0 * PATTERNS - 1, {"readout": "signed"}),
        (ON - OFF, "hadamard", {"side": 8, "readout": "signed"}),
    ],
)
def test_single_pixel_readings_however_stored(readings, patterns, flags):
    explains(cameras.single_pixel(readings, patterns, **flags), SCENE)


@pytest.mark.parametrize(("detectors", "axes"), [(3, "YXS"), (40, "YXC")])
def test_several_detectors_give_the_channels_of_one_picture(detectors, axes):
    scene = rng.random((8, 8, detectors))
    readings = np.tensordot(PATTERNS, scene)
    for stored, patterns in (readings, "hadamard"), (readings, PATTERNS), (readings.T, PATTERNS):
        model = cameras.single_pixel(stored, patterns, side=8)
        assert model.axes == axes
        explains(model, scene)


def test_a_stack_of_exposures_gives_a_model_each():
    masks, film = rng.random((4, 9, 10)), rng.random((2, 4, 9, 10))
    exposures = (masks * film).sum(1)
    for stored in (exposures, masks), (np.moveaxis(exposures, 0, -1), np.moveaxis(masks, 0, -1)):
        for model, frames in zip(cameras.snapshot(*stored), film, strict=True):
            assert model.axes == "TYX"
            explains(model, frames)


def test_one_mask_and_a_shift():
    mask, cube = rng.random((9, 16)), rng.random((4, 9, 16))
    behind_prism = sum(np.pad(mask * cube[k], [(0, 0), (2 * k, 6 - 2 * k)]) for k in range(4))
    (model,) = cameras.snapshot(behind_prism, mask, shift=2)
    assert model.axes == "CYX"
    explains(model, cube)
    rolled = sum(np.roll(mask, k, 1) * cube[k] for k in range(4))
    explains(cameras.snapshot(rolled, mask, shift=1, planes=4)[0], cube)
    sliding = sum(mask[:, k : k + 13] * cube[k, :, :13] for k in range(4))
    explains(cameras.snapshot(sliding, mask, shift=-1)[0], cube[..., :13])


def test_a_colour_capture_and_its_background():
    scene, psf = rng.random((12, 14, 3)), np.pad(rng.random((6, 6, 3)), [(3, 3), (4, 4), (0, 0)])
    capture, dark = cameras.psf_operator(psf / psf.sum((0, 1))) @ scene, rng.random((12, 14))
    model = cameras.lensless(capture + dark[..., None], psf + dark[..., None], dark)
    assert model.axes == "YXS"
    explains(model, scene)
    with pytest.warns(csrecover.QualityWarning, match="--background"):
        cameras.lensless(capture + 1, psf + 1)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: cameras.single_pixel(ON, "hadamard"), "--side"),
        (lambda: cameras.single_pixel(ON, "hadamard", 12), "side of 2, 4, 8"),
        (lambda: cameras.single_pixel(ON, "hadamard", 4), "24 readings for 16"),
        (lambda: cameras.single_pixel(ON, "hadamard", 8, np.arange(41, 65)), "0 to 63"),
        (lambda: cameras.single_pixel(PAIRS, PATTERNS), "--readout"),
        (lambda: cameras.single_pixel(ON, PATTERNS, dark=SCENE), "--dark is 8x8"),
        (lambda: cameras.snapshot(SCENE, SCENE), "--shift"),
        (lambda: cameras.snapshot(SCENE, np.ones((4, 9, 9))), "8x8"),
        (lambda: cameras.lensless(SCENE, 0 * SCENE), "dark"),
        (lambda: cameras.lensless(SCENE, PATTERNS), "grey or RGB"),
    ],
)
def test_a_mismatch_is_named(make, words):
    with pytest.raises(csrecover.InputError, match=words):
        make()


def python(*words):
    done = subprocess.run([sys.executable, "-m", *map(str, words)], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


@pytest.mark.parametrize("camera", ["single-pixel", "snapshot", "lensless"])
def test_the_command_that_a_simulation_prints_recovers_its_scene(camera, tmp_path):
    line = python("csrecover_cameras", camera, tmp_path / "demo", "--side", 64)
    figures = json.loads(python(*shlex.split(line), "--json"))
    assert figures["psnr"] > max(20, figures["input_psnr"])
    assert (tmp_path / "demo" / "result.png").exists()


def test_a_published_method_runs_the_suite():
    lines = python("csrecover", "benchmark", "cameras", "--json")
    runs = [json.loads(line) for line in lines.splitlines()]
    assert [run["status"] for run in runs if run["method"] == "cgd_xz"] == ["converged"] * 3


def test_only_public_names_are_used():
    for path in Path(cameras.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "csrecover":
                assert node.attr in csrecover.__all__
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert "csrecover." not in ast.unparse(node)
