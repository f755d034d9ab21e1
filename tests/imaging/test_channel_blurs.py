"""A kernel for each channel."""

import numpy as np
import pytest
import tifffile
from scipy import ndimage

from csrecover import InputError, restore, restore_file
from csrecover.imaging.blur.kernels import as_kernel

NAMES = ["gaussian:0.7", "gaussian:1", "gaussian:1.5"]
KERNELS = [as_kernel(name, 2) for name in NAMES]
STACK = np.stack([np.pad(kernel, (13 - len(kernel)) // 2) for kernel in KERNELS])
SCENE = np.kron(np.random.default_rng(0).uniform(50, 200, (4, 4)), np.ones((8, 8)))
BLURRED = np.stack([ndimage.convolve(SCENE, kernel) for kernel in KERNELS])
QUICK = {"noise": 1, "prior": "tv"}


@pytest.fixture(scope="module")
def one_by_one():
    pairs = zip(BLURRED, KERNELS, strict=True)
    return np.stack([restore(plane, kernel, **QUICK).image for plane, kernel in pairs])


@pytest.mark.parametrize(
    ("blur", "axis"),
    [(STACK, 0), (np.moveaxis(STACK, 0, -1), -1), (KERNELS, -1), ("gaussian:0.7/1/1.5", 0)],
)
def test_each_channel_is_restored_with_its_own(one_by_one, blur, axis):
    result = restore(np.moveaxis(BLURRED, 0, axis), blur, channel_axis=axis, **QUICK)
    np.testing.assert_allclose(np.moveaxis(result.image, axis, 0), one_by_one, atol=1e-3)
    np.testing.assert_allclose(np.moveaxis(result.kernel, axis, 0), STACK, atol=1e-12)


@pytest.mark.parametrize("kind", ["channels", "colours", "saved"])
def test_so_it_is_in_files(tmp_path, one_by_one, kind):
    image, kernel = tmp_path / "a.tif", tmp_path / "k.tif"
    for path, values in (image, BLURRED), (kernel, STACK):
        tifffile.imwrite(path, values, ome=True, photometric="minisblack", metadata={"axes": "CYX"})
    if kind != "channels":
        tifffile.imwrite(image, np.moveaxis(BLURRED, 0, -1), photometric="rgb")
        np.save(kernel := tmp_path / "k.npy", np.moveaxis(STACK, 0, -1))
    if kind == "saved":
        kernel, named = tmp_path / "saved.tif", "gaussian:0.7/1/1.5"
        restore_file(image, tmp_path / "b.tif", blur=named, save_kernel=kernel, **QUICK)
    result = tifffile.imread(
        restore_file(image, blur=kernel, plot=tmp_path / "a.png", **QUICK).output
    )
    result = result if kind == "channels" else np.moveaxis(result, -1, 0)
    np.testing.assert_allclose(result, one_by_one, atol=1e-3)


@pytest.mark.parametrize(
    ("blur", "message"),
    [
        ("gaussian:1/2", "for 2 channels but the image has 3"),
        ("widefield:1.2/1.4,460/520/600", "once for each channel"),
        (["auto", "auto", "disk:2"], "give it alone"),
        ("widefield", "needs a numerical aperture"),
    ],
)
def test_a_mismatch_is_refused(blur, message):
    with pytest.raises(InputError, match=message):
        restore(BLURRED, blur, channel_axis=0, **QUICK)
