"""The discrete cosine transform of small patches, as a matrix."""

from functools import reduce

import numpy as np
from scipy import fft

from csrecover.arrays import Array


def dct_matrix(*sides: int) -> Array:
    """The orthonormal DCT-II of a flattened patch with these sides. Each row is a frequency."""
    return reduce(np.kron, [fft.dct(np.eye(side), axis=0, norm="ortho") for side in sides])
