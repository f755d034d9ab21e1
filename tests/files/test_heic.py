import numpy as np
import pillow_heif
import pytest
from PIL import Image, ImageCms

from csrecover import InputError
from csrecover.files.images import read_image, write_image
from csrecover.files.naming import result_suffix

PHOTO = np.random.default_rng(0).integers(0, 256, (64, 96, 3), np.uint8)
LOSSLESS = {"quality": -1, "chroma": 444, "matrix_coefficients": 0}


def test_a_photograph_is_upright_and_keeps_its_profile(tmp_path):
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    exif = Image.Exif()
    exif[274], exif[271] = 6, "Maker"
    photo = pillow_heif.from_bytes("RGB", (96, 64), PHOTO.tobytes())
    photo.save(tmp_path / "a.HEIC", exif=exif.tobytes(), icc_profile=profile, **LOSSLESS)
    assert result_suffix(tmp_path / "a.HEIC") == ".png"
    write_image(tmp_path / "b.png", read_image(tmp_path / "a.HEIC"))
    with Image.open(tmp_path / "b.png") as image:
        np.testing.assert_array_equal(image, np.rot90(PHOTO, -1))
        assert image.info["icc_profile"] == profile
        assert (image.getexif()[274], image.getexif()[271]) == (1, "Maker")
    with pytest.raises(InputError, match="size limit"):
        read_image(tmp_path / "a.HEIC", size_limit=1e-6)
    (tmp_path / "a.HEIC").write_bytes((tmp_path / "a.HEIC").read_bytes()[:-5000])
    with pytest.raises(InputError, match="truncated"):
        read_image(tmp_path / "a.HEIC")


def test_ten_bits_are_kept(tmp_path):
    deep = (PHOTO.astype("u2") * 4 + 1) << 6
    pillow_heif.from_bytes("RGB;16", (96, 64), deep.tobytes()).save(tmp_path / "a.heic", **LOSSLESS)
    np.testing.assert_array_equal(read_image(tmp_path / "a.heic").data, deep, strict=True)
