import struct

import imagecodecs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from PIL import Image, ImageCms, ImageOps, PngImagePlugin
from PIL.TiffImagePlugin import IFDRational

from csrecover.errors import InputError
from csrecover.files.images import read_image, write_image
from csrecover.files.values import to_type

RGB = np.random.default_rng(0).integers(0, 256, (9, 14, 3), np.uint8)
PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(
    array=arrays(
        st.sampled_from([np.uint8, np.uint16]),
        st.tuples(st.integers(1, 5), st.integers(1, 5), st.integers(2, 4)),
    ),
    suffix=st.sampled_from([".png", ".tif"]),
)
def test_every_bit_and_alpha_survive(tmp_path_factory, array, suffix):
    folder = tmp_path_factory.mktemp("png")
    (folder / "a.png").write_bytes(imagecodecs.png_encode(array))
    write_image(folder / f"b{suffix}", read_image(folder / "a.png"))
    again = read_image(folder / f"b{suffix}")
    np.testing.assert_array_equal(again.data, array, strict=True)
    assert again.without_alpha().samples == (1 if array.shape[2] == 2 else 3)


@pytest.mark.parametrize(
    ("name", "mode", "shown"),
    [
        ("a.png", "P", "RGB"),
        ("a.png", "1", "1"),
        ("a.bmp", "P", "RGB"),
        ("a.bmp", "1", "1"),
        ("a.BMP", "L", "L"),
        ("a.webp", "RGB", "RGB"),
        ("a.jpg", "L", "L"),
        ("a.jpg", "CMYK", "CMYK"),
    ],
)
def test_what_is_written_is_what_a_viewer_showed(tmp_path, name, mode, shown):
    Image.fromarray(RGB).convert(mode).save(tmp_path / name)
    output = tmp_path / ("b.tif" if name == "a.jpg" else "b" + name)
    write_image(output, read_image(tmp_path / name))
    with Image.open(tmp_path / name) as before, Image.open(output) as after:
        assert after.mode == shown
        assert after.tobytes() == before.convert(shown).tobytes()


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("suffix", [".jpg", ".png"])
def test_a_photo_displays_the_same_way_up(tmp_path, orientation, suffix):
    exif = Image.Exif()
    exif[274], exif[272] = orientation, "Phone"
    Image.fromarray(RGB).save(tmp_path / f"a{suffix}", exif=exif)
    write_image(tmp_path / "b.png", read_image(tmp_path / f"a{suffix}"))
    with Image.open(tmp_path / f"a{suffix}") as before, Image.open(tmp_path / "b.png") as after:
        assert (after.getexif()[274], after.getexif()[272]) == (1, "Phone")
        np.testing.assert_array_equal(after, ImageOps.exif_transpose(before))


@pytest.mark.parametrize("source", ["a.jpg", "a.png", "a.tif"])
@pytest.mark.parametrize("output", ["b.jpg", "b.png", "b.tif"])
def test_profile_and_resolution_cross_formats(tmp_path, source, output):
    Image.fromarray(RGB).save(tmp_path / source, icc_profile=PROFILE, dpi=(300, 150))
    write_image(tmp_path / output, read_image(tmp_path / source))
    with Image.open(tmp_path / output) as image:
        assert image.info["icc_profile"] == PROFILE
        assert tuple(map(float, image.info["dpi"])) == pytest.approx((300, 150), abs=0.02)


def test_png_keeps_gamma_and_text(tmp_path):
    info = PngImagePlugin.PngInfo()
    info.add_text("Author", "Zoë")
    info.add(b"gAMA", (45455).to_bytes(4))
    Image.fromarray(RGB).save(tmp_path / "a.png", pnginfo=info)
    write_image(tmp_path / "b.png", read_image(tmp_path / "a.png"))
    with Image.open(tmp_path / "b.png") as image:
        assert (image.info["Author"], image.info["gamma"]) == ("Zoë", 0.45455)


@pytest.mark.parametrize(
    ("name", "array", "cause"),
    [
        ("a.png", np.zeros((4, 4), np.float32), "float32"),
        ("a.png", np.zeros((4, 4), np.int16), "int16"),
        ("a.jpg", np.zeros((4, 4), np.uint16), "uint16"),
        ("a.png", np.zeros((3, 4, 5), np.uint8), "a stack"),
        ("a.webp", np.zeros((1, 20000), np.uint8), "a side"),
        ("a.tif", np.zeros(5), "a 1-D signal"),
    ],
)
def test_a_format_that_cannot_hold_the_data_is_refused(tmp_path, name, array, cause):
    with pytest.raises(InputError, match=f"cannot hold {cause}.*; use .*npy"):
        write_image(tmp_path / name, array)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("dtype", ["u1", "i2", "u2", "i4", "u4", "i8", "u8"])
def test_overshoot_saturates(dtype):
    values, saturated = to_type(np.array([-1e30, 2.6, 1e30], np.float32), dtype)
    limits = np.iinfo(dtype)
    assert values[:2].tolist() == [limits.min, 3]
    assert limits.max * (1 - 1e-15) <= values[2] <= limits.max
    assert saturated == 2


def test_slight_overshoot_is_not_counted():
    assert to_type(np.array([-2.0, 257, 300]), np.uint8)[1] == 1


@pytest.mark.parametrize(("bits", "greys"), [(8, [0, 255]), (4, [0, 255]), (4, range(16))])
def test_a_bmp_is_read_at_its_own_depth_whatever_its_palette(tmp_path, bits, greys):
    indices = np.random.default_rng(0).integers(0, len(greys), (5, 8), np.uint8)
    rows = indices[::-1] if bits == 8 else indices[::-1, ::2] * 16 + indices[::-1, 1::2]
    palette = b"".join(bytes([grey] * 3 + [0]) for grey in greys)
    header = struct.pack("<IiiHH6I", 40, 8, 5, 1, bits, 0, 0, 0, 0, len(greys), 0)
    start = struct.pack("<2s8xI", b"BM", 54 + len(palette))
    (tmp_path / "a.bmp").write_bytes(start + header + palette + rows.tobytes())
    np.testing.assert_array_equal(read_image(tmp_path / "a.bmp").data, indices)


def test_exif_follows_turning_and_enlarging(tmp_path):
    exif = Image.Exif()
    exif[274], exif[282], exif[283] = 6, 100.0, 50.0
    exif[34665] = {40962: 12, 40963: 8, 41486: IFDRational(2000)}
    Image.new("L", (12, 8)).save(tmp_path / "a.png", exif=exif.tobytes())
    larger = read_image(tmp_path / "a.png").with_data(np.zeros((24, 16), "u1"), enlarged=2)
    write_image(tmp_path / "b.jpg", larger)
    with Image.open(tmp_path / "b.jpg") as image:
        assert (image.getexif()[282], image.getexif()[283]) == (100, 200)
        assert image.getexif().get_ifd(34665) == {40962: 16, 40963: 24, 41486: 4000}


@pytest.mark.parametrize("cause", ["EXIF block", "resolution"])
def test_what_jpeg_cannot_carry_is_dropped_aloud(tmp_path, cause):
    exif = Image.Exif()
    exif[270] = "x" * 70_000
    options = {"exif": exif} if cause == "EXIF block" else {"dpi": (254_000, 254_000)}
    Image.new("L", (12, 8)).save(tmp_path / "a.png", **options)
    with pytest.warns(UserWarning, match=f"lacks the {cause}"):
        write_image(tmp_path / "b.jpg", read_image(tmp_path / "a.png"))
    assert read_image(tmp_path / "b.jpg").data.shape == (8, 12)
