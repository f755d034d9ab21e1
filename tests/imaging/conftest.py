import numpy as np
import pytest
from skimage import data, transform


@pytest.fixture(scope="session")
def grey():
    return transform.downscale_local_mean(data.camera()[60:252, 160:352] / 255, 2)


@pytest.fixture(scope="session")
def colour():
    return transform.downscale_local_mean(data.astronaut()[40:232, 130:322] / 255, (2, 2, 1))


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def psnr():
    return lambda estimate, truth: -10 * np.log10(np.mean(np.abs(estimate - truth) ** 2))
