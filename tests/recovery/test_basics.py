"""The small tools that all of recovery/ shares, against NumPy and SciPy."""

import numpy as np
import pytest
from scipy import fft, stats

from csrecover.recovery.conjugate_gradients import conjugate_gradients
from csrecover.recovery.dct import dct_matrix
from csrecover.recovery.robust import robust_deviation
from csrecover.recovery.units import Units


def test_conjugate_gradients_solve_a_hermitian_system(rng):
    A, b = rng.standard_normal((30, 10, 2)) @ [1, 1j], rng.standard_normal(10) + 0j
    H = A.conj().T @ A
    found = conjugate_gradients(H.dot, b, max_steps=50, rtol=1e-12)
    assert found.converged
    np.testing.assert_allclose(found.x, np.linalg.solve(H, b))
    assert not conjugate_gradients(H.dot, b, max_steps=2, rtol=1e-12).converged
    exact = np.linalg.inv(H).dot
    assert conjugate_gradients(H.dot, b, max_steps=9, rtol=1e-9, precondition=exact).steps == 1


def test_the_dct_matrix_is_scipys_transform(rng):
    patch = rng.random((3, 5))
    expected = fft.dctn(patch, norm="ortho").ravel()
    np.testing.assert_allclose(dct_matrix(3, 5) @ patch.ravel(), expected)


def test_the_robust_deviation_is_that_of_normal_values(rng):
    values = rng.normal(4, 3, (20000, 2))
    expected = stats.median_abs_deviation(values, scale="normal")
    np.testing.assert_allclose(robust_deviation(values, 0, centred=True), expected, rtol=1e-4)
    assert robust_deviation((values - 4) @ [1, 1j]) == pytest.approx(3 * 2**0.5, rel=0.02)


@pytest.mark.parametrize("size", [1e-200, 1, 1e200])
def test_units_convert_noise_as_they_convert_values(size, rng):
    values = size * (rng.standard_normal((20000, 2)) @ [1, 1j])
    units = Units.of(values)
    inner = units.inward(values)
    assert inner.dtype == np.complex64
    assert units.noise(float(inner.real.std())) / size == pytest.approx(2**0.5, rel=0.02)
    assert units.sigma(units.noise(0.3)) == pytest.approx(0.3)
    np.testing.assert_allclose(units.outward(inner) / size, values / size, atol=1e-5)
