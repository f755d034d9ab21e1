"""On cameras drawn at random, the answer beats the plain one or comes with a warning."""

import os
import warnings

import csrecover_cameras as cameras
import numpy as np
import pytest
from scipy import ndimage
from scipy.sparse.linalg import LinearOperator, lsqr

import csrecover

SIDE = 32
# For a longer search, set CAMERA_DRAWS.
DRAWS = int(os.environ.get("CAMERA_DRAWS", 3))


def scene(rng):
    """Smooth shading, flat patches or a few points, from 0 to 1."""
    field = ndimage.gaussian_filter(rng.standard_normal((SIDE, SIDE)), rng.uniform(1.5, 4))
    kinds = field - field.min(), np.digitize(field / field.std(), [-1, 0, 1]), field == field.max()
    image = kinds[rng.integers(2)] / 1.0 + rng.integers(2) * kinds[2]
    return image / image.max()


def single_pixel(rng):
    count, order = int(rng.uniform(0.1, 0.6) * SIDE**2), rng.choice(["sequency", "cake-cutting"])
    truth = scene(rng)
    if rng.integers(2):
        patterns = rng.random((count, SIDE, SIDE)) < 0.5
        return truth, np.tensordot(patterns, truth), lambda b: cameras.single_pixel(b, patterns)
    clean = np.tensordot(cameras.hadamard_patterns(SIDE, count, str(order)), truth)
    return truth, clean, lambda b: cameras.single_pixel(b, "hadamard", SIDE, str(order))


def snapshot(rng):
    planes, image = rng.integers(2, 9), scene(rng)
    if rng.integers(2):
        truth = np.stack([np.roll(image, step, 0) for step in range(planes)])
        masks = rng.random(truth.shape) < rng.uniform(0.3, 0.7)
        return truth, (masks * truth).sum(0), lambda b: cameras.snapshot(b, masks)[0]
    truth = np.linspace(*rng.uniform(0.2, 1, 2), planes)[:, None, None] * image
    mask = rng.random(image.shape) < 0.5
    clean = cameras.mask_operator(np.stack([mask] * planes), 1) @ truth
    return truth, clean, lambda b: cameras.snapshot(b, mask, shift=1)[0]


def lensless(rng):
    truth = np.pad(scene(rng), rng.integers(0, 12))
    psf = np.pad(1.0 * (rng.random((16, 16)) < rng.uniform(0.05, 0.4)), 8)
    clean = cameras.psf_operator(psf / psf.sum(), truth.shape) @ truth
    return truth, clean, lambda b: cameras.lensless(b, psf)


def least_squares(model):
    """The plain answer: thirty steps from zero."""
    A, b = model.operator, model.b
    flat = LinearOperator(
        (b.size, np.prod(model.shape)), lambda x: (A @ x).ravel(), lambda y: (A.H @ y).ravel()
    )
    return lsqr(flat, b.ravel(), iter_lim=30)[0].reshape(model.shape)


@pytest.mark.parametrize("seed", range(DRAWS))
@pytest.mark.parametrize("camera", [single_pixel, snapshot, lensless])
def test_no_worse_than_least_squares_or_warned(camera, seed, record_property):
    rng = np.random.default_rng(seed)
    truth, clean, model_of = camera(rng)
    units, noise = 10 ** rng.uniform(-3, 4), 10 ** rng.uniform(-3, -1) * clean[1:].std()
    model = model_of(units * rng.normal(clean, noise))
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always", csrecover.QualityWarning)
        found = model.recover().image
    ours, plain = (np.linalg.norm(x / units - truth) for x in (found, least_squares(model)))
    record_property("outcome", f"{20 * np.log10(plain / ours):.1f} dB, {len(warned)} warnings")
    assert warned or ours <= plain


@pytest.mark.parametrize("side", [128, 256])
def test_a_large_photograph_beats_the_inverse_transform(side):
    """Its first Hadamard readings are far larger than the rest, and must not pass for faults."""
    model = cameras.simulate("single-pixel", side=side).model()
    answers = model.recover().image, least_squares(model)
    ours, plain = (np.linalg.norm(x - model.truth) for x in answers)
    assert ours < plain
