"""What a TIFF says of its pixels, and that it stays true."""

from xml.etree import ElementTree

import numpy as np
import pytest
import tifffile

from csrecover import QualityWarning
from csrecover.files.images import read_image, write_image
from csrecover.files.picture import Picture
from csrecover.files.values import with_no_data

GREY = {"photometric": "minisblack"}


def values(*shape, dtype="u2"):
    return np.random.default_rng(0).integers(1, 120, shape).astype(dtype)


def rewritten(path, factor=1):
    picture = read_image(path)
    data = picture.data
    for letter in picture.spatial_axes:
        data = data.repeat(factor, picture.axes.index(letter))
    write_image(path.with_name("b.tif"), picture.with_data(data, enlarged=factor))
    return tifffile.TiffFile(path.with_name("b.tif"))


def edit_xml(path, old, new):
    tifffile.tiffcomment(path, tifffile.tiffcomment(path).replace(old, new, 1).encode())


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, None),
        ({"resolution": (72, 72)}, None),
        ({"resolution": (118.11, 118.11), "resolutionunit": 3}, None),
        ({"resolution": (5e4, 4e4), "resolutionunit": 3}, (0.25, 0.2)),
        ({"resolution": (5, 4), "resolutionunit": 5}, (0.25, 0.2)),
        ({"resolution": (5, 4), "imagej": True, "metadata": {"unit": "\\u00B5m"}}, (0.25, 0.2)),
        ({"resolution": (5, 4), "imagej": True, "metadata": {"unit": "pixel"}}, None),
        ({"ome": True, "metadata": {"PhysicalSizeY": 2, "PhysicalSizeX": 3}}, (2, 3)),
    ],
)
def test_spacing_is_physical_or_absent(tmp_path, options, expected):
    tifffile.imwrite(tmp_path / "a.tif", values(9, 11), **options)
    assert read_image(tmp_path / "a.tif").spacing() == pytest.approx(expected)


def test_a_spacing_of_one_is_left_out_by_imagej(tmp_path):
    metadata = {"axes": "ZYX", "unit": "nm"}
    options = {"imagej": True, "resolution": (5, 5), "metadata": metadata}
    tifffile.imwrite(tmp_path / "a.tif", values(6, 9, 11), **options)
    with rewritten(tmp_path / "a.tif", 2) as tiff:
        assert tiff.imagej_metadata["spacing"] == 0.5
    assert read_image(tmp_path / "b.tif").spacing() == pytest.approx((5e-4, 1e-4, 1e-4))


def test_a_name_can_ask_for_ome(tmp_path):
    write_image(tmp_path / "a.ome.tif", Picture.of_array(values(3, 9, 11), spacing=(3, 2, 1)))
    with tifffile.TiffFile(tmp_path / "a.ome.tif") as tiff:
        assert (tiff.series[0].kind, tiff.series[0].axes) == ("ome", "ZYX")
    assert read_image(tmp_path / "a.ome.tif").spacing() == (3, 2, 1)


@pytest.mark.parametrize("factor", [1, 2])
@pytest.mark.parametrize("axes", ["ZHYX", "TQYX", "CEYX", "ZTHYX"])
def test_further_axes_of_ome_come_back(tmp_path, axes, factor):
    data = values(*(2, 4, 3, 9, 11)[-len(axes) :])
    tifffile.imwrite(tmp_path / "a.ome.tif", data, metadata={"axes": axes}, **GREY)
    with rewritten(tmp_path / "a.ome.tif", factor) as tiff:
        assert tiff.series[0].axes == axes
        coarse = tuple(slice(None, None, factor if axis in "ZYX" else 1) for axis in axes)
        np.testing.assert_array_equal(tiff.asarray()[coarse], data)


def test_an_ome_image_without_pixels_stays_so(tmp_path):
    metadata = {"axes": "ZYX", "PhysicalSizeX": 0.4}
    tifffile.imwrite(tmp_path / "a.ome.tif", values(5, 9, 11), metadata=metadata)
    sizes = 'SizeX="7" SizeY="7" SizeZ="1" SizeC="1" SizeT="1" PhysicalSizeX="9"'
    empty = f'<Pixels ID="Pixels:9" DimensionOrder="XYZCT" Type="uint8" {sizes}><MetadataOnly/>'
    edit_xml(
        tmp_path / "a.ome.tif", "<Image ", f'<Image ID="Image:9">{empty}</Pixels></Image><Image '
    )
    with rewritten(tmp_path / "a.ome.tif", 2) as tiff:
        assert [series.shape for series in tiff.series] == [(10, 18, 22)]
        pixels = ElementTree.fromstring(tiff.ome_metadata).findall(".//{*}Pixels")
    assert [(one.get("SizeX"), one.get("PhysicalSizeX")) for one in pixels] == [
        ("7", "9"),
        ("22", "0.2"),
    ]


def test_a_decimal_comma_in_ome_is_understood(tmp_path):
    tifffile.imwrite(tmp_path / "a.ome.tif", values(9, 11), metadata={"PhysicalSizeY": 2})
    edit_xml(tmp_path / "a.ome.tif", "<Pixels ", '<Pixels PhysicalSizeX="0,5" ')
    assert read_image(tmp_path / "a.ome.tif").spacing() == (2, 0.5)
    rewritten(tmp_path / "a.ome.tif", 2).close()
    assert read_image(tmp_path / "b.tif").spacing() == (1, 0.25)


def test_ome_regions_are_enlarged(tmp_path):
    tifffile.imwrite(tmp_path / "a.ome.tif", values(9, 11))
    shapes = '<Rectangle ID="Shape:0" X="4" Y="1" Width="3" Height="2"/>'
    shapes += '<Polygon Points="1,2 3.5,4"/>'
    edit_xml(
        tmp_path / "a.ome.tif", "</OME>", f'<ROI ID="ROI:0"><Union>{shapes}</Union></ROI></OME>'
    )
    with rewritten(tmp_path / "a.ome.tif", 2) as tiff:
        box, polygon = ElementTree.fromstring(tiff.ome_metadata).find(".//{*}Union")
    assert [float(box.get(key)) for key in ("X", "Y", "Width", "Height")] == [8, 2, 6, 4]
    assert polygon.get("Points") == "2.0,4.0 7.0,8.0"


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("<Image ", '<BinaryOnly MetadataFile="set.companion.ome"/><Image ', "several files"),
        ('PlaneCount="5"/>', '><UUID FileName="c.tif">urn:uuid:1</UUID></TiffData>', "several"),
        ('SizeX="11"', 'SizeX="12"', "does not match"),
        ("<Image ", "<Image & ", "cannot be parsed"),
    ],
)
def test_xml_that_does_not_describe_the_pages_is_set_aside(tmp_path, old, new, cause):
    tifffile.imwrite(tmp_path / "a.ome.tif", values(5, 9, 11), metadata={"axes": "TYX"})
    edit_xml(tmp_path / "a.ome.tif", old, new)
    with pytest.warns(QualityWarning, match=cause):
        np.testing.assert_array_equal(read_image(tmp_path / "a.ome.tif").data, values(5, 9, 11))


@pytest.mark.parametrize(
    ("options", "lost"),
    [
        ({"imagej": True, "metadata": {"ROI": b"Iout" + bytes(60)}}, "ImageJ's ROI"),
        ({"metadata": {"pixel_size": 0.1, "dye": "GFP"}}, '"pixel_size", which'),
        ({"metadata": None, "description": "MPP = 0.25"}, '"description"'),
    ],
)
def test_what_cannot_be_enlarged_is_dropped_aloud(tmp_path, options, lost):
    tifffile.imwrite(tmp_path / "a.tif", values(9, 11), **options)
    with pytest.warns(QualityWarning, match=lost), rewritten(tmp_path / "a.tif", 2) as tiff:
        assert not any(word in tiff.pages[0].description for word in ("pixel_size", "MPP"))
        assert "ROI" not in (tiff.imagej_metadata or {})


@pytest.mark.parametrize(("raster_type", "tied"), [(1, (0, 6)), (2, (1, 7))])
def test_a_map_covers_the_same_ground(tmp_path, raster_type, tied):
    tags = [
        (33550, "d", 3, (30, 60, 0), True),
        (33922, "d", 6, (0, 2, 0, 5e5, 4e6, 0), True),
        (34735, "H", 8, (1, 1, 0, 1, 1025, 0, 1, raster_type), True),
    ]
    tifffile.imwrite(tmp_path / "a.tif", values(9, 11), extratags=tags)
    with rewritten(tmp_path / "a.tif", 3) as tiff:
        assert tiff.pages[0].tags.valueof(33550) == (10, 20, 0)
        assert tiff.pages[0].tags.valueof(33922) == (*tied, 0, 5e5, 4e6, 0)


@pytest.mark.parametrize(
    ("dtype", "stated", "expected"),
    [
        ("i2", "-9999", -9999),
        ("f4", "-3.40282e+38", float(np.finfo("f4").min)),
        ("f4", "0.1", float(np.float32(0.1))),
        ("f8", "nan", np.nan),
        ("u1", "-9999", None),
    ],
)
def test_no_data_is_read_as_the_pixels_hold_it(tmp_path, dtype, stated, expected):
    tags = [(42113, "s", 0, stated, True)]
    tifffile.imwrite(tmp_path / "a.tif", values(9, 11, dtype=dtype), extratags=tags)
    rewritten(tmp_path / "a.tif").close()
    for name in ("a.tif", "b.tif"):
        np.testing.assert_equal(read_image(tmp_path / name).metadata.no_data, expected)


def test_a_measured_pixel_never_becomes_no_data():
    result, void = np.array([0, 5, 9], "u1"), np.array([False, True, False])
    assert with_no_data(result, void, 0).tolist() == [1, 0, 9]


def test_every_unit_that_ome_allows():
    from ome_types.model import UnitsLength, UnitsTime
    from scipy import constants

    from csrecover.files.calibration import micrometres, seconds

    assert {u.value for u in UnitsLength if not micrometres(1, u.value)} == {
        "pixel",
        "reference frame",
    }
    assert all(seconds(1, unit.value) for unit in UnitsTime)
    metres = {"Mm": 1e6, "mm": 1e-3, "MM": 1e-3, "dam": 10, "decimeter": 0.1, "Å": 1e-10}
    metres |= {"thou": constants.mil, "pt": constants.pt, "foot": constants.foot}
    metres |= {"mile": constants.mile, "ly": constants.light_year, "parsec": constants.parsec}
    metres |= {"microns": 1e-6, "\\u00B5m": 1e-6, "ua": constants.au, "inches": constants.inch}
    assert {unit: micrometres(1e-6, unit) for unit in metres} == pytest.approx(metres)
    assert [seconds(1, unit) for unit in ("ms", "Ms", "hours", "min")] == [1e-3, 1e6, 3600, 60]
