from pathlib import Path

import numpy as np
import pytest

from csrecover import InputError
from csrecover.files.arrays import read_array, write_array
from csrecover.files.images import write_image
from csrecover.files.naming import inputs_of, result_suffix, split_name

IMAGE = np.zeros((4, 5), np.uint8)


@pytest.mark.parametrize(
    ("stem", "suffix"),
    [("a.b", ".OME.tif"), ("a", ".nii.gz"), ("a.nii", ".png"), ("a", ".xyz"), ("a", "")],
)
def test_a_suffix_may_be_double(stem, suffix):
    assert split_name(Path(stem + suffix)) == (stem, suffix)


@pytest.mark.parametrize(
    ("name", "real", "in_kspace"),
    [("a.JPG", ".png", ".npy"), ("a.NII.gz", ".NII.gz", ".NII.gz"), ("a.fits", ".fits", ".npy")],
)
def test_a_result_loses_nothing(tmp_path, name, real, in_kspace):
    write_image(tmp_path / name, IMAGE)
    assert result_suffix(tmp_path / name) == real
    assert result_suffix(tmp_path / name, complex_values=True) == in_kspace


def test_a_folder_stands_for_its_images(tmp_path):
    for name in ("a.nii.gz", "a.restored.nii.gz", "b.fits", "mask.png", "notes.csv", "c.h5"):
        write_image(tmp_path / name, IMAGE)
    found = inputs_of(str(tmp_path), ".restored", [tmp_path / "mask.png"])
    assert [Path(name).name for name in found] == ["a.nii.gz", "b.fits"]


def test_a_bart_pair_answers_to_any_of_its_names(tmp_path):
    array = np.arange(24).reshape(1, 2, 3, 4) * (1 + 2j)
    write_array(tmp_path / "k.cfl", array)
    assert (tmp_path / "k.hdr").read_text() == "# Dimensions\n1 2 3 4" + " 1" * 12 + "\n"
    np.testing.assert_array_equal(np.fromfile(tmp_path / "k.cfl", "<c8"), array.ravel("F"))
    for name in ("k.cfl", "k.hdr", "k"):
        np.testing.assert_array_equal(read_array(tmp_path / name), array)
    (tmp_path / "k.hdr").unlink()
    with pytest.raises(InputError, match=r"needs k\.hdr"):
        read_array(tmp_path / "k.cfl")
