import dask.array
import numpy as np
import pytest
import tifffile
from PIL import Image

from csrecover.errors import InputError
from csrecover.files.companions import fit_kernel, marked, open_companion, read_kernel
from csrecover.files.images import loaded, write_image
from csrecover.files.picture import Picture

HOLE = np.zeros((24, 32), bool)
HOLE[5:12, 7:20] = True


def painted(stroke, background):
    return np.where(HOLE[..., None], stroke, background).astype(np.uint8)


def read_mask(path, shape, axes, wrap=np.asarray):
    mask = loaded(open_companion(path))
    return np.asarray(marked(str(path), mask, wrap(mask.data), Picture(np.empty(shape), axes)))


@pytest.mark.parametrize("wrap", [np.asarray, dask.array.from_array])
@pytest.mark.parametrize(
    ("name", "mask"),
    [
        ("m.npy", HOLE),
        ("m.mat", HOLE * 1.0),
        ("m.csv", HOLE * 1),
        ("m.tif", HOLE),
        ("m.png", HOLE.astype(np.uint8)),
        ("m.jpg", HOLE * np.uint8(255)),
        ("m.png", painted([0, 0, 200], [0, 0, 0])),
        ("m.png", painted([255, 0, 0, 255], [0, 0, 0, 255])),
        ("m.png", painted([0, 0, 0, 255], [255, 255, 255, 0])),
    ],
)
def test_every_kind_of_mask(tmp_path, name, mask, wrap):
    if mask.ndim == 3:
        Image.fromarray(mask).save(tmp_path / name)
    else:
        write_image(tmp_path / name, mask)
    colour = read_mask(tmp_path / name, (24, 32, 3), "YXS", wrap)
    np.testing.assert_array_equal(colour, np.dstack([HOLE] * 3))
    stack = read_mask(tmp_path / name, (2, 1, 24, 32), "TZYX", wrap)
    np.testing.assert_array_equal(stack, [[HOLE]] * 2)


def test_an_array_may_mark_single_colours(tmp_path):
    mask = painted([1, 0, 0], [0, 0, 0])
    np.save(tmp_path / "m.npy", mask)
    np.testing.assert_array_equal(read_mask(tmp_path / "m.npy", (24, 32, 3), "YXS"), mask)


def test_misfits_name_both_shapes(tmp_path):
    np.save(tmp_path / "m.npy", HOLE)
    with pytest.raises(InputError, match="24x32 but the image is 32x24"):
        read_mask(tmp_path / "m.npy", (32, 24), "YX")
    with pytest.raises(InputError, match="3x3x3 but the image is 32x24"):
        fit_kernel("k", np.ones((3, 3, 3)), (32, 24))


def test_kernels_keep_their_direction(tmp_path):
    (tmp_path / "row.txt").write_text("1 2 1")
    (tmp_path / "column.txt").write_text("1\n2\n1")
    write_image(tmp_path / "k.png", np.uint8([[[9, 9, 9], [3, 3, 3]]]))
    assert read_kernel(tmp_path / "k.png").tolist() == [[9, 3]]
    column = read_kernel(tmp_path / "column.txt")
    assert fit_kernel("k", read_kernel(tmp_path / "row.txt"), (9, 9)).shape == (1, 3)
    assert fit_kernel("k", column, (9, 9, 9)).shape == (1, 3, 1)
    assert fit_kernel("k", column, (9,)).shape == (3,)


def test_a_kernel_of_three_slices_is_not_colour(tmp_path):
    tifffile.imwrite(tmp_path / "k.tif", np.ones((3, 5, 5)), photometric="rgb", planarconfig=2)
    assert read_kernel(tmp_path / "k.tif").shape == (3, 5, 5)
