import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from csrecover.recovery.layout import ImageLayout
from csrecover.recovery.linear import as_linear
from csrecover.recovery.operators.blur import Blur
from csrecover.recovery.operators.fit import Fit
from csrecover.recovery.operators.fourier import Fourier
from csrecover.recovery.operators.measured import Measured
from csrecover.recovery.operators.sampling import Sampling
from csrecover.recovery.wavelets import WaveletBasis

quick = settings(max_examples=60, deadline=None, derandomize=True)


def normal(rng, shape, is_complex=False):
    values = rng.standard_normal(shape) + (1j * rng.standard_normal(shape) if is_complex else 0)
    return values.astype(np.complex64 if is_complex else np.float32)


@st.composite
def operators(draw, longest=7):
    sides = tuple(draw(st.lists(st.integers(1, longest), min_size=1, max_size=3)))
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    kind, is_complex = draw(st.sampled_from(["pixels", "kspace", "matrix"])), draw(st.booleans())
    if kind == "matrix":
        matrix = normal(rng, (draw(st.integers(1, 12)), int(np.prod(sides))), is_complex)
        layout = ImageLayout(sides, "ZYX"[-len(sides) :])
        return Measured.of(as_linear(matrix), layout, is_complex), is_complex, rng
    shape, is_complex = (1, *sides), is_complex or kind == "kspace"
    known = rng.random(shape) < 0.7 if kind == "pixels" and draw(st.booleans()) else None
    operator = Sampling(shape, known, draw(st.integers(1, 2)))
    if draw(st.booleans()):
        kernel = rng.random([draw(st.integers(1, 4)) for _ in sides])
        operator = Blur(kernel / kernel.sum(), operator, is_complex)
    if kind == "kspace":
        operator = Fourier(rng.random(shape) < 0.6, operator)
    return operator, is_complex, rng


@quick
@given(operators())
def test_adjoint_gram_and_norm(case):
    operator, is_complex, rng = case
    x = normal(rng, operator.shape, is_complex)
    image = operator.forward(x)
    y = normal(rng, image.shape, is_complex)
    back = operator.adjoint(y)
    assert np.vdot(image, y) == pytest.approx(np.vdot(x, back), abs=1e-4 * float(np.linalg.norm(x)))
    np.testing.assert_allclose(operator.gram(y), operator.forward(back), atol=1e-4)
    assert np.linalg.norm(image) <= 1.001 * operator.norm * np.linalg.norm(x)


@quick
@given(operators(longest=3), st.sampled_from([0.01, 1.0]))
def test_fit_solves_the_normal_equations(case, mu):
    operator, is_complex, rng = case
    x = normal(rng, operator.shape, is_complex)
    data = operator.forward(normal(rng, operator.shape, is_complex))
    basis = np.eye(x.size, dtype=x.dtype).reshape(-1, *x.shape)
    matrix = np.array([operator.forward(unit).ravel() for unit in basis]).T.astype(complex)
    normal_matrix = matrix.conj().T @ matrix + mu * np.eye(x.size)
    expected = np.linalg.solve(normal_matrix, matrix.conj().T @ data.ravel() + mu * x.ravel())
    np.testing.assert_allclose(Fit(operator, data)(x, mu, 1e-6).ravel(), expected, atol=2e-3)


@pytest.mark.parametrize("kernel_shape", [(3, 5), (4, 4), (2, 7)])
def test_blur_is_true_convolution_centred_at_half_its_size(kernel_shape, rng):
    kernel = rng.random(kernel_shape)
    blur = Blur(kernel, Sampling((1, 15, 16)))
    x = normal(rng, blur.shape)
    np.testing.assert_allclose(
        blur.forward(x)[0], signal.convolve2d(x[0], kernel, "valid"), atol=1e-4
    )
    point = np.zeros(blur.shape, np.float32)
    blur.crop(point)[0, 7, 8] = 1
    centre = kernel[kernel_shape[0] // 2, kernel_shape[1] // 2]
    assert blur.forward(point)[0, 7, 8] == pytest.approx(centre, abs=1e-5)


@quick
@given(st.lists(st.integers(1, 40), min_size=1, max_size=3))
def test_wavelet_basis_is_a_tight_frame(sides):
    rng = np.random.default_rng(0)
    basis, x = WaveletBasis(tuple(sides)), rng.standard_normal(sides)
    coefficients = rng.standard_normal(basis.size)
    np.testing.assert_allclose(basis.synthesise(basis.analyse(x)), x, atol=1e-9)
    assert basis.analyse(x) @ coefficients == pytest.approx(
        np.vdot(x, basis.synthesise(coefficients))
    )


def test_a_shared_margin_never_shows_the_frame_its_opposite_border(rng):
    kernel = 1 / (0.3 + ((np.indices((15, 21)) - np.array([7, 10])[:, None, None]) ** 2).sum(0))
    blur = Blur(kernel, Sampling((1, 12, 14)))
    assert blur.shape[1] < 12 + 14 and blur.shape[2] < 14 + 20
    x = np.zeros(blur.shape, np.float32)
    blur.crop(x)[:] = normal(rng, (1, 12, 14))
    expected = signal.convolve(blur.crop(x)[0], kernel, "same")
    np.testing.assert_allclose(blur.forward(x)[0], expected, atol=1e-4)
    np.testing.assert_allclose(blur.forward(np.ones_like(x)), kernel.sum(), rtol=1e-5)
    y = normal(rng, (1, 12, 14))
    np.testing.assert_allclose(blur.gram(y), blur.forward(blur.adjoint(y)), atol=1e-3)


def test_a_fit_follows_a_change_of_its_arguments(rng):
    blur = Blur(np.ones((3, 3)) / 9, Sampling((1, 8, 8)))
    x, data = normal(rng, blur.shape), normal(rng, (1, 8, 8))
    fit = Fit(blur, data)
    for mu, change in (0.1, 0), (0.1, 0), (0.1, 1), (1.0, 0):
        x[0, 4, 4] += change
        np.testing.assert_allclose(fit(x, mu, 1e-6), Fit(blur, data)(x, mu, 1e-6), atol=1e-4)
