import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

from csrecover import InputError, QualityWarning, restore, restore_file
from csrecover.files import pieces
from csrecover.files.atomic import atomic_folder
from csrecover.files.images import open_images, read_image, write_image, write_images
from csrecover.files.naming import inputs_of
from csrecover.files.picture import ChannelSettings, Metadata, Picture
from csrecover.files.zarr import chunks, writer
from csrecover.imaging.pixels import Pixels

VALUES = np.random.default_rng(0).normal(100, 5, (2, 48, 72)).astype("f4")
AXES = [{"name": "c", "type": "channel"}]
AXES += [{"name": name, "type": "space", "unit": "nanometer"} for name in "yx"]
QUICK = {"prior": "tv", "noise": 5, "workers": 1}


def save(path, version=2, place="", values=VALUES):
    root = zarr.open_group(path, mode="a", zarr_format=version)
    group = root.require_group(place) if place else root
    datasets = []
    for level, name in enumerate(["full", "half"]):
        step = 2**level
        group.create_array(name, data=values[:, ::step, ::step], chunks=(1, 20, 20))
        steps = [
            {"type": "scale", "scale": [1, 100 * step, 200 * step]},
            {"type": "translation", "translation": [0, 1000, 0]},
        ]
        datasets.append({"path": name, "coordinateTransformations": steps})
    channels = [{"label": "DAPI", "color": "0000FF"}, {"label": "GFP", "color": "00FF00"}]
    own = {"multiscales": [{"axes": AXES, "datasets": datasets}], "omero": {"channels": channels}}
    group.attrs.put({"lab": "B4"} | (own if version == 2 else {"ome": own | {"version": "0.5"}}))
    return path


@pytest.mark.parametrize("version", [2, 3])
def test_a_store_comes_back_with_its_metadata_and_pyramid(tmp_path, version):
    source = save(tmp_path / "a.ome.zarr", version)
    picture = read_image(source)
    assert (picture.axes, picture.spacing()) == ("CYX", (0.1, 0.2))
    assert picture.channels[1] == ChannelSettings("GFP", tint="00FF00")
    output = restore_file(source, upscale=2, plot=tmp_path / "a.png", **QUICK).output
    assert {one.name for one in tmp_path.iterdir()} == {
        "a.ome.zarr",
        "a.restored.ome.zarr",
        "a.png",
    }
    group = zarr.open_group(output, mode="r")
    expected = restore(VALUES, upscale=2, channel_axis=0, prior="tv", noise=5).image
    np.testing.assert_array_equal(group["0"], expected)
    np.testing.assert_allclose(group["1"], expected.reshape(2, 48, 2, 72, 2).mean((2, 4)), 1e-6)
    assert (group.metadata.zarr_format, group.attrs["lab"]) == (version, "B4")
    own = group.attrs["ome"] if version == 3 else group.attrs
    (pyramid,) = own["multiscales"]
    assert pyramid["axes"] == AXES and own["omero"]["channels"][0]["label"] == "DAPI"
    fine, coarse = (one["coordinateTransformations"] for one in pyramid["datasets"])
    assert (fine[0]["scale"], fine[1]["translation"]) == ([1, 50, 100], [0, 975, -50])
    assert (coarse[0]["scale"], coarse[1]["translation"]) == ([1, 100, 200], [0, 1000, 0])
    assert inputs_of(str(tmp_path), ".restored") == [str(source), str(tmp_path / "a.png")]


@settings(max_examples=10, deadline=None, derandomize=True, database=None)
@given(axes=st.permutations("TCZYX").map("".join), dtype=st.sampled_from(["u1", "i2", "f8", "c8"]))
def test_any_order_of_axes_is_stored_in_omes(tmp_path_factory, axes, dtype):
    path = tmp_path_factory.mktemp("zarr") / "a.zarr"
    values = VALUES.ravel()[:240].reshape(2, 2, 3, 4, 5).astype(dtype)
    turned = values.transpose(["TCZYX".index(axis) for axis in axes])
    metadata = Metadata(
        spacing={"Z": 3, "Y": 2, "X": 1}, time_step=0.5, channels=(ChannelSettings("a"),) * 2
    )
    write_image(path, Picture(turned, axes, metadata))
    np.testing.assert_array_equal(zarr.open_group(path, mode="r")["0"][:], values, strict=True)
    back = read_image(path)
    assert (back.axes, back.spacing(), back.metadata.time_step) == ("TCZYX", (3, 2, 1), 0.5)
    assert back.channels[1].name == "a"


def test_plates_series_and_bare_arrays(tmp_path):
    plate = tmp_path / "plate.zarr"
    for number, place in enumerate(["A/1/0", "B/2/0"]):
        save(plate, place=place, values=VALUES + number)
    zarr.open_group(plate).attrs["plate"] = {"wells": [{"path": "A/1"}, {"path": "B/2"}]}
    group = zarr.open_group(restore_file(plate, **QUICK).output, mode="r")
    assert "plate" in group.attrs and group["B/2/0/0"][:].mean() == pytest.approx(101, abs=0.2)
    np.testing.assert_array_equal(read_image(f"{plate}:B/2/0").data, VALUES + 1)
    np.testing.assert_array_equal(read_image(plate / "B/2/0/full", axes="CYX").data, VALUES + 1)
    write_images(tmp_path / "b.zarr", [Picture.of_array(one) for one in VALUES])
    assert json.loads((tmp_path / "b.zarr/.zattrs").read_text()) == {"bioformats2raw.layout": 3}
    np.testing.assert_array_equal(
        open_images(tmp_path / "b.zarr")[1].data[3:9, 5], VALUES[1, 3:9, 5]
    )


def test_tiles_that_share_a_chunk_lose_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(chunks, "_ABANDONED_AFTER", 0.5)
    (array,) = writer.create_zarr(tmp_path, tmp_path, [Picture.of_array(VALUES[0])])
    (tmp_path / "0/0.0.lock").mkdir()  # of a worker that died
    array[:2,] = VALUES[0, :2]
    monkeypatch.undo()
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda row: array.__setitem__((row,), VALUES[0, row]), range(2, 48)))
    np.testing.assert_array_equal(array.read(), VALUES[0])


class Killed(BaseException):
    pass


@pytest.mark.parametrize(("tile", "total"), [(24, 12), (None, 2)])
@pytest.mark.slow
def test_a_killed_run_carries_on_where_it_stopped(tmp_path, monkeypatch, tile, total):
    source, output = save(tmp_path / "a.zarr"), tmp_path / "b.zarr"
    monkeypatch.setattr(pieces, "LARGE", 0 if tile else 2**20)
    options = QUICK | {"tile": tile}
    whole = restore_file(source, tmp_path / "whole.npy", **options)
    calls, restore_piece = [], Pixels.restore

    def run(killed_at=None, **changes):
        def counted(*args, **kwargs):
            calls.append(None)
            if len(calls) == killed_at:
                raise Killed
            return restore_piece(*args, **kwargs)

        calls.clear()
        monkeypatch.setattr(Pixels, "restore", counted)
        return restore_file(source, output, force=True, **options | changes)

    def kill():
        with pytest.raises(Killed):
            run(killed_at=total)

    kill()
    assert not output.exists()
    resumed = run()
    assert len(calls) <= total // 2
    np.testing.assert_array_equal(read_image(output).data, np.load(whole.output))
    assert (resumed.nit, resumed.nfev, resumed.noise) == (whole.nit, whole.nfev, whole.noise)
    # Work that was done with other options, or on other data, is not taken up.
    kill()
    run(strength=2)
    assert len(calls) == total
    kill()
    zarr.open_array(source / "full")[0, 0, 0] = 90
    run()
    assert len(calls) == total
    assert {one.name for one in tmp_path.iterdir()} == {"a.zarr", "b.zarr", "whole.npy"}


def test_no_folder_is_lost(tmp_path):
    source, other = save(tmp_path / "a.zarr", place="0"), tmp_path / "notes.zarr"
    other.mkdir()
    (other / "thesis.txt").touch()
    for name, output, message in [
        (source, source, "also an input"),
        (source / "0", source, "holds an input"),
        (source, source / "0/b.zarr", "inside the input"),
        (source, other, "is no Zarr"),
    ]:
        with pytest.raises(InputError, match=message):
            restore_file(name, output, force=True, **QUICK)
    with pytest.raises(InputError, match="--force"):
        restore_file(source, save(tmp_path / "b.zarr"), **QUICK)
    with atomic_folder(tmp_path / "c.zarr"), pytest.raises(InputError, match="another run"):
        restore_file(source, tmp_path / "c.zarr", **QUICK)


def test_a_damaged_or_oversize_store_gets_one_line(tmp_path):
    source = save(tmp_path / "a.zarr")
    with pytest.raises(InputError, match="size limit"):
        read_image(source, size_limit=1e-6)
    for name, message in [("full/1.1.1", "damaged Zarr"), ("full/.zarray", "damaged Zarr")]:
        (source / name).write_bytes(b"{cut")
        with pytest.raises(InputError, match=message):
            restore_file(source, **QUICK)
    (source / ".zgroup").unlink()
    with pytest.raises(InputError, match="no folder that holds"):
        restore_file(source, **QUICK)
    with pytest.raises(InputError, match="cannot hold the axes XC"):
        write_image(tmp_path / "b.zarr", VALUES[0], axes="XC")
    assert list(tmp_path.iterdir()) == [source]


def test_nested_chunks_that_the_array_does_not_state(tmp_path):
    group = zarr.open_group(tmp_path / "a.zarr", mode="w", zarr_format=2)
    nested = {"name": "v2", "separator": "/"}
    group.create_array("0", data=VALUES[None, :, None], chunk_key_encoding=nested)
    group.attrs["multiscales"] = [{"version": "0.2", "datasets": [{"path": "0"}]}]
    described = tmp_path / "a.zarr/0/.zarray"
    fields = json.loads(described.read_text())
    del fields["dimension_separator"]
    described.write_text(json.dumps(fields))
    np.testing.assert_array_equal(read_image(tmp_path / "a.zarr").data.squeeze(), VALUES)


def test_a_series_is_read_and_written_in_its_stated_order(tmp_path):
    source, names = tmp_path / "a.zarr", ["nuclei", "actin"]
    for name in names:
        save(source, place=name)
    zarr.open_group(source, mode="a").require_group("OME").attrs["series"] = names
    output = restore_file(source, **QUICK).output
    assert [picture.metadata.name for picture in open_images(output)] == names


def test_renamed_axes_keep_the_place_of_a_tile(tmp_path):
    output = restore_file(save(tmp_path / "a.zarr"), axes="ZYX", **QUICK).output
    (pyramid,) = zarr.open_group(output, mode="r").attrs["multiscales"]
    scale, translation = pyramid["datasets"][0]["coordinateTransformations"]
    assert [axis.get("unit") for axis in pyramid["axes"]] == [None, "nanometer", "nanometer"]
    assert (scale["scale"], translation["translation"]) == ([1, 100, 200], [0, 1000, 0])


def test_a_newer_version_is_read_or_named(tmp_path):
    group = zarr.open_group(tmp_path / "a.zarr", mode="w", zarr_format=3)
    group.create_array("0", data=VALUES)
    steps = [{"type": "scale", "scale": [1, 100, 200]}, {"type": "rotation", "rotation": []}]
    level = {"path": "0", "coordinateTransformations": [{"transformations": steps}]}
    pyramid = {"coordinateSystems": [{"name": "stage", "axes": AXES}], "datasets": [level]}
    group.attrs["ome"] = {"version": "0.6", "multiscales": [pyramid]}
    with pytest.warns(QualityWarning, match='"rotation"'):
        assert read_image(tmp_path / "a.zarr").spacing() == (0.1, 0.2)
    group.attrs["ome"] = {"version": "0.9", "multiscales": [{"datasets": [level]}]}
    with pytest.raises(InputError, match=r"a version of OME-Zarr .* 0\.9"):
        read_image(tmp_path / "a.zarr")
    (tmp_path / "a.zarr/zarr.json").write_text('{"zarr_format": 4, "node_type": "group"}')
    with pytest.raises(InputError, match="a version of"):
        read_image(tmp_path / "a.zarr")
