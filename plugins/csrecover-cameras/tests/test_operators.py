"""Each operator against a plain statement of what the camera does."""

import csrecover_cameras as cameras
import numpy as np
import pytest
from scipy import linalg, signal

rng = np.random.default_rng(0)


def matrix_of(A):
    return np.stack([(A @ unit).ravel() for unit in np.eye(np.prod(A.shape))], 1)


OPERATORS = {
    "on-off": cameras.hadamard_operator(8, 20),
    "signed": cameras.hadamard_operator(8, 20, signed=True),
    "without the first": cameras.hadamard_operator(4, 3, np.array([5, 9, 2])),
    "repeats": cameras.hadamard_operator(4, 3, np.array([5, 5, 0])),
    "stack": cameras.pattern_operator(rng.integers(0, 2, (9, 4, 5), np.uint8), 2.0, -1.0),
    "masks": cameras.mask_operator(rng.random((3, 4, 5))),
    "prism": cameras.mask_operator(rng.random((3, 4, 5)), shift=-2),
    "colour masks": cameras.mask_operator(rng.random((2, 4, 5)), colours=3),
    "psf": cameras.psf_operator(rng.random((6, 7)), margin=0.3),
    "colour psf": cameras.psf_operator(rng.random((3, 4)), (5, 6, 3)),
}


@pytest.mark.parametrize("name", OPERATORS)
def test_the_adjoint_is_the_transpose(name):
    A = OPERATORS[name]
    np.testing.assert_allclose(matrix_of(A.H), matrix_of(A).T, atol=1e-9)


@pytest.mark.parametrize("name", ["on-off", "signed", "without the first", "prism", "colour masks"])
def test_the_fast_solve_is_exact(name):
    A = OPERATORS[name]
    y, M = rng.standard_normal(A.H.shape), matrix_of(A)
    expected = np.linalg.solve(M @ M.T + 0.3 * np.eye(len(M)), y.ravel())
    np.testing.assert_allclose(A.solve(y, 0.3).ravel(), expected, atol=1e-9)


def test_the_natural_order_is_sylvesters_matrix():
    A = cameras.hadamard_operator(32, 1024, "natural", signed=True)
    x = rng.standard_normal((32, 32))
    np.testing.assert_allclose(A @ x, linalg.hadamard(1024) @ x.ravel(), atol=1e-9)


@pytest.mark.parametrize("order", ["sequency", "cake-cutting", "walsh", "natural"])
def test_the_transform_measures_the_patterns_that_are_shown(order):
    patterns = cameras.hadamard_patterns(8, 40, order).reshape(40, 64)
    np.testing.assert_allclose(matrix_of(cameras.hadamard_operator(8, 40, order)), patterns)


def test_each_order_sorts_by_what_it_is_named_after():
    def changes(order):
        patterns = cameras.hadamard_patterns(8, 64, order)
        lines = patterns[:, :, 0], patterns[:, 0], patterns.reshape(64, 64)
        return [np.count_nonzero(np.diff(line), axis=1) for line in lines]

    assert changes("walsh")[2].tolist() == list(range(64))
    down, across, _ = changes("sequency")
    assert (np.diff(down + across) >= 0).all()
    down, across, _ = changes("cake-cutting")
    assert (np.diff((down + 1) * (across + 1)) >= 0).all()


def test_a_prism_moves_each_band_along():
    masks, x = rng.random((2, 3, 4, 5))
    expected = sum(np.pad(masks[k] * x[k], [(0, 0), (2 * k, 4 - 2 * k)]) for k in range(3))
    np.testing.assert_allclose(cameras.mask_operator(masks, 2) @ x, expected)


@pytest.mark.parametrize(("spread", "margin"), [((10, 12), 0), ((7, 5), 0), ((21, 30), 0.5)])
def test_a_sensor_crops_the_convolution(spread, margin):
    psf = rng.random(spread)
    A = cameras.psf_operator(psf, (10, 12), margin)
    x = rng.random(A.shape)
    top, left = spread[0] // 2 + round(10 * margin), spread[1] // 2 + round(12 * margin)
    expected = signal.convolve2d(x, psf)[top : top + 10, left : left + 12]
    np.testing.assert_allclose(A @ x, expected)
