import nibabel
import numpy as np
import pytest
import tifffile

from csrecover.files.images import open_images, read_image, write_image
from csrecover.files.picture import Picture
from csrecover.files.pieces import on_disk

AFFINE = np.array([[0, -0.8, 0, 30], [0.5, 0, 0, -12], [0, 0, 2, 7], [0, 0, 0, 1]])
NUMBERS = np.random.default_rng(0).integers(0, 900, (6, 7, 4, 3))


def save(path, dtype="i2", scaling=(None, None), kind=nibabel.Nifti1Image):
    header = kind.header_class(endianness=">" if dtype.startswith(">") else "<")
    image = kind(NUMBERS.astype(dtype), AFFINE, header, dtype=dtype)
    image.set_qform(AFFINE, "scanner")
    image.header.set_slope_inter(*scaling)
    image.header.set_xyzt_units("mm", "sec")
    image.header["pixdim"][4], image.header["descrip"] = 2.5, b"phantom"
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"a remark"))
    nibabel.save(image, path)
    return nibabel.load(path)


@pytest.mark.parametrize("suffix", [".nii", ".nii.gz"])
@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
@pytest.mark.parametrize(
    ("dtype", "scaling"), [("i2", (0.25, -100)), (">u2", (1, 0)), ("f4", (None, None))]
)
def test_a_nifti_comes_back_as_it_was(tmp_path, suffix, kind, dtype, scaling):
    source = save(tmp_path / f"a{suffix}", dtype, scaling, kind)
    picture = read_image(tmp_path / f"a{suffix}")
    assert picture.axes == "XYZT"
    assert picture.spacing() == pytest.approx((500, 800, 2000))
    np.testing.assert_array_equal(picture.data, source.get_fdata())
    with on_disk(open_images(tmp_path / f"a{suffix}")[0], tmp_path / "b") as unpacked:
        np.testing.assert_array_equal(unpacked.data[1:3, 2], source.get_fdata()[1:3, 2])
    write_image(tmp_path / f"b{suffix}", picture)
    result = nibabel.load(tmp_path / f"b{suffix}")
    assert result.header == source.header
    assert result.header.extensions == source.header.extensions
    np.testing.assert_array_equal(result.dataobj.get_unscaled(), NUMBERS)
    np.testing.assert_array_equal(result.get_fdata(), source.get_fdata())


def test_values_that_outgrow_the_scaling_become_floats(tmp_path):
    save(tmp_path / "a.nii", "i2", (0.25, -100))
    picture = read_image(tmp_path / "a.nii")
    write_image(tmp_path / "b.nii", picture.with_data(picture.data * 1000))
    np.testing.assert_array_equal(nibabel.load(tmp_path / "b.nii").get_fdata(), picture.data * 1000)


def test_enlarging_keeps_the_corners_of_the_volume(tmp_path):
    save(tmp_path / "a.nii")
    larger = read_image(tmp_path / "a.nii").with_data(np.zeros((12, 14, 8, 3), "i2"), enlarged=2)
    write_image(tmp_path / "b.nii", larger)
    header = nibabel.load(tmp_path / "b.nii").header
    assert header.get_zooms() == pytest.approx((0.25, 0.4, 1, 2.5))
    for affine in (header.get_qform(), header.get_sform()):
        for new, old in [([-0.5] * 3, [-0.5] * 3), ([11.5, 13.5, 7.5], [5.5, 6.5, 3.5])]:
            np.testing.assert_allclose(affine @ [*new, 1], AFFINE @ [*old, 1], atol=1e-5)


def test_spacing_passes_between_nifti_and_tiff(tmp_path):
    stack = NUMBERS[..., 0].astype("f4")
    write_image(tmp_path / "a.nii.gz", Picture.of_array(stack, spacing=(2000, 800, 500)))
    image = nibabel.load(tmp_path / "a.nii.gz")
    assert image.header.get_zooms() == pytest.approx((0.5, 0.8, 2))
    np.testing.assert_array_equal(image.get_fdata(), stack.T)
    write_image(tmp_path / "b.tif", read_image(tmp_path / "a.nii.gz"))
    with tifffile.TiffFile(tmp_path / "b.tif") as tiff:
        np.testing.assert_array_equal(tiff.asarray(), stack)
        assert (tiff.imagej_metadata["spacing"], tiff.imagej_metadata["unit"]) == (2000, "um")
        assert tiff.pages[0].resolution == pytest.approx((1 / 500, 1 / 800))
    assert read_image(tmp_path / "b.tif").spacing() == pytest.approx((2000, 800, 500))


def test_time_is_the_fourth_axis_even_of_flat_frames(tmp_path):
    write_image(tmp_path / "a.nii", NUMBERS[..., 0].astype("u2"), axes="TYX")
    assert nibabel.load(tmp_path / "a.nii").shape == (4, 7, 1, 6)
    assert read_image(tmp_path / "a.nii").spacing() is None


def test_the_time_step_passes_between_nifti_and_tiff(tmp_path):
    save(tmp_path / "a.nii")
    write_image(tmp_path / "b.tif", read_image(tmp_path / "a.nii"))
    write_image(tmp_path / "c.nii", read_image(tmp_path / "b.tif"))
    assert nibabel.load(tmp_path / "c.nii").header.get_zooms() == pytest.approx((0.5, 0.8, 2, 2.5))
