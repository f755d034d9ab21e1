import io
import struct
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from csrecover import InputError
from csrecover.files.arrays import read_array

# Written by MATLAB itself.
SAMPLES = Path(scipy.io.__file__).parent / "matlab/tests/data"
IMAGE = np.random.default_rng(0).integers(0, 256, (12, 20), np.uint8)
THETA = np.pi / 4 * np.arange(9).reshape(1, 9)


def saved(variables):
    file = io.BytesIO()
    scipy.io.savemat(file, variables)
    return file.getvalue()


@pytest.mark.parametrize("version", ["6.1_SOL2", "6.5.1_GLNX86", "7.4_GLNX86"])
@pytest.mark.parametrize(
    ("stem", "name", "expected"),
    [
        ("testcellnest", "testcellnest{2}{3}{2}", np.array([[5.0]])),
        ("testcell", "testcell{4}", np.array([[1.0, 2, 3]])),
        ("teststructarr", "teststructarr(1).two", np.array([[2.0]])),
        ("teststruct", "teststruct.complexfield", np.array([[2**0.5, np.e, np.pi]]) * (1 + 1j)),
    ],
)
def test_what_cells_and_structures_hold_keeps_its_class(version, stem, name, expected):
    array = read_array(f"{SAMPLES}/{stem}_{version}.mat:{name}")
    np.testing.assert_allclose(array, expected, strict=True)


@pytest.mark.parametrize("name", ["testdouble_4.2c_SOL2", "testhdf5_7.4_GLNX86"])
def test_early_versions(name):
    np.testing.assert_allclose(read_array(SAMPLES / f"{name}.mat"), THETA, strict=True)


def test_functions_objects_and_strings_are_passed_over(tmp_path):
    def element(kind, body):
        return struct.pack("<II", kind, len(body)) + body + bytes(-len(body) % 8)

    names = b"".join(element(1, name) for name in (b"note", b"MCOS", b"string"))
    string = element(14, element(6, struct.pack("<II", 17, 0)) + names + element(14, b""))
    others = [
        (SAMPLES / name).read_bytes()[128:] for name in ("testobject_7.4_GLNX86.mat", "sqr.mat")
    ]
    content = saved({"image": IMAGE})
    (tmp_path / "a.mat").write_bytes(content[:128] + string + content[128:] + b"".join(others))
    np.testing.assert_array_equal(read_array(tmp_path / "a.mat"), IMAGE, strict=True)


@pytest.mark.parametrize("name", ["s.f", "c{1}", "flags", "z"])
def test_the_size_limit_covers_every_variable(tmp_path, name):
    cell = np.empty(1, object)
    cell[0] = np.zeros((40, 40))
    variables = {"s": {"f": cell[0]}, "c": cell, "flags": np.ones((120, 120), bool)}
    variables |= {"z": np.zeros((30, 30), complex), "small": np.eye(2)}
    scipy.io.savemat(tmp_path / "a.mat", variables, do_compression=True)
    with pytest.raises(InputError, match="size limit"):
        read_array(f"{tmp_path}/a.mat:{name}", size_limit=1e-5)
    assert read_array(f"{tmp_path}/a.mat:small", size_limit=1e-5).shape == (2, 2)


@pytest.mark.parametrize("name", ["corrupted_zlib_checksum", "corrupted_zlib_data", "malformed1"])
def test_damage_is_still_noticed(name):
    with pytest.raises(InputError, match="damaged"):
        read_array(SAMPLES / f"{name}.mat")


def test_values_of_no_known_type_do_not_end_the_process(tmp_path):
    tags = (struct.pack("<II", kind, IMAGE.size) for kind in (2, 200))
    (tmp_path / "a.mat").write_bytes(saved({"image": IMAGE}).replace(*tags))
    with pytest.raises(InputError, match="no known type"):
        read_array(tmp_path / "a.mat")
