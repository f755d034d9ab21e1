import gzip
from functools import partial
from pathlib import Path

import imagecodecs
import nibabel
import numpy as np
import pydicom
import pytest
import tifffile
from PIL import Image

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


def save(path, numbers, photometric="MONOCHROME2", bits=16, packed=None, syntax=None, **tags):
    dataset = pydicom.Dataset()
    dataset.SOPClassUID, dataset.SeriesInstanceUID = pydicom.uid.CTImageStorage, "1.2"
    dataset.set_pixel_data(numbers, photometric, bits)
    if packed:
        dataset.PixelData = pydicom.encaps.encapsulate([bytes(one) for one in packed])
        dataset["PixelData"].VR, dataset.file_meta.TransferSyntaxUID = "OB", syntax
    elif syntax:
        dataset.compress(syntax)
    dataset.update(tags)
    path.parent.mkdir(exist_ok=True)
    dataset.preamble = bytes(128)
    pydicom.dcmwrite(path, dataset, implicit_vr=False, little_endian=True, force_encoding=True)
    return path


@pytest.mark.parametrize(
    ("keyword", "values", "step"),
    [
        ("TriggerTime", [0, 40, 80, 120], 0.04),
        ("AcquisitionTime", ["095958.5", "095959", "100000", "100001"], None),
        ("SliceLocation", [-3, -1, 1, 3], None),
    ],
)
def test_frames_are_ordered_by_time_or_place_and_not_by_number(tmp_path, keyword, values, step):
    place = {"ImagePositionPatient": [0, 0, 0], "ImageOrientationPatient": [1, 0, 0, 0, 1, 0]}
    for number, index in enumerate([2, 0, 3, 1]):
        tags = {keyword: values[index]} | ({} if keyword == "SliceLocation" else place)
        save(tmp_path / f"cine/{number}.dcm", NUMBERS[index], InstanceNumber=number, **tags)
    picture = read_image(tmp_path / "cine")
    np.testing.assert_array_equal(picture.data, NUMBERS)
    assert picture.metadata.time_step == step


def test_a_tilted_gantry_is_stated_by_the_sform_alone(tmp_path):
    tags = {"ImageOrientationPatient": [1, 0, 0, 0, 0.8, -0.6], "PixelSpacing": [2, 2]}
    for z in range(4):
        save(tmp_path / f"head/{z}.dcm", NUMBERS[z], ImagePositionPatient=[0, 0, 5 * z], **tags)
    with pytest.warns(QualityWarning, match="tilted by 36.9°"):
        write_image(tmp_path / "a.nii", read_image(tmp_path / "head"))
    header = nibabel.load(tmp_path / "a.nii").header
    assert header["qform_code"] == 0
    np.testing.assert_allclose(header.get_sform() @ [0, 5, 2, 1], [0, -8, 4, 1], atol=1e-5)


@pytest.mark.parametrize(
    ("syntax", "encode"),
    [
        (pydicom.uid.HTJ2KLossless, partial(imagecodecs.htj2k_encode, reversible=True)),
        ("1.2.840.10008.1.2.4.110", partial(imagecodecs.jpegxl_encode, lossless=True)),
        (pydicom.uid.JPEG2000Lossless, partial(imagecodecs.jpeg2k_encode, codecformat="j2k")),
    ],
)
@pytest.mark.filterwarnings("error")
def test_what_imagecodecs_decodes_is_read_and_checked(tmp_path, syntax, encode):
    signed = NUMBERS - 1000
    packing = {"packed": [encode(frame.view("u2")) for frame in signed], "syntax": syntax}
    picture = read_image(save(tmp_path / "a.dcm", signed, **packing))
    np.testing.assert_array_equal(picture.data, signed, strict=True)
    with pytest.raises(InputError, match="6x8 uint16, which its header contradicts"):
        read_image(save(tmp_path / "a.dcm", signed, Rows=8, Columns=6, **packing))


@pytest.mark.parametrize("syntax", [None, pydicom.uid.RLELossless])
@pytest.mark.parametrize("change", [{"Columns": 7}, {"Rows": 5}, {"NumberOfFrames": 2}])
def test_more_pixels_than_the_header_states_are_never_silent(tmp_path, syntax, change):
    with pytest.warns(QualityWarning, match="holds more pixels than"):
        read_image(save(tmp_path / "a.dcm", NUMBERS, syntax=syntax, **change))


@pytest.mark.parametrize(("frames", "message"), [(10**7, "limit of 500,000"), (10**5, "shorter")])
def test_a_small_file_cannot_claim_many_frames(tmp_path, frames, message):
    save(tmp_path / "a.dcm", NUMBERS, syntax=pydicom.uid.RLELossless, NumberOfFrames=frames)
    with pytest.raises(InputError, match=message):
        read_image(tmp_path / "a.dcm")


def test_a_radiograph_keeps_its_look_or_the_user_is_told(tmp_path):
    numbers = NUMBERS[0].astype("u2")
    picture = read_image(save(tmp_path / "a.dcm", numbers, "MONOCHROME1", 12, PixelSpacing=[1, 1]))
    write_image(tmp_path / "a.png", picture)
    shown = np.asarray(Image.open(tmp_path / "a.png"))
    np.testing.assert_array_equal(shown, 4095 - numbers)
    write_image(tmp_path / "a.tif", picture)
    with tifffile.TiffFile(tmp_path / "a.tif") as tiff:
        assert tiff.pages[0].photometric.name == "MINISWHITE"
        np.testing.assert_array_equal(tiff.asarray(), numbers)
    with pytest.warns(QualityWarning, match="viewers will show its negative"):
        write_image(tmp_path / "a.nii", picture)


def test_values_beyond_the_stored_bits_do_not_wrap_in_silence(tmp_path):
    with pytest.warns(QualityWarning, match="beyond the 10 bits"):
        picture = read_image(save(tmp_path / "a.dcm", NUMBERS.astype("u2"), BitsStored=10))
    np.testing.assert_array_equal(picture.data, NUMBERS % 1024)
