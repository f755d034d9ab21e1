import gzip
from pathlib import Path

import nibabel
import numpy as np
import pydicom
import pytest
import tifffile

from csrecover import InputError, QualityWarning
from csrecover.files.images import read_image, write_image
from csrecover.files.naming import inputs_of, is_one_input, result_suffix, split_name

SAMPLES = Path(pydicom.__file__).parent / "data/test_files"
NUMBERS = np.random.default_rng(0).integers(0, 2000, (4, 6, 8)).astype("i2")


def save_series(folder, places, number=1, slopes=(1, 1, 1, 1)):
    """Coronal slices, whose file names and instance numbers run against their places."""
    folder.mkdir(exist_ok=True)
    for index, (place, slope) in enumerate(zip(places, slopes, strict=False)):
        dataset = pydicom.dcmread(SAMPLES / "CT_small.dcm")
        dataset.set_pixel_data(NUMBERS[index], "MONOCHROME2", 16)
        dataset.SeriesInstanceUID, dataset.SeriesNumber = f"1.2.{number}", number
        dataset.InstanceNumber, dataset.PatientName = 9 - index, "Nobody^Secret"
        dataset.ImageOrientationPatient = [1, 0, 0, 0, 0, -1]
        dataset.ImagePositionPatient, dataset.PixelSpacing = [-10, place, 30], [0.8, 0.5]
        dataset.RescaleSlope, dataset.RescaleIntercept = slope, -1024
        dataset.save_as(folder / f"1.2.{number}.{9 - index}")


def test_a_series_becomes_a_volume_in_its_place(tmp_path):
    save_series(tmp_path / "ct", [5, 7, 9, 11], slopes=(1, 2, 1, 0.5))
    picture = read_image(tmp_path / "ct")
    expected = NUMBERS * np.reshape([1, 2, 1, 0.5], (4, 1, 1)) - 1024
    np.testing.assert_array_equal(picture.data, expected)
    assert (picture.axes, picture.spacing()) == ("ZYX", (2000, 800, 500))
    write_image(tmp_path / "a.nii.gz", picture)
    write_image(tmp_path / "a.tif", picture)
    image = nibabel.load(tmp_path / "a.nii.gz")
    np.testing.assert_array_equal(image.get_fdata(), expected.T)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "a.tif"), expected)
    # Column 2, row 1 of slice 3, with left and back turned into right and front.
    np.testing.assert_allclose(image.affine @ [2, 1, 3, 1], [9, -11, 29.2, 1], atol=1e-5)
    written = gzip.decompress((tmp_path / "a.nii.gz").read_bytes())
    assert b"Secret" not in written + (tmp_path / "a.tif").read_bytes()


def test_repeated_places_are_times(tmp_path):
    save_series(tmp_path / "ct", [5, 7, 5, 7])
    picture = read_image(tmp_path / "ct")
    assert picture.axes == "TZYX"
    np.testing.assert_array_equal(picture.data + 1024, NUMBERS.reshape(2, 2, 6, 8)[::-1])


def test_a_missing_or_cut_slice_is_never_silent(tmp_path):
    save_series(tmp_path / "ct", [5, 7, 11, 13])
    with pytest.warns(QualityWarning, match="2 to 4 mm apart"):
        read_image(tmp_path / "ct")
    save_series(tmp_path / "ct", [5, 7, 9, 11])
    cut = tmp_path / "ct/1.2.1.9"
    for length in (cut.stat().st_size - 200, 1000):
        cut.write_bytes(cut.read_bytes()[:length])
        with pytest.raises(InputError, match=r"1\.2\.1\.9 is .*truncated"):
            read_image(tmp_path / "ct")


def test_each_series_of_a_folder_is_an_input(tmp_path):
    folder = tmp_path / "scan.1"
    save_series(folder, [5, 7, 9])
    assert is_one_input(str(folder))
    assert (split_name(folder), result_suffix(folder)) == (("scan.1", ""), ".nii.gz")
    assert inputs_of(str(tmp_path), ".restored") == [str(folder)]
    save_series(folder, [5, 7], number=4)
    inputs = inputs_of(str(folder), ".restored")
    assert inputs == [f"{folder}:1", f"{folder}:4"]
    assert [len(read_image(spec).data) for spec in inputs] == [3, 2]
    with pytest.raises(InputError, match=r"1 \(3 files\), 4 \(2 files\)"):
        read_image(folder)


@pytest.mark.parametrize(
    "name", ["RLE", "bigendian", "implicit", "jp2klossless", "jpeg_ls_lossless", "padded"]
)
@pytest.mark.filterwarnings("error")
def test_every_encoding_gives_the_same_values(name):
    expected = pydicom.dcmread(SAMPLES / "MR_small.dcm").pixel_array
    np.testing.assert_array_equal(read_image(SAMPLES / f"MR_small_{name}.dcm").data, expected)


def test_colour_films_and_doses():
    colour = SAMPLES / "SC_rgb_jpeg_gdcm.dcm"
    expected = pydicom.dcmread(SAMPLES / "SC_rgb_rle.dcm").pixel_array
    np.testing.assert_array_equal(read_image(colour).data, expected)
    assert result_suffix(colour) == ".tif"
    assert read_image(SAMPLES / "examples_ybr_color.dcm").axes == "TYXS"
    dose, dataset = read_image(SAMPLES / "rtdose.dcm"), pydicom.dcmread(SAMPLES / "rtdose.dcm")
    np.testing.assert_allclose(dose.data, dataset.pixel_array * float(dataset.DoseGridScaling))
    assert dose.spacing() == (5000, 10_000, 10_000)


def test_what_cannot_be_done_gets_one_line(tmp_path):
    with pytest.raises(InputError, match="holds no image"):
        read_image(SAMPLES / "rtplan.dcm")
    with pytest.raises(InputError, match="size limit"):
        read_image(SAMPLES / "CT_small.dcm", size_limit=5e-5)
    with pytest.raises(InputError, match="read but not written"):
        write_image(tmp_path / "a.dcm", NUMBERS)
