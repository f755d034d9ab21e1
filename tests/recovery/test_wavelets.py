import numpy as np
import pywt
from hypothesis import given, settings
from hypothesis import strategies as st

from csrecover.recovery.wavelets import WaveletBasis


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    st.lists(st.integers(14, 130), min_size=1, max_size=2),
    st.sampled_from([(), (1,), (3,), (15,)]),
    st.booleans(),
    st.sampled_from([np.float32, np.float64, np.complex64]),
)
def test_the_coefficients_are_those_of_pywavelets(sides, extra, leads, dtype):
    shape = (*extra, *sides) if leads else (*sides, *extra)
    parts = np.random.default_rng(0).standard_normal((2, *shape))
    x = (parts[0] + 1j * parts[1] if dtype is np.complex64 else parts[0]).astype(dtype)
    axes = [axis for axis, side in enumerate(shape) if side >= 14]
    levels = min(4, *(pywt.dwt_max_level(shape[axis], "sym4") for axis in axes))
    padded = np.pad(x, [(0, -side % 2**levels * (side >= 14)) for side in shape])
    bands = pywt.wavedecn(padded, "sym4", "periodization", levels, axes)
    expected, places, _ = pywt.ravel_coeffs(bands, axes)
    basis = WaveletBasis(shape)
    found = basis.analyse(x)
    assert found.dtype == dtype and basis.size == expected.size
    assert basis.details == [band for level in places[1:] for band in level.values()]
    np.testing.assert_allclose(found, expected, atol=1e-10 if dtype is np.float64 else 1e-5)
    np.testing.assert_allclose(basis.synthesise(found), x, atol=1e-5)


def test_an_array_too_small_for_a_wavelet_is_its_own_coefficients():
    x, basis = np.arange(6.0).reshape(2, 3), WaveletBasis((2, 3))
    np.testing.assert_array_equal(basis.analyse(x), x.ravel())
    np.testing.assert_array_equal(basis.synthesise(x.ravel()), x)
    assert basis.details == []
