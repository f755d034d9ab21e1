from dataclasses import replace
from io import BytesIO

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage, optimize, signal
from skimage import data

import csrecover
from csrecover.doubts import collecting
from csrecover.engine.loop import run
from csrecover.errors import InputError
from csrecover.imaging.blur.blind.defocus import find_disc
from csrecover.imaging.blur.blind.pyramid import kernel_at, kernel_system
from csrecover.imaging.blur.blind.regions import Regions, choose_regions
from csrecover.imaging.blur.blind.scene import Canvas
from csrecover.imaging.blur.blind.search import find_kernel
from csrecover.imaging.blur.kernels import as_kernel
from csrecover.methods.registry import get_method

CAMERA = data.camera() / 255
PORTRAIT = np.s_[70:260, 150:340]


def hook():
    """A shake with no symmetry, so that a kernel turned by 180° does not match."""
    trace = np.zeros((13, 13))
    trace[2:10, 4], trace[9, 4:10] = 1, 2
    return ndimage.gaussian_filter(trace, 0.5) / trace.sum()


def blurred(kernel, window=PORTRAIT):
    clean = ndimage.convolve(CAMERA, kernel)[window]
    return clean + np.random.default_rng(0).normal(0, 0.004, clean.shape)


def likeness(one, other):
    return signal.correlate(one, other).max() / np.linalg.norm(one) / np.linalg.norm(other)


def found(planes, side=15, method=None, saturation=None):
    with collecting() as doubts:
        kernel, _ = find_kernel(planes, side, get_method(method), saturation)
    return kernel, " ".join(map(str, doubts))


@pytest.mark.parametrize("true", [hook(), as_kernel("disk:3", 2)], ids=["shake", "defocus"])
def test_the_kernel_is_found_in_any_units_and_around_gaps(true, rng):
    image = 3000 * blurred(true) + 500
    image[rng.random(image.shape) < 0.03] = image[100:120, 5:30] = np.nan
    kernel, doubts = found(image[None])
    assert likeness(kernel, true) > 0.9 and not doubts
    assert kernel.min() >= 0 and kernel.sum() == pytest.approx(1) and max(kernel.shape) <= 15


def test_a_colour_jpeg_with_clipped_lamps(rng):
    scene = data.astronaut()[30:210, 130:310] / 255
    scene[20:23, 20:23] = scene[150:153, 140:143] = 30
    clean = ndimage.convolve(scene, hook()[..., None])
    pixels = np.round(255 * (clean + rng.normal(0, 0.01, clean.shape)).clip(0, 1)).astype("u1")
    Image.fromarray(pixels).save(file := BytesIO(), "JPEG", quality=90)
    kernel, doubts = found(np.moveaxis(np.asarray(Image.open(file), float), -1, 0), saturation=255)
    assert likeness(kernel, hook()) > 0.85 and not doubts


def test_a_sharp_image_comes_back_unharmed(grey, psnr):
    with collecting() as doubts:
        result = csrecover.restore(grey, blur="auto:15")
    assert result.kernel.shape == (1, 1) and not doubts
    assert psnr(result.image, grey) > 45


def test_two_blurs_in_one_image_get_a_warning_and_a_point():
    window = np.s_[60:220, 150:330]
    one, other = (blurred(as_kernel(f"motion:11,{angle}", 2), window) for angle in (45, 135))
    kernel, doubts = found(np.hstack([one, other])[None])
    assert kernel.shape == (1, 1) and "no one" in doubts


@pytest.mark.slow
def test_part_of_a_long_streak_is_kept_with_a_warning():
    window = np.s_[128:384, 128:384]
    kernel, doubts = found(blurred(as_kernel("motion:45,20", 2), window)[None], side=31)
    assert kernel.size > 1 and "only part" in doubts and "auto:61" in doubts
    kernel, doubts = found(blurred(as_kernel("motion:19,20", 2), window)[None], side=31)
    assert kernel.size > 1 and not doubts


def test_a_blur_wider_than_the_search_names_a_larger_one():
    kernel, doubts = found(blurred(as_kernel("disk:6", 2))[None], side=11)
    assert kernel.shape == (1, 1) and "auto:21" in doubts


def test_a_disc_far_wider_than_the_search_is_found_by_its_rings(rng):
    true = as_kernel("disk:21", 2)
    image = signal.fftconvolve(CAMERA, true, "valid")[:320, 60:380]
    image += rng.normal(0, 0.004, image.shape)
    with collecting() as doubts:
        kernel, _ = find_kernel(image[None], 31, get_method(None), widens=True)
    assert likeness(kernel, true) > 0.98 and not doubts
    assert "auto:61" in found(image[None], side=31)[1]


@pytest.mark.parametrize("blur", ["motion:21,30", "gaussian:3"])
def test_other_blurs_leave_no_rings(blur):
    image = blurred(as_kernel(blur, 2), np.s_[:320, 60:380])
    assert find_disc(choose_regions(image[None], 61, None)) is None


@pytest.mark.slow
def test_a_long_streak_makes_the_search_widen():
    true = as_kernel("motion:45,20", 2)
    image = blurred(true, np.s_[128:384, 128:384])
    with collecting() as doubts:
        kernel, _ = find_kernel(image[None], 31, get_method(None), widens=True)
    assert likeness(kernel, true) > 0.8 and not doubts


@pytest.mark.parametrize("value", [0.0, 7.0, np.nan])
def test_a_blank_image_has_no_blur(value):
    assert found(np.full((1, 40, 40), value))[0].shape == (1, 1)


@pytest.mark.parametrize(
    ("planes", "cause"),
    [
        (np.ones((1, 99)), "2-D"),
        (np.ones((1, 40, 40, 40)), "2-D"),
        (np.ones((1, 20, 99)), "too small"),
        (np.ones((1, 40, 40), complex), "complex"),
    ],
)
def test_what_cannot_be_searched_is_refused(planes, cause):
    with pytest.raises(InputError, match=cause):
        found(planes)


def test_a_huge_image_is_read_in_part_and_its_edges_are_chosen():
    class Huge:
        shape, read = (1, 10**6, 10**6), 0

        def __getitem__(self, window):
            _, rows, columns = window
            height, width = rows.stop - rows.start, columns.stop - columns.start
            self.read += height * width
            if rows.start == 0 and columns.start > 500_000:
                return CAMERA[None, :height, :width]
            return np.broadcast_to(np.arange(width) // 16 % 2, (1, height, width))

    regions = choose_regions(planes := Huge(), 31, saturation=9)
    assert planes.read < 3e6
    for values in regions.values:
        assert np.corrcoef(values.ravel(), CAMERA[:256, :256].ravel())[0, 1] > 0.99


def test_the_kernel_step_is_non_negative_least_squares(rng):
    # Zero near the frame, so that every slope that counts was measured.
    scene = np.pad(rng.random((12, 12)), 6).astype(np.float32)
    image = ndimage.convolve(scene, rng.standard_normal((3, 3)))[None]
    everywhere = np.ones(image.shape, bool)
    canvas = Canvas(Regions(image, everywhere, ~everywhere), 3)
    padded = np.pad(scene, [(0, n - 24) for n in canvas.grid])[None]
    system = kernel_system(canvas, padded, np.full((3, 3), 1 / 9))
    result = run(system, get_method(None), tol=1e-6, max_iter=500)

    def slopes(plane):
        return np.concatenate([np.diff(plane, axis=axis).ravel() for axis in (0, 1)])

    columns = [slopes(ndimage.convolve(scene, unit)) for unit in np.eye(9).reshape(9, 3, 3)]
    expected = optimize.nnls(np.transpose(columns), slopes(image[0]))[0]
    assert 0 < np.count_nonzero(expected) < 9
    np.testing.assert_allclose(kernel_at(result.x, 3).ravel(), expected, atol=0.01)


@pytest.mark.slow
def test_the_chosen_method_solves_the_kernel_step():
    calls, method = [], get_method("cgd_xz")

    def rule(step, **parameters):
        calls.append(step.x.size)
        return method.direction(step, **parameters)

    planes = blurred(hook())[None]
    kernel, doubts = found(planes, method=replace(method, direction=rule))
    assert calls and not doubts
    assert likeness(kernel, found(planes)[0]) > 0.98
