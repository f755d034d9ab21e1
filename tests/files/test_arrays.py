import pickle

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays, basic_indices

from csrecover.errors import InputError
from csrecover.files.array_formats import create_npy, open_npy
from csrecover.files.arrays import check_array_output, read_array, write_array
from csrecover.files.picture import Picture

COMPLEX = np.arange(6).reshape(2, 3) / 7 + 1j * np.arange(3)
SPARSE = scipy.sparse.csc_array(np.array([[0, 2.5, 0], [1, 0, -3]]))


@pytest.mark.parametrize("suffix", [".npy", ".NPY", ".npz", ".mat", ".mtx", ".csv", ".tsv", ".h5"])
@pytest.mark.parametrize("array", [COMPLEX, COMPLEX.real, np.eye(2, dtype=int)])
def test_round_trip(tmp_path, suffix, array):
    write_array(tmp_path / f"é [1]{suffix}", array)
    assert [path.name for path in tmp_path.iterdir()] == [f"é [1]{suffix}"]
    np.testing.assert_array_equal(read_array(tmp_path / f"é [1]{suffix}"), array)


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("a.npz", scipy.sparse.save_npz),
        ("a.mtx", scipy.io.mmwrite),
        ("a.mat", lambda path, matrix: scipy.io.savemat(path, {"A": matrix})),
    ],
)
def test_sparse_stays_sparse(tmp_path, name, save):
    save(tmp_path / name, SPARSE)
    np.testing.assert_array_equal(read_array(tmp_path / name).toarray(), SPARSE.toarray())


def test_choosing_a_variable(tmp_path):
    path = tmp_path / "a.mat"
    scipy.io.savemat(path, {"A": COMPLEX, "n": 3, "note": "text"})
    np.testing.assert_array_equal(read_array(path), COMPLEX)
    cells = np.array([np.eye(2), np.eye(3)], object)
    scipy.io.savemat(path, {"A": COMPLEX, "s": {"b": np.ones((2, 1))}, "c": cells})
    np.testing.assert_array_equal(read_array(f"{path}:s.b"), [[1], [1]])
    np.testing.assert_array_equal(read_array(f"{path}:c{{2}}"), np.eye(3))
    for spec in (path, f"{path}:B"):
        with pytest.raises(InputError, match=r"A \(2x3\), s.b \(2x1\), c\{1\}"):
            read_array(spec)


def test_matlab_7_3(tmp_path):
    path = tmp_path / "a.mat"
    with h5py.File(path, "w", userblock_size=512) as file:
        file["z"] = np.rec.fromarrays([COMPLEX.real.T, COMPLEX.imag.T], names="real,imag")
        file["mask"] = np.array([[1], [0]], np.uint8)
        file["mask"].attrs["MATLAB_class"] = np.bytes_("logical")
        group = file.create_group("S")
        group.attrs["MATLAB_sparse"] = 2
        group["data"] = SPARSE.data
        group["ir"], group["jc"] = SPARSE.indices.astype("u8"), SPARSE.indptr.astype("u8")
        file["c"] = np.array(
            [[file.create_dataset("#refs#/a", data=np.eye(2)).ref]], h5py.ref_dtype
        )
        file["c"].attrs["MATLAB_class"] = np.bytes_("cell")
    with path.open("rb+") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    np.testing.assert_array_equal(read_array(f"{path}:z"), COMPLEX)
    np.testing.assert_array_equal(read_array(f"{path}:mask"), [[True, False]], strict=True)
    np.testing.assert_array_equal(read_array(f"{path}:S").toarray(), SPARSE.toarray())
    np.testing.assert_array_equal(read_array(f"{path}:c{{1}}"), np.eye(2))


@pytest.mark.parametrize(("name", "save"), [("a.npy", np.save), ("a.npz", np.savez)])
def test_nothing_is_unpickled(tmp_path, monkeypatch, name, save):
    save(tmp_path / name, np.array([{"a": 1}], object))
    monkeypatch.delattr(pickle, "load")
    with pytest.raises(InputError, match="pickled"):
        read_array(tmp_path / name)


def test_unsuitable_outputs_name_a_better_one():
    with pytest.raises(InputError, match=r"3 axes; use \.npy"):
        check_array_output("a.csv", float, 3)
    with pytest.raises(InputError, match=r"use \.npy"):
        check_array_output("a.xlsx", float, 1)


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(data=st.data(), dtype=st.sampled_from(["u1", ">i2", "<c8"]), order=st.sampled_from("CF"))
def test_pieces_of_a_file_equal_slices_of_its_array(tmp_path_factory, data, dtype, order):
    array = data.draw(arrays(dtype, array_shapes(max_dims=4), elements=st.integers(0, 99)))
    index = np.index_exp[data.draw(basic_indices(array.shape, allow_ellipsis=False))]
    path = tmp_path_factory.mktemp("raw") / "a.npy"
    np.save(path, np.asarray(array, order=order))
    piece = open_npy(path, 1)[index]
    np.testing.assert_array_equal(piece, array[index])
    assert piece.dtype.isnative

    box = tuple(slice(length // 3, length // 2 + 1) for length in array.shape)
    with path.open("wb") as file:
        (target,) = create_npy(file, path, [Picture.unnamed(array)])
    target[box] = array[box]
    expected = np.zeros_like(array)
    expected[box] = array[box]
    np.testing.assert_array_equal(np.load(path), expected)
