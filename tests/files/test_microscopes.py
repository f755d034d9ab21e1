"""ND2 and LIF files are laid out here byte by byte. CZI files are written by Zeiss's library."""

import struct

import numpy as np
import ome_types
import pytest
import tifffile
from pylibCZIrw import czi

from csrecover import InputError, QualityWarning, read_optics, restore_file
from csrecover.files.images import loaded, open_images, read_image
from csrecover.files.microscopes import czi as czi_reader
from csrecover.files.picture import ChannelSettings
from csrecover.files.pieces import on_disk
from csrecover.imaging.blur.kernels import as_kernel

# Time, position, depth, channel, row and column.
VALUES = np.random.default_rng(0).poisson(500, (2, 2, 4, 2, 12, 16)).astype("u2")
COLOURS = VALUES[:, :, :, 0, :, :, None] * np.uint16([3, 2, 1])


def nikon_fields(fields):
    packed = b""
    for name, value in fields.items():
        label = bytes([len(name) + 1]) + f"{name}\0".encode("utf-16-le")
        if isinstance(value, dict):
            inner = nikon_fields(value)
            sizes = struct.pack("<IQ", len(value), 13 + len(label) + len(inner))
            packed += b"\x0b" + label + sizes + inner + bytes(8 * len(value))
        elif isinstance(value, str):
            packed += b"\x08" + label + f"{value}\0".encode("utf-16-le")
        else:
            code, layout = (b"\x06", "<d") if isinstance(value, float) else (b"\x03", "<I")
            packed += code + label + struct.pack(layout, value)
    return packed


def save_nd2(path, frames=16, colours=False):
    def plane(name, colour, emission):
        spectrum = {"pPoint": {"Point0": {"dTValue": 1.0, "dWavelength": emission}}}
        probe = {"m_EmissionSpectrum": spectrum}
        return {"sDescription": name, "uiColor": colour, "pFluorescentProbe": probe}

    depth = {"eType": 4, "uLoopPars": {"uiCount": 4, "dZStep": 0.5}}
    points = {"Points": {"a": {"dPosX": 0.0}, "b": {"dPosX": 9.0}}}
    stage = {"eType": 2, "uLoopPars": points, "ppNextLevelEx": {"next": depth}}
    times = {"uiCount": 2, "dStart": 0.0, "dPeriod": 0.0, "dDuration": 0.0}
    sizes = {"uiWidth": 16, "uiWidthBytes": 64, "uiHeight": 12, "uiComp": 2, "uiSequenceCount": 16}
    planes = {"a0": plane("DAPI", 0xFF0000, 460.0), "a1": plane("GFP <&>", 0x00FF00, 520.0)}
    values = np.moveaxis(VALUES, 3, -1)
    if colours:
        sizes |= {"uiWidthBytes": 96, "uiComp": 3}
        planes, values = {"a0": planes["a0"] | {"uiCompCount": 3}}, COLOURS[..., ::-1]
    optics = {"bCalibrated": 1, "dCalibration": 0.2, "dObjectiveNA": 1.2, "dRefractIndex1": 1.33}
    fields = {
        "ImageAttributesLV!": sizes | {"uiBpcInMemory": 16, "uiBpcSignificant": 12},
        "ImageMetadataLV!": {"eType": 1, "uLoopPars": times, "ppNextLevelEx": {"next": stage}},
        "ImageMetadataSeqLV|0!": optics
        | {"sPicturePlanes": {"uiCount": len(planes), "sPlaneNew": planes}},
    }
    roots = "SLxImageAttributes", "SLxExperiment", "SLxPictureMetadata"
    pairs = zip(fields, roots, strict=True)
    chunks = {name: nikon_fields({root: fields[name]}) for name, root in pairs}
    chunks["CustomData|AcqTimesCache!"] = (250.0 * np.arange(16)).tobytes()
    for number, frame in enumerate(values.reshape(16, -1)[:frames]):
        chunks[f"ImageDataSeq|{number}!"] = bytes(8) + frame.tobytes()

    def chunk(name, data, room=4072):
        return struct.pack(f"<IIQ{room}s", 0x0ABECEDA, room, len(data), name.encode()) + data

    content, table = chunk("ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver3.0".ljust(64, b"\0"), 32), b""
    for name, data in chunks.items():
        table += name.encode() + struct.pack("<QQ", len(content), len(data))
        content += chunk(name, data)
    table += b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", len(content))
    path.write_bytes(content + chunk("ND2 FILEMAP SIGNATURE NAME 0001!", table, 32))
    return path


def save_lif(path, values=VALUES):
    strides = values.strides
    axes = [(4, 0, 2, "s"), (10, 1, 1, ""), (3, 2, -1.5e-6, "m"), (2, 4, 2.2e-6, "m")]
    dimensions = "".join(
        f'<DimensionDescription DimID="{number}" NumberOfElements="{values.shape[axis]}" '
        f'Origin="0" Length="{length}" Unit="{unit}" BitInc="0" BytesInc="{strides[axis]}"/>'
        for number, axis, length, unit in [*axes, (1, 5, 3e-6, "m")]
    )
    channels = "".join(
        '<ChannelDescription DataType="0" ChannelTag="0" Resolution="12" Min="0" Max="4095" '
        f'NameOfMeasuredQuantity="" Unit="" LUTName="{tint}" IsLUTInverted="0" BitInc="0" '
        f'BytesInc="{number * strides[3]}"/>'
        for number, tint in enumerate(["Blue", "Green"])
    )
    scans = "".join(
        f'<ATLConfocalSettingDefinition><DetectorList><Detector Channel="{number}" IsActive="1"/>'
        f'</DetectorList><Spectro><MultiBand Channel="{number}" LeftWorld="{middle - 20}" '
        f'RightWorld="{middle + 20}" DyeName="Leica/{dye}"/></Spectro>'
        "</ATLConfocalSettingDefinition>"
        for number, dye, middle in [(1, "DAPI", 460), (3, "GFP &lt;&amp;&gt;", 520)]
    )
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="project"><Children>'
        f'<Element Name="cells"><Data><Image><ImageDescription><Channels>{channels}</Channels>'
        f"<Dimensions>{dimensions}</Dimensions></ImageDescription>"
        '<Attachment Name="HardwareSetting">'
        '<ATLConfocalSettingDefinition NumericalAperture="1.2" RefractionIndex="1.33"/>'
        f"<LDM_Block_Sequential><LDM_Block_Sequential_List>{scans}</LDM_Block_Sequential_List>"
        f'</LDM_Block_Sequential></Attachment></Image></Data><Memory Size="{values.nbytes}" '
        'MemoryBlockID="M"/></Element></Children></Element></LMSDataContainerHeader>'
    )
    head = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml)) + xml.encode("utf-16-le")
    block = struct.pack("<IIBQBI", 0x70, 16, 0x2A, values.nbytes, 0x2A, 1) + b"M\0"
    path.write_bytes(head + block + values.tobytes())
    return path


def save_czi(path):
    """Each scene is a mosaic of two tiles."""
    with czi.create_czi(str(path), compression_options="zstd1:") as file:
        for t, scene, z, c, half in np.ndindex(2, 2, 4, 2, 2):
            tile = VALUES[t, scene, z, c, :, 8 * half : 8 * half + 8].copy()
            file.write(tile, (100 * scene + 8 * half, -5), {"T": t, "Z": z, "C": c}, scene=scene)
        names = {0: "DAPI", 1: "GFP <&>"}
        file.write_metadata(channel_names=names, scale_x=2e-7, scale_y=2e-7, scale_z=5e-7)
    return path


SAVERS = {"a.nd2": save_nd2, "a.lif": save_lif, "a.czi": save_czi}


@pytest.mark.parametrize("name", SAVERS)
def test_values_axes_spacing_and_names_reach_the_ome_tiff(tmp_path, monkeypatch, name):
    monkeypatch.setattr(czi_reader, "_BAND_PIXELS", 80)
    source = SAVERS[name](tmp_path / name)
    output = restore_file(source, noise=1, prior=lambda image, sigma: image).output
    assert output.name == "a.restored.ome.tif"
    with tifffile.TiffFile(output) as tiff:
        described = ome_types.from_xml(tiff.ome_metadata).images
        for position, (series, image) in enumerate(zip(tiff.series, described, strict=True)):
            stored = series.asarray().transpose([series.axes.index(axis) for axis in "TZCYX"])
            np.testing.assert_array_equal(stored, VALUES[:, position], strict=True)
            sizes = [getattr(image.pixels, f"physical_size_{axis}") for axis in "zyx"]
            assert sizes == pytest.approx([0.5, 0.2, 0.2])
            assert [channel.name for channel in image.pixels.channels] == ["DAPI", "GFP <&>"]
    assert position == 1
    (second,) = open_images(f"{source}:1")
    with on_disk(second, tmp_path / "b") as unpacked:
        np.testing.assert_array_equal(unpacked.data.read(), loaded(second).data)


@pytest.mark.parametrize("name", ["a.nd2", "a.lif"])
def test_the_optics_come_from_the_file_and_from_its_result(tmp_path, name):
    source = SAVERS[name](tmp_path / name)
    plain = restore_file(f"{source}:0", noise=1, prior=lambda image, sigma: image).output
    for spec in f"{source}:0", plain:
        picture = read_image(spec)
        assert picture.channels[0] == ChannelSettings("DAPI", 460, None, "0000FF")
        assert picture.metadata.time_step == 2
        optics = read_optics(spec)
        assert (optics["aperture"], optics["channels"][1]["emission"]) == (1.2, 520)
    output = tmp_path / "b.tif"
    kernels = restore_file(plain, output, blur="confocal", noise=20, prior="tv").kernel
    expected = as_kernel("confocal:1.2,520,1.33", 3, (0.5, 0.2, 0.2), (4, 12, 16))
    np.testing.assert_allclose(kernels[1], expected)
    assert kernels[0].max() > 1.1 * kernels[1].max()


def test_optics_that_a_file_lacks_are_asked_for(tmp_path):
    with pytest.raises(InputError, match=r"a\.czi: .* widefield:NA,NANOMETRES/NANOMETRES"):
        restore_file(save_czi(tmp_path / "a.czi"), blur="widefield")


def test_zeisss_description_of_the_optics(tmp_path, monkeypatch):
    """The library's writer cannot state them, so the XML is put in its place."""
    xml = """<ImageDocument><Metadata><Information><Image><Dimensions><Channels>
        <Channel Name="a"><EmissionWavelength>465</EmissionWavelength><Color>#FF00A0FF</Color>
        </Channel><Channel Name="b"/></Channels></Dimensions></Image><Instrument><Objectives>
        <Objective><LensNA>1.4</LensNA><Immersion>Oil</Immersion></Objective>
        </Objectives></Instrument></Information></Metadata></ImageDocument>"""
    monkeypatch.setattr(czi.CziReader, "raw_metadata", xml)
    metadata = read_image(f"{save_czi(tmp_path / 'a.czi')}:0").metadata
    assert metadata.channels == (ChannelSettings("a", 465, None, "00A0FF"), ChannelSettings("b"))
    assert (metadata.aperture, metadata.immersion_index) == (1.4, 1.515)


def test_zeisss_colours_are_put_in_order(tmp_path):
    colours = np.moveaxis(VALUES[0, 0, :3, 0], 0, -1)
    with czi.create_czi(str(tmp_path / "a.czi")) as file:
        file.write(colours[..., ::-1].copy())
    picture = read_image(tmp_path / "a.czi")
    assert (picture.axes, picture.metadata.colour) == ("YXS", "rgb")
    np.testing.assert_array_equal(picture.data, colours)


def test_a_stopped_run_is_not_silent(tmp_path):
    with pytest.warns(QualityWarning, match="lacks 3 of its frames"):
        open_images(save_nd2(tmp_path / "a.nd2", frames=13))
    with czi.create_czi(str(tmp_path / "a.czi")) as file:
        for t, z in (0, 0), (0, 1), (1, 0):
            file.write(VALUES[t, 0, z, 0], plane={"T": t, "Z": z})
    with pytest.warns(QualityWarning, match="25% of its pixels lie in no tile"):
        open_images(tmp_path / "a.czi")


@pytest.mark.parametrize("name", SAVERS)
def test_a_cut_or_oversize_file_gets_one_line(tmp_path, capfd, name):
    path = SAVERS[name](tmp_path / name)
    with pytest.raises(InputError, match="size limit"):
        open_images(path, size_limit=1e-6)
    content = path.read_bytes()
    for share in 0.02, 0.3, 0.7:
        path.write_bytes(content[: int(share * len(content))])
        with pytest.raises(InputError, match=r"^[^\n]*truncated[^\n]*$"):
            list(map(loaded, open_images(path)))
    assert capfd.readouterr() == ("", "")


def test_nikons_colours_are_put_in_order(tmp_path):
    picture = read_image(f"{save_nd2(tmp_path / 'a.nd2', colours=True)}:0")
    assert picture.axes == "TZYXS"
    np.testing.assert_array_equal(picture.data, COLOURS[:, 0])


def test_zeisss_dimensions_may_start_anywhere(tmp_path):
    with czi.create_czi(str(tmp_path / "a.czi")) as file:
        for z, c in np.ndindex(4, 2):
            file.write(VALUES[0, 0, z, c], plane={"T": 7, "Z": z + 2, "C": c + 1})
    picture = read_image(tmp_path / "a.czi")
    assert picture.axes == "CZYX"
    np.testing.assert_array_equal(picture.data, VALUES[0, 0].swapaxes(0, 1))


def test_zeisss_depth_and_listed_times(tmp_path, monkeypatch):
    xml = """<ImageDocument><Metadata><Information><Image><ComponentBitCount>12</ComponentBitCount>
        <Dimensions><T><Positions><List><Offsets>{}</Offsets></List></Positions></T></Dimensions>
        </Image></Information></Metadata></ImageDocument>"""
    spec = f"{save_czi(tmp_path / 'a.czi')}:0"
    monkeypatch.setattr(czi.CziReader, "raw_metadata", xml.format("5 65"))
    metadata = read_image(spec).metadata
    assert (metadata.bits, metadata.time_step) == (12, 60)
    monkeypatch.setattr(czi.CziReader, "raw_metadata", xml.format("0 1 2 90"))
    with pytest.warns(QualityWarning, match="uneven times"):
        read_image(spec)


def test_zeisss_attached_time_stamps(tmp_path):
    path = save_czi(tmp_path / "a.czi")
    content = bytearray(path.read_bytes())
    entry = struct.pack("<2s10xq20x8s80s", b"A1", len(content), b"CZTIMS", b"TimeStamps")
    stamps = struct.pack("<ii2d", 24, 2, 100.0, 102.5)
    content += struct.pack("<16sqqi12x128s112x", b"ZISRAWATTACH", 280, 280, 24, entry) + stamps
    struct.pack_into("<q", content, 104, len(content))
    content += struct.pack("<16sqqi252x", b"ZISRAWATTDIR", 384, 384, 1) + entry
    path.write_bytes(content)
    assert read_image(f"{path}:0").metadata.time_step == 2.5
