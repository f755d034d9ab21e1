import subprocess
import sys

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from csrecover import InputError, QualityWarning
from csrecover.doubts import collecting
from csrecover.files import raw
from csrecover.files.arrays import read_array, write_array
from csrecover.files.images import open_images, read_image, write_image
from csrecover.files.pieces import on_disk
from csrecover.inputs import declared_inputs

VOLUME = np.random.default_rng(0).integers(0, 999, (5, 12, 20)).astype(">u2")


@pytest.mark.parametrize("storage", [{}, {"chunks": (2, 5, 7), "compression": "gzip"}])
@pytest.mark.parametrize("user_block", [0, 512])
def test_a_dataset_is_read_in_its_stored_order(tmp_path, monkeypatch, storage, user_block):
    monkeypatch.setattr(raw, "_PART_BYTES", 300)
    with h5py.File(tmp_path / "a.h5", "w", userblock_size=user_block) as file:
        file.create_dataset("scan/data", data=VOLUME, **storage)
        file["note"] = "text"
    np.testing.assert_array_equal(read_image(tmp_path / "a.h5").data, VOLUME)
    (picture,) = open_images(f"{tmp_path}/a.h5:/scan/data")
    with on_disk(picture, tmp_path / "b") as unpacked:
        np.testing.assert_array_equal(unpacked.data[1:4, 3, 2:9], VOLUME[1:4, 3, 2:9])


def test_plain_hdf5_is_not_transposed_under_any_name(tmp_path):
    for name in ("a.mat", "a.unknown"):
        with h5py.File(tmp_path / name, "w") as file:
            file["image"] = VOLUME[0]
        np.testing.assert_array_equal(read_array(tmp_path / name), VOLUME[0])


def test_choosing_a_dataset(tmp_path):
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["data"] = VOLUME
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["g/a:b"], file["c"] = VOLUME, VOLUME[0]
        file["near"], file["far"] = h5py.SoftLink("/c"), h5py.ExternalLink("other.h5", "data")
    assert read_array(f"{tmp_path}/a.h5:g/a:b").shape == (5, 12, 20)
    assert read_array(f"{tmp_path}/a.h5:near").shape == (12, 20)
    with pytest.raises(InputError, match=r"c \(12x20\), g/a:b \(5x12x20\)"):
        read_array(tmp_path / "a.h5")
    np.testing.assert_array_equal(read_array(f"{tmp_path}/a.h5:far"), VOLUME)


@pytest.mark.parametrize("storage", [{}, {"compression": "gzip"}])
@pytest.mark.parametrize("name", ["", ":entry/data", ":alias"])
def test_links_are_followed_and_a_broken_one_is_named(tmp_path, storage, name):
    with h5py.File(tmp_path / "raw.h5", "w") as file:
        file.create_dataset("detector/frames", data=VOLUME, **storage)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["entry/data"] = h5py.ExternalLink("raw.h5", "detector/frames")
        file["alias"] = h5py.SoftLink("/entry/data")
    with declared_inputs() as inputs:
        np.testing.assert_array_equal(read_array(f"{tmp_path}/a.h5{name}"), VOLUME)
    assert tmp_path / "raw.h5" in inputs
    (tmp_path / "raw.h5").unlink()
    with pytest.raises(InputError, match=r"refers to raw\.h5:detector/frames, which is missing"):
        read_array(f"{tmp_path}/a.h5{name}")


def save_virtual(folder, whole, frames=5):
    """The first two frames come from one file and the rest from another."""
    layout = h5py.VirtualLayout((frames, 12, 20), "u2")
    for name, part in ("b.h5", np.s_[:2]), ("c.h5", np.s_[2:5]):
        with h5py.File(folder / name, "w") as file:
            file["data"] = VOLUME[part]
        source = h5py.VirtualSource(name, "data", VOLUME[part].shape)
        layout[part] = source if whole else source[: len(VOLUME[part])]
    with h5py.File(folder / "a.h5", "w") as file:
        file.create_virtual_dataset("data", layout)


@pytest.mark.parametrize("whole", [False, True])
def test_a_virtual_dataset_never_reads_as_silent_zeros(tmp_path, whole):
    save_virtual(tmp_path, whole, frames=10)
    with pytest.warns(QualityWarning, match="50.0% of the virtual dataset /data has no source"):
        read_array(tmp_path / "a.h5")
    save_virtual(tmp_path, whole)
    with declared_inputs() as inputs:
        np.testing.assert_array_equal(read_array(tmp_path / "a.h5"), VOLUME)
    assert tmp_path / "c.h5" in inputs
    for name, message in ("data", "data is smaller than"), ("other", "c.h5:data, which is missing"):
        with h5py.File(tmp_path / "c.h5", "w") as file:
            file[name] = VOLUME[:1]
        with pytest.raises(InputError, match=message):
            read_array(tmp_path / "a.h5")
    (tmp_path / "c.h5").unlink()
    with pytest.raises(InputError, match=r"c\.h5:data, which is missing"):
        read_array(tmp_path / "a.h5")


def test_circles_and_bare_bytes_are_refused(tmp_path):
    layout = h5py.VirtualLayout((4,), "u2")
    layout[:] = h5py.VirtualSource(".", "virtual", (4,))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_virtual_dataset("virtual", layout)
        file["soft"] = h5py.SoftLink("/soft")
        file.create_dataset("bare", (4,), "u1", external=[(tmp_path / "bytes", 0, 4)])
    for name, message in ("virtual", "circle"), ("soft", "damaged"), ("bare", "bare bytes"):
        with pytest.raises(InputError, match=message):
            read_array(f"{tmp_path}/a.h5:{name}")


def test_a_detectors_filter_is_found_without_being_imported(tmp_path):
    hdf5plugin = pytest.importorskip("hdf5plugin")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("data", data=VOLUME, **hdf5plugin.Bitshuffle())
    code = "from csrecover.files.arrays import read_array; print(read_array('a.h5').sum())"
    assert int(subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path)) == VOLUME.sum()


def test_attributes_and_scales_are_kept_true(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        dataset = file.create_dataset("scan/data", data=VOLUME)
        dataset.attrs.update(units="counts", element_size_um=[1, 0.5, 0.25], _FillValue=7)
        file.attrs["operator"], file["scan"].attrs["pixel_pitch"] = "Ann", 6.5
        file["seconds"], file["x"] = np.arange(5.0), np.arange(20.0)
        for axis, (label, scale) in enumerate([("t", "seconds"), ("y", None), ("x", "x")]):
            dataset.dims[axis].label = label
            if scale:
                dataset.dims[axis].attach_scale(file[scale])
    picture = read_image(tmp_path / "a.h5")
    assert (picture.axes, picture.spacing(), picture.metadata.no_data) == ("TYX", (0.5, 0.25), 7)
    with pytest.warns(QualityWarning, match='leaves out "pixel_pitch", which'):
        write_image(tmp_path / "b.h5", picture.with_data(np.ones((5, 24, 40), "u2"), enlarged=2))
    with h5py.File(tmp_path / "b.h5") as file:
        dataset = file["scan/data"]
        assert (file.attrs["operator"], dataset.attrs["units"]) == ("Ann", "counts")
        assert dataset.attrs["element_size_um"].tolist() == [1, 0.25, 0.125]
        assert [dimension.label for dimension in dataset.dims] == ["t", "y", "x"]
        np.testing.assert_array_equal(dataset.dims[0][0], np.arange(5))
        np.testing.assert_allclose(dataset.dims[2][0], np.arange(40) / 2 - 0.25)
        np.testing.assert_array_equal(dataset, 1)


@settings(max_examples=30, deadline=None, derandomize=True, database=None)
@given(
    array=st.sampled_from(["?", "u1", ">i4", "f2", "c16"]).flatmap(
        lambda dtype: arrays(dtype, array_shapes(max_dims=3, max_side=30))
    )
)
def test_h5py_reads_what_is_written(tmp_path_factory, array):
    path = tmp_path_factory.mktemp("hdf5") / "a.h5"
    write_array(path, array, name="g/x")
    with h5py.File(path) as file:
        np.testing.assert_array_equal(file["g/x"][()], array, strict=True)


def test_a_long_table_is_judged_by_its_start(tmp_path, monkeypatch):
    monkeypatch.setattr(raw, "_PART_BYTES", 300)
    monkeypatch.setattr("csrecover.files.columns._ROWS_JUDGED", 50)
    table = np.c_[np.arange(240) ** 2, VOLUME[0].ravel()]
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("spectrum", data=table, chunks=(7, 1))
    picture = read_image(tmp_path / "a.h5")
    assert (picture.axes, picture.metadata.coordinates) == ("XC", (0,))


def test_frames_that_were_never_written(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("aborted", VOLUME.shape, "u2", chunks=(1, 12, 20))[:4] = VOLUME[:4]
        file.create_dataset("absurd", (10**7, 4, 4), "u2", chunks=True)
    with pytest.warns(QualityWarning, match="20.0% of /aborted was never written"):
        read_image(f"{tmp_path}/a.h5:aborted")
    with pytest.raises(InputError, match="10,000,000 frames"), collecting():
        read_image(f"{tmp_path}/a.h5:absurd")
