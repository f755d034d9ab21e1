import contextlib
import errno
import struct
import sys
import tracemalloc

import numpy as np
import pytest
import tifffile

from csrecover.errors import InputError
from csrecover.files import pieces
from csrecover.files.atomic import atomic_write, check_output, remove_leftovers, scratch_file
from csrecover.files.formats import FORMATS, format_of_name, function
from csrecover.files.images import read_image, write_image
from csrecover.files.picture import Picture

IMAGE = np.random.default_rng(0).integers(0, 256, (40, 50), np.uint8)
SUFFIXES = [".png", ".jpg", ".bmp", ".webp", ".tif", ".npy", ".npz", ".mat", ".mtx"]
SUFFIXES += [".nii", ".nii.gz", ".h5", ".cfl", ".fits", ".fits.gz"]


def refusal(path, **options):
    with pytest.raises(InputError) as caught:
        read_image(path, **options)
    assert path.name in str(caught.value)
    assert "\n" not in str(caught.value)
    return str(caught.value)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_bad_files_get_one_line(tmp_path, suffix, capfd):
    path = tmp_path / f"é [a]{suffix}"
    assert "no such file" in refusal(path)
    write_image(path, IMAGE)
    content = path.read_bytes()
    for length in (20, len(content) // 2, len(content) * 4 // 5):
        path.write_bytes(content[:length])
        assert "truncated" in refusal(path)
    path.write_bytes(b"")
    assert "empty" in refusal(path)
    path.write_bytes(b"<html>Not found</html>")
    refusal(path)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(
    "options",
    [
        {"metadata": None, "compression": "zlib"},
        {"metadata": None},
        {"imagej": True},
        {"ome": True},
    ],
)
def test_a_cut_stack_does_not_pass_for_a_shorter_one(tmp_path, options):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, np.stack([IMAGE] * 6), **options)
    path.write_bytes(path.read_bytes()[:7000])
    assert "truncated" in refusal(path)


def test_a_mislabelled_file_is_named_for_what_it_is(tmp_path):
    write_image(tmp_path / "a.jpg", IMAGE)
    assert "is a JPEG file, not PNG" in refusal((tmp_path / "a.jpg").rename(tmp_path / "a.png"))


def claim_side(path, side):
    write_image(path, IMAGE)
    content = bytearray(path.read_bytes())
    if path.suffix == ".tif":
        with tifffile.TiffFile(path, mode="r+") as tiff:
            for tag in ("ImageWidth", "ImageLength"):
                tiff.pages[0].tags[tag].overwrite(side)
            tiff.pages[0].tags["ImageDescription"].overwrite("")
    elif path.suffix == ".npy":
        with path.open("wb") as file:
            header = {"descr": "|u1", "fortran_order": False, "shape": (side, side)}
            np.lib.format.write_array_header_1_0(file, header)
    else:
        layout, place = {
            ".png": (">II", 16),
            ".bmp": ("<ii", 18),
            ".jpg": (">HH", content.find(b"\xff\xc0") + 5),
        }[path.suffix]
        struct.pack_into(
            layout, content, place, *[min(side, 65000) if layout == ">HH" else side] * 2
        )
        path.write_bytes(content)


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".bmp", ".tif", ".npy"])
@pytest.mark.parametrize(("side", "cause"), [(10**6, "--size-limit"), (30000, "truncated")])
def test_a_false_header_is_refused_without_allocating(tmp_path, suffix, side, cause):
    claim_side(tmp_path / f"a{suffix}", side)
    tracemalloc.start()
    message = refusal(tmp_path / f"a{suffix}")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert cause in message
    assert peak < 2e7


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_the_size_limit_is_adjustable(tmp_path, suffix):
    write_image(tmp_path / f"a{suffix}", IMAGE)
    assert "size limit" in refusal(tmp_path / f"a{suffix}", size_limit=1e-6)
    assert (
        read_image(tmp_path / f"a{suffix}", size_limit=1e-3).x_last().data.shape[:2] == IMAGE.shape
    )


@pytest.mark.parametrize(
    ("failure", "seen"),
    [
        (OSError(errno.ENOSPC, "No space left"), InputError),
        (KeyboardInterrupt(), KeyboardInterrupt),
    ],
)
def test_a_failed_write_leaves_the_earlier_file(tmp_path, failure, seen):
    path = tmp_path / "a.txt"
    path.write_text("earlier")
    with pytest.raises(seen), atomic_write(path) as partial:
        partial.write_text("half")
        raise failure
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


def test_outputs_are_checked_first(tmp_path):
    source, link = tmp_path / "a.png", tmp_path / "link.png"
    source.touch()
    link.symlink_to(source)
    for path, force, cause in [
        (link, True, "also an input"),
        (tmp_path, True, "a folder"),
        (tmp_path / "no" / "b.png", False, "does not exist"),
        (tmp_path / ("long" * 80), False, "cannot be written"),
    ]:
        with pytest.raises(InputError, match=cause):
            check_output(path, force=force, inputs=[source])
    with pytest.raises(InputError, match="--force"):
        check_output(source, force=False)
    check_output(source, force=True)
    assert len(list(tmp_path.iterdir())) == 2


def test_only_this_outputs_abandoned_leftovers_are_removed(tmp_path):
    for name in (
        "[a].0123abcd.partial.tif",
        "[a].0123abcd.partial.tif.lock",
        "a.0123abcd.partial.tif",
    ):
        (tmp_path / f".{name}").touch()
    with scratch_file(tmp_path / "[a].tif") as in_use:
        in_use.touch()
        remove_leftovers(tmp_path / "[a].tif")
        assert in_use.exists()
    assert [path.name for path in tmp_path.iterdir()] == [".a.0123abcd.partial.tif"]


@contextlib.contextmanager
def room_for(size):
    """No file can grow past `size`, so the write that gets there is short, as on a full disk."""
    resource = pytest.importorskip("resource", reason="needs POSIX limits")
    soft, hard = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, hard))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, (soft, hard))


def write_in_pieces(path, image):
    picture = image if isinstance(image, Picture) else Picture.of_array(image)

    def fill(targets):
        targets[0][:, :3], targets[0][:, 3:] = picture.data[:, :3], picture.data[:, 3:]

    (written,) = pieces.write_filled(path, [picture], fill, in_memory=False)
    np.testing.assert_array_equal(written[()], picture.data)


@pytest.mark.parametrize("write", [write_image, write_in_pieces])
@pytest.mark.parametrize("suffix", [*SUFFIXES, ".csv"])
def test_a_full_disk_leaves_the_earlier_result(tmp_path, monkeypatch, capfd, suffix, write):
    monkeypatch.setattr(pieces, "LARGE", 0)
    path = tmp_path / f"a{suffix}"
    write(path, IMAGE)
    earlier = {file: file.read_bytes() for file in tmp_path.iterdir()}
    for room in (10, len(earlier[path]) // 2, len(earlier[path]) - 1):
        with pytest.raises(InputError, match="cannot be written"), room_for(room):
            write(path, IMAGE)
        assert {file: file.read_bytes() for file in tmp_path.iterdir()} == earlier
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("suffix", [".tif", ".h5", ".npy", ".nii.gz"])
def test_a_result_in_pieces_equals_one_written_whole(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(pieces, "LARGE", 0)
    write_image(tmp_path / "source.nii", IMAGE.reshape(4, 10, 50))
    picture = read_image(tmp_path / "source.nii")
    write_image(tmp_path / f"a{suffix}", picture)
    write_in_pieces(tmp_path / f"b{suffix}", picture)
    whole, pieced = (read_image(tmp_path / f"{name}{suffix}") for name in "ab")
    np.testing.assert_array_equal(pieced.data, whole.data, strict=True)


def test_the_header_of_a_pair_is_not_replaced_by_accident(tmp_path):
    (tmp_path / "a.hdr").touch()
    with pytest.raises(InputError, match=r"a\.hdr exists"):
        check_output(tmp_path / "a.cfl", force=False)


def test_every_row_of_the_table_names_functions():
    for row in FORMATS.values():
        names = (row.reader, row.writer, row.creator, row.result, row.series)
        names += (row.viewer, row.fits_creator, row.finisher)
        assert all(callable(function(name)) for name in names if name)


@pytest.mark.parametrize(
    ("name", "start", "hidden", "package"),
    [
        ("a.fits", b"SIMPLE  =", ["astropy.io"], "astropy"),
        ("a.heic", b"\0\0\0\x18ftypheic", ["pi_heif", "pillow_heif"], "pi-heif"),
        ("a.mrc", b"any", ["mrcfile"], "mrcfile"),
        ("a.nd2", b"\xda\xce\xbe\x0a", ["nd2"], "nd2"),
        ("a.lif", b"p\0\0\0size*size<\0", ["liffile"], "liffile"),
        ("a.czi", b"ZISRAWFILE", ["pylibCZIrw"], "pylibCZIrw"),
    ],
)
def test_a_missing_extra_is_named(tmp_path, monkeypatch, name, start, hidden, package):
    (tmp_path / name).write_bytes(start)
    reader = FORMATS[format_of_name(tmp_path / name)].reader.partition(":")[0]
    monkeypatch.delitem(sys.modules, f"csrecover.files.{reader}", raising=False)
    for module in hidden:
        monkeypatch.setitem(sys.modules, module, None)
    assert f"csrecover[{name[2:]}]; run pip install {package}" in refusal(tmp_path / name)
