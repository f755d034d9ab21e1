import numpy as np
import pytest
import tifffile

from csrecover.errors import InputError
from csrecover.files.images import loaded, open_images, read_image, write_image, write_images
from csrecover.files.pieces import lazy_array, on_disk
from csrecover.files.tiff.writer import create_tiff


def values(shape, dtype="u2"):
    return np.random.default_rng(0).integers(0, 120, shape).astype(dtype)


GREY = {"photometric": "minisblack"}
FLAVOURS = {
    "lzw": ("YX", values((37, 41)), {"compression": "lzw", "rowsperstrip": 5}),
    "tiled": ("YXS", values((37, 41, 3)), {"compression": "zlib", "tile": (16, 16)}),
    "planar": ("SYX", values((3, 9, 11)), {"photometric": "rgb", "planarconfig": "separate"}),
    "big-endian": ("YX", values((9, 11), "i2") - 60, {"byteorder": ">"}),
    "bigtiff": ("YX", values((9, 11), "u4") << 24, {"bigtiff": True}),
    "float": ("YX", values((9, 11), "f4") * 33.3 - 50, {}),
    "12-bit": ("YX", values((9, 11)) * 34, {"bitspersample": 12}),
    "bilevel": ("YX", values((9, 11)) > 60, {}),
    "cmyk": ("YXS", values((9, 11, 4), "u1"), {"photometric": "separated"}),
    "alpha": ("YXS", values((9, 11, 4)), {"photometric": "rgb", "extrasamples": [1]}),
    "three slices": ("ZYX", values((3, 9, 11)), GREY),
    "lower case": ("TYX", values((5, 9, 11)), {"metadata": {"axes": "tyx"}}),
    "three columns": ("ZYX", values((5, 9, 3)), GREY),
    "pages": ("ZYX", values((4, 9, 11)), GREY | {"metadata": None, "compression": "lzw"}),
    "volume tiles": ("ZYX", values((5, 20, 20)), GREY | {"volumetric": True, "tile": (2, 16, 16)}),
    "imagej": ("TZCYX", values((2, 3, 2, 9, 11)), {"imagej": True, "metadata": {"axes": "TZCYX"}}),
    "ome": ("CTYX", values((3, 2, 9, 11)), GREY | {"ome": True, "metadata": {"axes": "CTYX"}}),
}


def describe(path):
    with tifffile.TiffFile(path) as tiff:
        page, series = tiff.pages[0], tiff.series[0]
        return series.kind, series.axes, page.photometric, page.extrasamples, page.bitspersample


@pytest.mark.parametrize("flavour", FLAVOURS)
def test_a_tiff_comes_back_as_it_was(tmp_path, flavour):
    axes, data, options = FLAVOURS[flavour]
    tifffile.imwrite(tmp_path / "a.tif", data, **options)
    picture = read_image(tmp_path / "a.tif")
    assert picture.axes == axes
    write_image(tmp_path / "b.tif", picture)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "b.tif"), data, strict=True)
    assert describe(tmp_path / "b.tif") == describe(tmp_path / "a.tif")


@pytest.mark.parametrize("flavour", sorted(set(FLAVOURS) - {"bilevel"}))
def test_a_tiff_is_copied_piece_by_piece(tmp_path, flavour):
    _, data, options = FLAVOURS[flavour]
    tifffile.imwrite(tmp_path / "a.tif", data, **options)
    with on_disk(open_images(tmp_path / "a.tif")[0], tmp_path / "b.tif") as picture:
        with (tmp_path / "b.tif").open("wb") as file:
            (target,) = create_tiff(file, tmp_path / "b.tif", [picture])
        lazy_array(picture).rechunk(7).store(target, scheduler="sync")
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "b.tif"), data, strict=True)
    assert describe(tmp_path / "b.tif")[:4] == describe(tmp_path / "a.tif")[:4]
    assert len(list(tmp_path.iterdir())) == 2


def test_a_palette_is_colour_except_in_imagej(tmp_path):
    indices, colours = values((9, 11), "u1"), values((3, 256)) * 257
    tifffile.imwrite(tmp_path / "a.tif", indices, colormap=colours)
    np.testing.assert_array_equal(read_image(tmp_path / "a.tif").data, colours.T[indices] // 257)
    tifffile.imwrite(tmp_path / "a.tif", indices, colormap=colours, imagej=True)
    write_image(tmp_path / "b.tif", read_image(tmp_path / "a.tif"))
    with tifffile.TiffFile(tmp_path / "b.tif") as tiff:
        np.testing.assert_array_equal(tiff.asarray(), indices)
        np.testing.assert_array_equal(tiff.pages[0].colormap, colours)


def enlarged(path, axes=None):
    picture = read_image(path, axes=axes)
    shape = [
        n * 2 if a in "ZYX" else n for a, n in zip(picture.axes, picture.data.shape, strict=True)
    ]
    write_image(path.with_name("b.tif"), picture.with_data(values(shape), enlarged=2))
    return tifffile.TiffFile(path.with_name("b.tif"))


def test_imagej_voxels_are_divided(tmp_path):
    metadata = {"axes": "ZYX", "spacing": 0.5, "unit": "\\u00B5m", "finterval": 2.0, "Info": "µ"}
    tifffile.imwrite(
        tmp_path / "a.tif", values((3, 9, 11)), imagej=True, resolution=(4, 5), metadata=metadata
    )
    with enlarged(tmp_path / "a.tif") as tiff:
        assert tiff.pages[0].resolution == (8, 10)
        assert tiff.series[0].axes == "ZYX"
        kept = {key: tiff.imagej_metadata[key] for key in ("spacing", "unit", "finterval", "Info")}
        assert kept == {"spacing": 0.25, "unit": "\\u00B5m", "finterval": 2.0, "Info": "µ"}


@pytest.mark.parametrize("axes", [None, "TZYX"])
def test_ome_voxels_are_divided(tmp_path, axes):
    metadata = {"axes": "CZYX", "PhysicalSizeX": 0.2, "PhysicalSizeXUnit": "µm"}
    metadata |= {"PhysicalSizeZ": 1.0, "Channel": {"Name": ["DAPI", "GFP"]}}
    tifffile.imwrite(tmp_path / "a.ome.tif", values((2, 5, 9, 11)), metadata=metadata)
    with enlarged(tmp_path / "a.ome.tif", axes) as tiff:
        assert (tiff.series[0].axes, tiff.asarray().shape) == (axes or "CZYX", (2, 10, 18, 22))
        pixels = tifffile.xml2dict(tiff.ome_metadata)["OME"]["Image"]["Pixels"]
    assert [pixels[f"PhysicalSize{key}"] for key in ("X", "XUnit", "Z")] == [0.1, "µm", 0.5]
    assert axes or [channel["Name"] for channel in pixels["Channel"]] == ["DAPI", "GFP"]


def test_pages_written_one_by_one_are_a_stack(tmp_path):
    stack = values((4, 9, 11))
    for page in stack:
        tifffile.imwrite(tmp_path / "a.tif", page, append=True)
    write_image(tmp_path / "b.tif", read_image(tmp_path / "a.tif"))
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "b.tif"), stack)


@pytest.mark.parametrize("ome", [False, True])
def test_every_image_of_a_file_is_kept(tmp_path, ome):
    images = [values((5, 9, 11)), values((6, 7), "u1")]
    with tifffile.TiffWriter(tmp_path / "a.tif", ome=ome) as writer:
        for image in images:
            writer.write(image)
    write_images(tmp_path / "b.tif", [loaded(one) for one in open_images(tmp_path / "a.tif")])
    for index, image in enumerate(images):
        np.testing.assert_array_equal(tifffile.imread(tmp_path / "b.tif", series=index), image)


def test_axes_override_the_file(tmp_path):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, values((3, 9, 11)), photometric="rgb", planarconfig="separate")
    write_image(tmp_path / "b.tif", read_image(path, axes="zyx"))
    assert describe(tmp_path / "b.tif")[1:3] == ("ZYX", tifffile.PHOTOMETRIC.MINISBLACK)
    with pytest.raises(InputError, match="names 2 axes, but the shape is 3x9x11"):
        read_image(path, axes="YX")
    tifffile.imwrite(path, values((2, 5, 9, 11)))
    with pytest.raises(InputError, match="--axes"):
        read_image(path)


def test_tags_that_describe_the_image_are_kept(tmp_path):
    tags = [
        (274, "H", 1, 6, True),
        (315, "s", 0, "Ann", True),
        (33550, "d", 3, (2.0, 2.0, 0), True),
    ]
    data = values((9, 11), "u1")
    options = {"description": "scan", "metadata": None, "photometric": "miniswhite"}
    tifffile.imwrite(tmp_path / "a.tif", data, extratags=tags, **options)
    write_image(tmp_path / "b.tif", read_image(tmp_path / "a.tif"))
    with tifffile.TiffFile(tmp_path / "b.tif") as tiff:
        kept = [tiff.pages[0].tags.valueof(code) for code in (270, 274, 315, 33550)]
    assert kept == ["scan", 6, "Ann", (2, 2, 0)]
    write_image(tmp_path / "b.png", read_image(tmp_path / "a.tif"))
    np.testing.assert_array_equal(read_image(tmp_path / "b.png").data, 255 - np.rot90(data, -1))


def test_each_page_has_its_own_palette_and_compression(tmp_path):
    indices = values((10, 9, 11), "u1")
    colours = np.random.default_rng(1).integers(0, 256, (10, 3, 256))
    with tifffile.TiffWriter(tmp_path / "a.tif") as writer:
        for number, (page, palette) in enumerate(zip(indices, colours, strict=True)):
            packing = {3: "zlib", 4: "lzw"}.get(number)
            writer.write(
                page, colormap=(palette * 257).astype("u2"), compression=packing, metadata=None
            )
    expected = [palette.T[page] for page, palette in zip(indices, colours, strict=True)]
    np.testing.assert_array_equal(read_image(tmp_path / "a.tif").data, expected)


def test_pages_of_another_kind_keep_their_place(tmp_path):
    pages = [values((8, 12)) + number for number in range(10)]
    pages[4], pages[5] = pages[4].astype("i2") - 200, values((4, 6))
    with tifffile.TiffWriter(tmp_path / "a.tif") as writer:
        for page in pages:
            writer.write(page, metadata=None)
    write_images(tmp_path / "b.tif", [loaded(one) for one in open_images(tmp_path / "a.tif")])
    with tifffile.TiffFile(tmp_path / "b.tif") as tiff:
        for written, page in zip(tiff.pages, pages, strict=True):
            np.testing.assert_array_equal(written.asarray(), page, strict=True)


def test_a_thumbnail_is_not_taken_for_the_image_below_it(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as writer:
        writer.write(values((4, 5)), subfiletype=1, subifds=1, metadata=None)
        writer.write(values((9, 11)), metadata=None)
    np.testing.assert_array_equal(read_image(tmp_path / "a.tif").data, values((9, 11)))
