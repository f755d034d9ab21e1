import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS

from csrecover import QualityWarning, restore_file
from csrecover.files.companions import open_companion, read_kernel
from csrecover.files.images import loaded, open_images, read_image, write_image, write_images
from csrecover.files.naming import result_suffix
from csrecover.files.picture import Metadata, Picture

SKY = np.random.default_rng(0).integers(0, 120, (9, 11))
PLACE = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 83.0, "CRVAL2": -5.0}
PLACE |= {"CRPIX1": 3.5, "CRPIX2": 7.0}
SIP = {"CTYPE1": "RA---TAN-SIP", "CTYPE2": "DEC--TAN-SIP", "A_ORDER": 2, "B_ORDER": 2}
MATRIX = {"CD1_1": -2e-3, "CD1_2": 1e-3, "CD2_1": 5e-4, "CD2_2": 3e-3}


@pytest.mark.parametrize("suffix", [".fits", ".fits.gz"])
@pytest.mark.parametrize("dtype", ["i1", "u1", "i2", "u2", "u4", "i8", "u8", "f4", "f8"])
def test_a_fits_comes_back_as_it_was(tmp_path, suffix, dtype):
    source, result = tmp_path / f"a{suffix}", tmp_path / f"b{suffix}"
    fits.writeto(source, SKY.astype(dtype), fits.Header(PLACE | {"OBJECT": "M42"}))
    picture = read_image(source)
    np.testing.assert_array_equal(picture.data, SKY.astype(dtype), strict=True)
    write_image(result, picture)
    assert fits.FITSDiff(source, result).identical
    write_image(result, picture.data)
    with fits.open(result) as hdus:
        hdus.verify("exception")
        assert hdus[0].data.dtype.name == picture.data.dtype.name
        np.testing.assert_array_equal(hdus[0].data, SKY)


def test_scaled_integers_are_read_in_their_units_and_stored_as_before(tmp_path):
    hdu = fits.PrimaryHDU(SKY.astype("i2"))
    hdu.header.update(BSCALE=0.5, BZERO=1000.0, BLANK=int(SKY[0, 0]))
    hdu.writeto(tmp_path / "a.fits")
    picture = read_image(tmp_path / "a.fits")
    expected = np.where(SKY[0, 0] == SKY, np.nan, 0.5 * SKY + 1000)
    np.testing.assert_array_equal(picture.data, expected)
    assert np.isnan(picture.metadata.no_data)
    write_image(tmp_path / "b.fits", picture)
    assert (tmp_path / "b.fits").read_bytes() == (tmp_path / "a.fits").read_bytes()


def test_blank_counts_stored_numbers(tmp_path):
    write_image(tmp_path / "a.fits", Picture(SKY.astype("u2"), "YX", Metadata(no_data=7)))
    assert fits.getheader(tmp_path / "a.fits")["BLANK"] == 7 - 32768
    assert read_image(tmp_path / "a.fits").metadata.no_data == 7


def test_errors_masks_and_tables_are_copied(tmp_path):
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1.0, 2.0])])
    images = [fits.ImageHDU(SKY + i, name=name) for i, name in enumerate(["DQ", "SCI", "SCI"])]
    fits.HDUList([fits.PrimaryHDU(), *images, table]).writeto(tmp_path / "a.fits", checksum=True)
    pictures = [loaded(one) for one in open_images(tmp_path / "a.fits")]
    write_images(tmp_path / "b.fits", [one.with_data(one.data + 10) for one in pictures])
    with fits.open(tmp_path / "b.fits") as hdus:
        assert [np.unique(hdu.data - SKY).item() for hdu in hdus[1:4]] == [0, 11, 12]
        assert hdus[4].data["flux"].tolist() == [1, 2]
        assert all(hdu.verify_checksum() for hdu in hdus)
    np.testing.assert_array_equal(read_image(f"{tmp_path}/a.fits:dq").data, SKY)
    np.testing.assert_array_equal(read_image(f"{tmp_path}/a.fits:3").data, SKY + 2)


def test_cards_that_bend_the_rules_are_mended_or_named(tmp_path):
    fits.writeto(tmp_path / "a.fits", SKY, fits.Header({"FILTER": "red", "OBSERVER": "A_n"}))
    content = (tmp_path / "a.fits").read_bytes()
    content = content.replace(b"'red     '", b" red      ").replace(b"A_n", b"A\tn")
    (tmp_path / "a.fits").write_bytes(content)
    with pytest.warns(QualityWarning, match="'OBSERVER' cannot be read"):
        write_image(tmp_path / "b.fits", read_image(tmp_path / "a.fits"))
    assert fits.getheader(tmp_path / "b.fits")["FILTER"] == "red"


def test_a_compressed_image_is_read(tmp_path):
    fits.CompImageHDU(SKY.astype("u2")).writeto(tmp_path / "a.fits")
    write_image(tmp_path / "b.fits", read_image(tmp_path / "a.fits"))
    np.testing.assert_array_equal(fits.getdata(tmp_path / "b.fits"), SKY)


@pytest.mark.parametrize(
    "cards",
    [
        {"CDELT1": -2e-3, "CDELT2": 3e-3},
        {"CDELT1": -2e-3, "CDELT2": 3e-3, "PC1_1": 0.8, "PC1_2": 0.6, "PC2_1": -0.6, "PC2_2": 0.8},
        MATRIX,
        MATRIX | SIP | {"A_2_0": 1e-2, "B_1_1": -2e-2},
    ],
)
def test_enlarging_keeps_the_corners_on_the_sky(tmp_path, cards):
    fits.writeto(tmp_path / "a.fits", SKY, fits.Header(PLACE | cards | {"PIXSCALE": 7.2}))
    larger = read_image(tmp_path / "a.fits").with_data(np.kron(SKY, np.ones((3, 3))), enlarged=3)
    with pytest.warns(QualityWarning, match="leaves out PIXSCALE, which"):
        write_image(tmp_path / "b.fits", larger)
    before, after = (WCS(fits.getheader(tmp_path / name)) for name in ("a.fits", "b.fits"))
    corners = after.calc_footprint(center=False)
    np.testing.assert_allclose(corners, before.calc_footprint(center=False), rtol=0, atol=1e-10)


def test_the_axes_of_a_cube_follow_its_header(tmp_path):
    header = fits.Header({"CTYPE3": "FREQ", "CTYPE4": "STOKES"})
    fits.writeto(tmp_path / "a.fits", np.zeros((2, 3, 4, 5)), header)
    assert read_image(tmp_path / "a.fits").axes == "CZYX"


@pytest.mark.parametrize("dtype", ["i2", "u2"])
def test_an_fpacked_image_gives_a_valid_file(tmp_path, dtype):
    data = SKY.astype(dtype)
    packed = fits.CompImageHDU(data, fits.PrimaryHDU(data, fits.Header(PLACE)).header)
    fits.HDUList([fits.PrimaryHDU(), packed]).writeto(tmp_path / "a.fits.fz")
    assert result_suffix(tmp_path / "a.fits.fz") == ".fits"
    write_image(tmp_path / "b.fits", read_image(tmp_path / "a.fits.fz"))
    assert (tmp_path / "b.fits").read_bytes().count(b"SIMPLE  =") == 1
    with fits.open(tmp_path / "b.fits") as hdus:
        hdus.verify("exception")
        np.testing.assert_array_equal(hdus[1].data, data)
        assert hdus[1].header["CRVAL1"] == 83


@pytest.mark.parametrize(
    ("cards", "axes"), [({}, "SYX"), ({"CTYPE3": "RGB"}, "SYX"), ({"CTYPE3": "FREQ"}, "ZYX")]
)
def test_three_planes_are_colours_unless_the_header_says_otherwise(tmp_path, cards, axes):
    fits.writeto(tmp_path / "a.fits", np.stack([SKY, SKY + 50, SKY * 2]), fits.Header(cards))
    assert read_image(tmp_path / "a.fits").axes == axes


def test_colours_are_written_as_planes_and_never_mixed(tmp_path):
    flat = np.broadcast_to(np.float32([10, 50, 200]), (24, 24, 3))
    write_image(tmp_path / "a.fits", flat)
    result = restore_file(tmp_path / "a.fits", blur="gaussian:1.5", upscale=2, noise=1, prior="tv")
    expected = np.broadcast_to(np.reshape([10, 50, 200], (3, 1, 1)), (3, 48, 48))
    np.testing.assert_allclose(fits.getdata(result.output), expected, atol=0.5)


def test_three_planes_of_a_kernel_or_a_mask_are_not_colours(tmp_path):
    fits.writeto(tmp_path / "a.fits", kernel := np.arange(75.0).reshape(3, 5, 5))
    np.testing.assert_array_equal(read_kernel(tmp_path / "a.fits"), kernel)
    assert open_companion(tmp_path / "a.fits").axes == "ZYX"
