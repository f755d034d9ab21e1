import io
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import ExifTags, Image, ImageDraw, ImageOps
from scipy import ndimage
from skimage import data

import csrecover
from csrecover.files.photos.pillow import read_compression
from csrecover.imaging.jpeg.blocks import Blocks, to_coefficients, to_samples
from csrecover.imaging.jpeg.detect import find_compression
from csrecover.recovery.colour import YCBCR, mix

PORTRAIT = data.astronaut()[40:168, 150:294]


def encoded(pixels, **options):
    Image.fromarray(pixels).save(file := io.BytesIO(), "JPEG", **options)
    return Image.open(file)


def planes_of(pixels):
    planes = np.moveaxis(np.atleast_3d(pixels), -1, 0).astype(np.float32)
    return mix(YCBCR, planes) if len(planes) == 3 else planes


def gain(restored, damaged, original):
    before, after = (np.mean((np.asarray(v, float) - original) ** 2) for v in (damaged, restored))
    return 10 * np.log10(before / after)


def file_gain(folder, original, restoring=(), **saving):
    Image.fromarray(original).save(source := folder / "picture.jpg", **saving)
    result = csrecover.restore_file(source, force=True, **dict(restoring))
    return gain(Image.open(result.output), Image.open(source), original)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.tuples(*[st.integers(-20, 20)] * 2), st.tuples(*[st.sampled_from([1, 2, 4])] * 2))
def test_an_enlarged_plane_has_the_samples_that_it_was_made_from(corner, subsampling):
    blocks = Blocks((90, 101), corner, subsampling)
    samples = blocks.samples(np.random.default_rng(0).standard_normal(blocks.shape))
    np.testing.assert_allclose(to_samples(to_coefficients(samples)), samples, atol=1e-5)
    inside = np.s_[10:-10, 10:-10]
    again = blocks.samples(blocks.enlarged(samples))
    np.testing.assert_allclose(again[inside], samples[inside], atol=2e-3)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_the_tables_and_the_grid_follow_the_picture_when_it_is_turned(orientation):
    exif = Image.Exif()
    exif[ExifTags.Base.Orientation] = orientation
    image = encoded(PORTRAIT[:123, :141] // 2 + 60, quality=50, subsampling=1, exif=exif)
    compression = pickle.loads(pickle.dumps(read_compression(image, orientation)))
    upright = planes_of(np.asarray(ImageOps.exif_transpose(image)))
    for plane, table, shared in zip(
        upright, compression.steps, compression.subsamplings, strict=True
    ):
        stored = Blocks(plane.shape, compression.corner, shared).stored(plane)
        coefficients = to_coefficients(stored)[1:-1, 1:-1, 1:]
        slip = coefficients - table[1:] * np.round(coefficients / table[1:])
        assert slip.std() < 0.5


def test_a_jpeg_that_is_not_in_ycbcr_has_no_compression_to_undo():
    assert read_compression(encoded(PORTRAIT, keep_rgb=True, subsampling=0), 1) is None
    Image.fromarray(PORTRAIT).convert("CMYK").save(file := io.BytesIO(), "JPEG")
    assert read_compression(Image.open(file), 1) is None


@pytest.mark.parametrize(("quality", "subsampling"), [(15, 2), (60, 1), (75, 2), (90, 0)])
def test_the_compression_is_found_in_cropped_pixels(quality, subsampling):
    image = encoded(data.astronaut()[200:456, :256], quality=quality, subsampling=subsampling)
    told, found = read_compression(image, 1), find_compression([planes_of(image)[:, 3:, 10:]])
    assert found.subsampling == told.subsampling
    assert not (np.add(found.corner, (3, 10)) % np.multiply(8, told.subsampling)).any()
    np.testing.assert_allclose(found.steps[:, :20], told.steps[:, :20], rtol=0.15, atol=1)


@pytest.mark.parametrize(
    "pixels",
    [
        data.camera(),
        data.gravel(),
        data.checkerboard(),
        data.camera()[::8, ::8].repeat(8, 0).repeat(8, 1),
        np.tile(data.gravel()[:8, :8], (20, 20)),
        np.tile(data.camera()[100:116, 200:216], (20, 20)),
    ],
)
def test_no_compression_is_found_where_there_was_none(pixels):
    assert find_compression([planes_of(pixels)]) is None


@pytest.mark.parametrize(
    ("quality", "subsampling", "least"), [(10, 2, 1.0), (50, 1, 1.0), (75, 2, 1.0), (92, 0, 0.3)]
)
def test_blocks_and_ringing_are_removed_in_colour(quality, subsampling, least, tmp_path):
    assert file_gain(tmp_path, PORTRAIT, quality=quality, subsampling=subsampling) > least


@pytest.mark.parametrize("name", ["gravel", "grass", "text", "coins"])
@pytest.mark.parametrize("quality", [30, 92, 100])
def test_a_texture_ends_no_further_from_its_original(name, quality, tmp_path):
    assert file_gain(tmp_path, getattr(data, name)()[3:115, 3:115], quality=quality) >= 0


@pytest.mark.filterwarnings("error")
def test_a_screenshot_loses_its_ringing(tmp_path):
    page = Image.new("RGB", (160, 96), "white")
    ImageDraw.Draw(page).multiline_text((4, 4), "Sphinx of black quartz, judge\n" * 6, "navy")
    assert file_gain(tmp_path, np.asarray(page), quality=60) > 1


@pytest.mark.parametrize("prior", ["nonlocal", "tv", "wavelet"])
@pytest.mark.parametrize("quality", [20, 92])
def test_every_prior_improves_a_jpeg(prior, quality, tmp_path):
    assert file_gain(tmp_path, PORTRAIT[:96, :96], {"prior": prior}, quality=quality) > 0


@pytest.mark.parametrize("shape", [(1, 1), (5, 40), (17, 9)])
def test_a_tiny_jpeg_is_restored(shape, tmp_path):
    assert file_gain(tmp_path, PORTRAIT[60:, 60:][: shape[0], : shape[1]], quality=20) > -0.5


def test_decoded_pixels_are_restored_like_the_file_in_any_units(tmp_path):
    pixels = np.asarray(encoded(PORTRAIT, quality=30))
    restored = csrecover.restore(pixels / 255 - 3, channel_axis=-1).image
    from_file = file_gain(tmp_path, PORTRAIT, quality=30)
    assert gain((restored + 3) * 255, pixels, PORTRAIT) == pytest.approx(from_file, abs=0.2)


def test_a_blurred_jpeg_is_sharpened_and_its_blocks_are_not():
    blurred = ndimage.gaussian_filter(PORTRAIT[:96, :96], (1.5, 1.5, 0))
    pixels = np.asarray(encoded(blurred, quality=50), float)
    pixels[40:42, 7] += 0.3
    restored = csrecover.restore(pixels, "gaussian:1.5", channel_axis=-1).image
    assert gain(restored, pixels, PORTRAIT[:96, :96]) > 1


def test_tiles_share_the_grid_of_the_whole():
    pixels = np.asarray(encoded(data.astronaut()[:150, 130:330], quality=20))[5:, 3:]
    whole, tiled = (csrecover.restore(pixels, channel_axis=-1, tile=t).image for t in (None, 100))
    assert np.std(tiled - whole) < 0.06 * np.std(whole - pixels)


def test_more_strength_smooths_a_jpeg_more():
    pixels = np.asarray(encoded(data.camera()[300:428, 200:328], quality=75))
    images = [csrecover.restore(pixels, strength=s).image for s in (0.5, 1, 2)]
    weak, usual, strong = (np.std(image - pixels) for image in images)
    assert weak < usual < strong


def test_the_sample_photograph_needs_no_level_to_be_given(tmp_path):
    source, part = Path(__file__).parents[2] / "data/photo.jpg", np.s_[21:181, 110:270]
    pixels, original = np.asarray(Image.open(source))[part], data.astronaut()[:, 32:][part]
    told = [csrecover.restore(pixels, channel_axis=-1, noise=s).image for s in (6, 10, 15)]
    best = max(gain(image, pixels, original) for image in told)
    output = csrecover.restore_file(source, tmp_path / "restored.png").output
    assert gain(np.asarray(Image.open(output))[part], pixels, original) > best - 0.3
    assert gain(csrecover.restore(pixels, channel_axis=-1).image, pixels, original) > best - 0.3
