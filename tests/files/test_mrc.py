import io

import mrcfile
import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from csrecover import InputError, QualityWarning, restore_file
from csrecover.files.images import read_image, write_image
from csrecover.files.mrc import tilt_angles
from csrecover.files.naming import inputs_of
from csrecover.files.picture import Picture

VOLUME = np.random.default_rng(0).normal(100, 5, (6, 16, 20)).astype("f4")


def patch(path, offset, value):
    with path.open("rb+") as file:
        file.seek(offset)
        file.write(value.tobytes())


@pytest.mark.parametrize("name", ["a.mrc", "a.map.gz"])
@pytest.mark.parametrize("order", "<>")
def test_a_map_is_restored_in_its_place(tmp_path, name, order):
    packing = "gzip" if name.endswith("gz") else None
    with mrcfile.new(tmp_path / name, VOLUME.astype(f"{order}f4"), packing) as file:
        file.voxel_size, file.header.origin = (1.1, 1.2, 1.3), (5, 6, 7)
        file.add_label("ribosome")
    picture = read_image(tmp_path / name)
    np.testing.assert_array_equal(picture.data, VOLUME)
    assert (picture.axes, picture.spacing()) == ("ZYX", pytest.approx([1.3e-4, 1.2e-4, 1.1e-4]))
    output = restore_file(tmp_path / name, prior="tv").output
    assert output.name == name.replace("a.", "a.restored.", 1)
    assert mrcfile.validate(output, io.StringIO())
    with mrcfile.open(output) as file:
        assert file.data.std() < 2 and abs(file.data.mean() - 100) < 0.5
        assert file.header.origin.item() == (5, 6, 7) and "ribosome" in file.get_labels()


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(
    array=st.sampled_from(["i1", "u1", "i2", "u2", "f4", "f8", "c8"]).flatmap(
        lambda dtype: arrays(
            dtype, array_shapes(min_dims=2, max_dims=4, min_side=2), elements=st.integers(0, 127)
        )
    )
)
def test_mrcfile_reads_what_is_written(tmp_path_factory, array):
    path = tmp_path_factory.mktemp("mrc") / "a.mrc"
    write_image(path, array, axes="TZYX"[-array.ndim :])
    assert mrcfile.validate(path, io.StringIO())
    np.testing.assert_array_equal(mrcfile.read(path), array)
    assert read_image(path).axes == "TZYX"[-array.ndim :]


def test_axes_and_spacing_pass_to_and_from_other_formats(tmp_path):
    write_image(tmp_path / "a.nii", Picture.of_array(VOLUME, spacing=(0.3, 0.2, 0.1)))
    write_image(tmp_path / "a.mrc", read_image(tmp_path / "a.nii"))
    with mrcfile.open(tmp_path / "a.mrc", "r+") as file:
        np.testing.assert_array_equal(file.data, VOLUME)
        assert file.voxel_size.item() == pytest.approx((1000, 2000, 3000))
        file.header.mapc, file.header.maps = 3, 1  # The columns run along the cell's z.
    write_image(tmp_path / "a.tif", read_image(tmp_path / "a.mrc"))
    with tifffile.TiffFile(tmp_path / "a.tif") as tiff:
        assert tiff.imagej_metadata["spacing"] == pytest.approx(0.1)


@pytest.mark.parametrize(("name", "axes"), [("a.mrc", "TYX"), ("a.rec", "ZYX"), ("a.mrcs", "CYX")])
def test_a_stack_of_images_is_no_volume(tmp_path, name, axes):
    write_image(tmp_path / name, VOLUME, axes="TYX")
    assert read_image(tmp_path / name).axes == axes


def test_enlarging_keeps_the_edges(tmp_path):
    with mrcfile.new(tmp_path / "a.mrc", VOLUME) as file:
        file.voxel_size, file.nstart = 4, (-10, -8, -3)
    picture = read_image(tmp_path / "a.mrc")
    write_image(tmp_path / "b.mrc", picture.with_data(np.kron(VOLUME, np.ones((2, 2, 2))), 2))
    with mrcfile.open(tmp_path / "b.mrc") as file:
        assert (file.data.shape, file.voxel_size.item()) == ((12, 32, 40), (2, 2, 2))
        assert file.header.origin.item() == (-41, -33, -13)


def test_imods_unsigned_bytes_in_a_file_with_no_signature(tmp_path):
    numbers = (VOLUME + 30).astype("u1")
    mrcfile.write(tmp_path / "a.st", numbers.view("i1"))
    patch(tmp_path / "a.st", 152, np.int32([1146047817, 0]))
    patch(tmp_path / "a.st", 208, np.int32([0, 0]))
    write_image(tmp_path / "b.st", read_image(tmp_path / "a.st"))
    np.testing.assert_array_equal(read_image(tmp_path / "b.st").data, numbers, strict=True)


@pytest.mark.parametrize("kind", [b"FEI1", b"SERI", b""])
def test_tilt_angles_are_found_and_kept(tmp_path, kind):
    angles = np.linspace(-50, 50, 6)
    if kind == b"FEI1":
        records, fields = np.zeros(6, mrcfile.dtypes.get_ext_header_dtype(kind, "<")), [0, 0]
        records["Metadata size"], records["Alpha tilt"] = records.itemsize, angles
    else:
        records = np.zeros((6, 4), "i2" if kind else "f4")
        records[:, 0], fields = (100 * angles, [8, 3]) if kind else (angles, [0, 4])
    with mrcfile.new(tmp_path / "a.st", VOLUME) as file:
        file.set_extended_header(records)
        file.header.exttyp = kind
    patch(tmp_path / "a.st", 128, np.int16(fields))
    write_image(tmp_path / "b.st", read_image(tmp_path / "a.st"))
    np.testing.assert_allclose(tilt_angles(read_image(tmp_path / "b.st")), angles)
    np.testing.assert_array_equal(mrcfile.read(tmp_path / "b.st"), VOLUME)


@pytest.mark.parametrize(
    ("offset", "value", "message"),
    [(8, 7, "shorter"), (8, 2**30, "size limit"), (0, -4, "impossible"), (12, 101, "4-bit"),
     (12, 77, "damaged"), (92, 2**31 - 1, "shorter")],
)  # fmt: skip
def test_a_false_header_gets_one_line(tmp_path, offset, value, message):
    mrcfile.write(tmp_path / "a.mrc", VOLUME)
    patch(tmp_path / "a.mrc", offset, np.int32(value))
    with pytest.raises(InputError, match=message):
        read_image(tmp_path / "a.mrc")


def test_values_beyond_the_headers_sizes_are_not_dropped_in_silence(tmp_path):
    mrcfile.write(tmp_path / "a.mrc", VOLUME)
    patch(tmp_path / "a.mrc", 0, np.int32(16))
    with pytest.warns(QualityWarning, match="longer than its header"):
        read_image(tmp_path / "a.mrc")


def test_a_large_result_is_filled_in_place(tmp_path, monkeypatch):
    mrcfile.write(tmp_path / "a.mrc", VOLUME, voxel_size=2)
    whole = restore_file(tmp_path / "a.mrc", tmp_path / "b.mrc", prior="tv").output
    monkeypatch.setattr("csrecover.files.pieces.LARGE", 0)
    monkeypatch.setattr("csrecover.files.mrc.write_mrc", None)
    in_pieces = restore_file(tmp_path / "a.mrc", prior="tv").output
    assert in_pieces.read_bytes() == whole.read_bytes()


def test_other_files_may_have_its_suffixes(tmp_path):
    np.savetxt(tmp_path / "a.map", VOLUME[0])
    VOLUME.tofile(tmp_path / "b.rec")
    mrcfile.write(tmp_path / "c.rec", VOLUME)
    np.testing.assert_array_equal(read_image(tmp_path / "a.map").data, VOLUME[0])
    assert inputs_of(str(tmp_path), ".restored") == [str(tmp_path / "c.rec")]


@pytest.mark.parametrize("origin", [(0, 0, 0), (5, 6, 7)])
def test_an_enlarged_skewed_cell_stays_in_place(tmp_path, origin):
    with mrcfile.new(tmp_path / "a.map", VOLUME) as file:
        file.voxel_size, file.nstart, file.header.cellb = 2.0, (0, 20, 3), (90, 90, 120)
        file.header.origin = origin
    output = restore_file(tmp_path / "a.map", upscale=2, prior="tv", noise=5).output
    steps = 2 * np.array([[1, -0.5, 0], [0, 0.75**0.5, 0], [0, 0, 1]])
    first = np.array(origin) if any(origin) else steps @ [0, 20, 3]
    with mrcfile.open(output) as file:
        np.testing.assert_allclose(file.header.origin.item(), first - steps.sum(1) / 4, 1e-6)


def test_serialems_angles_in_a_file_that_does_not_name_their_kind(tmp_path):
    records = np.full((6, 5), 300, "<i2")
    records[:, 0] = 100 * np.arange(-30, 30, 10)
    with mrcfile.new(tmp_path / "a.st", VOLUME) as file:
        file.set_extended_header(records.view("V1").ravel())
        file.header.exttyp = b""
    patch(tmp_path / "a.st", 128, np.array([10, 29], "<i2"))
    np.testing.assert_allclose(tilt_angles(read_image(tmp_path / "a.st")), range(-30, 30, 10))
