from itertools import product

import numpy as np
import pytest
from scipy import ndimage, special

from csrecover import restore
from csrecover.doubts import collecting
from csrecover.errors import InputError
from csrecover.imaging.blur.kernels import as_kernel, blind_side, check_named_kernel


def squared_radius(side, dimensions=2):
    return ((np.indices([side] * dimensions) - side // 2) ** 2).sum(0)


def gaussian(side, sigma, dimensions=2):
    return np.exp(-squared_radius(side, dimensions) / (2 * sigma**2))


def half_width(profile, pitch):
    """The full width at half the maximum."""
    falling = profile[len(profile) // 2 :] / profile.max()
    below = int(np.argmax(falling < 0.5))
    return 2 * pitch * np.interp(0.5, falling[[below, below - 1]], [below, below - 1])


def test_a_gaussian_has_a_width_for_each_axis():
    point = np.zeros((17, 9, 1))
    point[8, 4] = 1
    expected = ndimage.gaussian_filter(point, (2, 1, 0), mode="constant")
    np.testing.assert_allclose(as_kernel("gaussian:2,1,0", 3), expected)


def test_a_widefield_kernel_in_focus_is_the_airy_pattern():
    kernel = as_kernel("widefield:1.4,520", 2, (0.04, 0.05))
    rows, columns = np.indices(kernel.shape) - np.array(kernel.shape)[:, None, None] // 2
    v = 2 * np.pi * 1.4 / 0.52 * np.hypot(0.04 * rows, 0.05 * columns) + 1e-9
    np.testing.assert_allclose(kernel / kernel.max(), (2 * special.j1(v) / v) ** 2, atol=1e-3)


@pytest.mark.parametrize(
    ("numbers", "index"),
    [("0.5,520", 1), ("1.2,520", 1.333), ("1.4,520", 1.515), ("0.8,520,1.33", 1.33)],
)
def test_the_axial_width_is_the_known_one(numbers, index):
    aperture = float(numbers.partition(",")[0])
    known = 0.88 * 0.52 / (index - np.sqrt(index**2 - aperture**2))
    for name, share in ("widefield", 1), ("confocal", 0.72):
        kernel = as_kernel(f"{name}:{numbers}", 3, (known / 12, 0.05, 0.05), (99, 3, 3))
        width = half_width(kernel[:, 2, 2], known / 12)
        assert width == pytest.approx(share * known, rel=0.05)


@pytest.mark.parametrize("pitch", [0.2, 1.0])
def test_every_plane_of_a_widefield_kernel_holds_the_same_light(pitch):
    light = as_kernel("widefield:0.75,500", 3, (0.7, pitch, pitch)).sum((1, 2))
    middle = len(light) // 2
    np.testing.assert_allclose(light[middle - 3 : middle + 4], light[middle], rtol=0.03)


def test_the_depth_axis_may_come_last():
    first = as_kernel("confocal:1.4,520", 3, (0.3, 0.1, 0.08), (5, 7, 9))
    last = as_kernel("confocal:1.4,520", 3, (0.1, 0.08, 0.3), (7, 9, 5), depth_axis=2)
    np.testing.assert_allclose(last, np.moveaxis(first, 0, 2))


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        ("widefield:1.4", "wavelength"),
        ("widefield:1.4,0.52", "nanometres"),
        ("confocal:1.4,520,1.33", "refractive index"),
        ("confocal:520,1.4", "nanometres"),
        ("gaussian:1,-1", "positive"),
        ("gaussian:1,1,1,1", "positive"),
        ("box:2.5", "whole"),
        ("auto:big", "auto:45"),
        ("auto:1", "auto:45"),
        ("airy:2", "widefield"),
    ],
)
def test_a_bad_name_is_refused_before_any_image_is_known(text, cure):
    with pytest.raises(InputError, match=cure):
        check_named_kernel(text)


@pytest.mark.parametrize(
    ("text", "spacing", "cure"),
    [
        ("widefield:1.4,520", None, "--spacing"),
        ("widefield:1.4,520", (100, 100), "micrometres"),
        ("gaussian:2,1,1", None, "each axis"),
        ("auto", None, "give a kernel"),
    ],
)
def test_a_name_that_does_not_suit_the_image_is_refused(text, spacing, cure):
    with pytest.raises(InputError, match=cure):
        as_kernel(text, 2, spacing)


def test_only_auto_has_a_side_to_look_for():
    blurs = "auto", "Auto:45", "disk:3", np.ones(3), None
    assert [blind_side(blur) for blur in blurs] == [31, 45, None, None, None]


@pytest.mark.parametrize(
    ("side", "dimensions", "height", "offset", "noise"),
    [
        (25, 2, 2000, 100, 2),
        (11, 2, 2000, 100, 2),
        (31, 2, 300, 1600, 8),
        (25, 2, 2000, 100, 0),
        (25, 2, 2000, -20, 2),
        (15, 3, 3000, 100, 5),
        (41, 1, 2000, 100, 2),
    ],
)
def test_a_camera_offset_is_taken_off_a_bead(side, dimensions, height, offset, noise, rng):
    true = gaussian(side, 1.5, dimensions)
    bead = np.round(height * true + offset + noise * rng.standard_normal(true.shape))
    with collecting() as doubts:
        kernel = as_kernel(bead, dimensions)
    assert "offset" in str(doubts[0])
    kernel = np.pad(kernel, [((side - extent) // 2,) * 2 for extent in kernel.shape])
    assert np.abs(kernel - true / true.sum()).sum() < 0.05 + 5 * noise / height


def test_exact_glare_is_kept_with_a_warning():
    glare = gaussian(15, 1) + 0.01
    with collecting() as doubts:
        np.testing.assert_allclose(as_kernel(glare, 2), glare / glare.sum())
    assert "subtract" in str(doubts[0])


def test_tails_that_are_cut_off_are_no_offset(rng):
    kernels = [np.ones((9, 9)), as_kernel("widefield:1.4,520", 3, (0.2, 0.1, 0.1), (12, 6, 6))]
    for side, width, dimensions in product((5, 8, 9, 15, 25), (0.7, 1, 1.6, 3, 6), (1, 2, 3)):
        kernels.append(gaussian(side, width, dimensions))
        kernels.append(np.round(60000 * kernels[-1]))
        kernels.append(1 / (1 + squared_radius(side, dimensions) / width**2))
    for side, peak, _ in product(range(4, 12), (1, 2, 5), range(8)):
        kernels.append(rng.random((side, side)) + 0.1)
        kernels[-1][side // 2, side // 2] = peak
    for kernel in kernels:
        with collecting() as doubts:
            as_kernel(kernel, kernel.ndim)
        assert not [doubt for doubt in doubts if "offset" in str(doubt)], kernel.shape


def test_a_stack_is_sharpened_though_its_kernel_is_inexact(rng):
    scene = np.zeros((12, 24, 24))
    scene[4, 8, 3:21] = scene[7, 3:21, 15] = 1000
    scene = ndimage.gaussian_filter(scene, 0.6)
    true = as_kernel("widefield:1.1,520", 3, (0.3, 0.1, 0.1), (6, 8, 8))
    stack = ndimage.convolve(scene, true, mode="constant") + rng.normal(0, 0.1, scene.shape)
    with collecting():
        result = restore(stack, "widefield:1.2,520", spacing=(0.3, 0.1, 0.1), nonnegative=True)
    before, after = (np.corrcoef(x.ravel(), scene.ravel())[0, 1] for x in (stack, result.image))
    assert result.success and before < 0.75 and after > 0.9
