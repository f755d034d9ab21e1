import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from csrecover.mri.calibration.maps import orthonormal
from csrecover.mri.encoding.sense import Sense
from csrecover.mri.encoding.trajectory import Nufft, Trajectory, density_weights
from csrecover.mri.encoding.transform import Grid, sampled_in

SHAPES = [(17, 21), (16, 20), (18, 22), (17, 18), (5, 6, 8)]


def random(rng, *shape):
    return (rng.normal(size=(*shape, 2)) @ [1, 1j]).astype(np.complex64)


def lines(rng, shape):
    return Grid(np.broadcast_to(np.arange(shape[-1]) % 3 != 1, shape))


def points(rng, shape):
    return Grid(rng.random(shape) < 0.4)


def scattered(rng, shape):
    return Trajectory(rng.uniform(-0.5, 0.5, (300, len(shape))) ** 3 * 4 * shape, shape)


@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize("make", [lines, points, scattered])
@settings(max_examples=3, derandomize=True, deadline=None)
@given(seed=st.integers(0, 2**32), sets=st.integers(1, 2))
def test_adjoint_and_norm(make, shape, seed, sets):
    rng = np.random.default_rng(seed)
    maps = orthonormal(random(rng, sets, 3, *shape))
    maps[-1, :, :1] = 0
    sense = Sense(make(rng, shape), maps)
    x = random(rng, *sense.shape)
    data = sense.forward(x)
    y = random(rng, *data.shape)
    mismatch = abs(np.vdot(data, y) - np.vdot(x, sense.adjoint(y)))
    assert mismatch < 1e-5 * np.linalg.norm(data) * np.linalg.norm(y)
    for _ in range(15):
        x = sense.adjoint(sense.forward(x / np.linalg.norm(x)))
    assert np.linalg.norm(x) <= sense.norm**2 + 1e-4


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_transforms_follow_the_convention(make_head, shape):
    head = make_head(shape, 2)
    image, kspace = head.maps[0] * head.truth, head.kspace(3, 2, noise=0)
    grid = Grid(sampled_in(kspace))
    assert np.allclose(grid.forward(image), grid.data(kspace[:, grid.sampled])[0], atol=1e-5)
    anywhere = np.random.default_rng(0).uniform(-0.5, 0.5, (200, len(shape))) * shape
    exact = head.samples(anywhere)[0]
    error = np.linalg.norm(Nufft(anywhere, shape).forward(image) - exact)
    assert error < 5e-3 * np.linalg.norm(exact)


def test_density_weights_are_areas(make_head):
    full = np.argwhere(np.ones((12, 15))) - [6.0, 7.0]
    assert np.allclose(density_weights(full, (12, 15)), 1, atol=0.01)
    spokes = make_head((32, 32)).spokes(96).reshape(-1, 2)
    radii = np.linalg.norm(spokes, axis=1)
    inner = (radii > 3) & (radii < 12)
    sectors = radii * np.pi / 96 * 0.5
    assert np.allclose(density_weights(spokes, (32, 32))[inner], sectors[inner], rtol=0.1)


def test_the_centre_is_the_full_block_however_lopsided():
    sampled = np.zeros((40, 40), bool)
    sampled[:, ::3] = sampled[:, 17:27] = True
    sampled[:16] = False
    rows, columns = np.indices(sampled.shape)
    centre = Grid(sampled).centre((rows + 1j * columns)[sampled][None])[0]
    assert (centre[0, 0], centre[-1, -1]) == (16 + 17j, 39 + 27j)
