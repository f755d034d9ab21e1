"""The compiled loops against the same formulas written plainly, and the systems' monotonicity."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

import csrecover
from csrecover.recovery.compiled.matching import match_patches
from csrecover.recovery.compiled.stacks import design_filters
from csrecover.recovery.data.base import Gaussian
from csrecover.recovery.dictionaries.cosine import CosinePatches
from csrecover.recovery.dictionaries.stacks import PatchStacks
from csrecover.recovery.noise import Level, Noise
from csrecover.recovery.operators.blur import Blur
from csrecover.recovery.operators.sampling import Sampling
from csrecover.recovery.priors.registry import csrecover_priors
from csrecover.recovery.reconstruct import stages_for
from csrecover.recovery.schedule import USUAL
from csrecover.recovery.stages import DenoisingStage
from csrecover.recovery.threads import limit_threads

PRIORS = csrecover_priors()


def plain_cosine_shrink(value, pilot, level, patch, scale, floor):
    axes = tuple(range(-value.ndim, 0))

    def transform(image):
        padded = np.pad(image, [(side - 1, side - 1) for side in patch], "symmetric")
        return fft.dctn(sliding_window_view(padded, patch), axes=axes, norm="ortho")

    size, mean = np.abs(transform(pilot)) / level, (..., *(0,) * value.ndim)
    threshold = scale * level / (size**1.5 + floor)
    kept = np.clip(size**2.5 / scale - 0.5, 0, 1)
    threshold[mean], kept[mean] = 0, 1
    coefficients = transform(value)
    shrunk = fft.idctn(
        coefficients - np.clip(coefficients, -threshold, threshold), axes=axes, norm="ortho"
    )
    weight, sums, cover = 1 / kept.sum(axes), 0, 0
    for pixel in np.ndindex(patch):
        corners = tuple(
            slice(p - 1 - at, p - 1 - at + n)
            for p, at, n in zip(patch, pixel, value.shape, strict=True)
        )
        share = weight[corners] * np.prod(
            [np.kaiser(p, 2)[at] for p, at in zip(patch, pixel, strict=True)]
        )
        sums, cover = sums + share * shrunk[corners + pixel], cover + share
    return sums / cover


@pytest.mark.parametrize(
    ("shape", "patch"),
    [((5000,), (32,)), ((3, 2), (8, 8)), ((131, 330), (8, 8)), ((35, 34, 9), (4, 4, 4))],
)
def test_cosine_kernel_matches_the_formula_across_blocks(shape, patch, rng):
    value, pilot = rng.standard_normal((2, 1, *shape)).astype(np.float32)
    dictionary = CosinePatches(0.9, 0.1, from_neighbours=0, from_patch=0)
    result = dictionary.shrinkage(pilot, Level(0.7), reused=False)(value)
    expected = plain_cosine_shrink(value[0], pilot[0], 0.7, patch, 0.9, 0.1)
    np.testing.assert_allclose(result[0], expected, atol=2e-4)


def test_matching_finds_the_nearest_patches(rng):
    image = rng.standard_normal((30, 35)).astype(np.float32)
    guide = np.pad(image, [(0, 0), (0, 32)])
    rows, columns = np.array([0, 11, 24]), np.array([0, 13, 29])
    stacks = match_patches(guide, rows, columns, 6, 16, 0.0)
    patches = sliding_window_view(image, (6, 6))
    for stack, (y, x) in zip(stacks, [(y, x) for y in rows for x in columns], strict=True):
        distances = ((patches - patches[y, x]) ** 2).sum((2, 3))
        found = distances[np.unravel_index(stack, guide.shape)]
        assert found[0] == 0
        np.testing.assert_allclose(np.sort(found), np.sort(distances, None)[:32], rtol=2e-4)


@pytest.mark.parametrize("steep", [False, True])
def test_stack_filter_shrinks_singular_values(steep, rng):
    pilot = rng.standard_normal((20, 20)).astype(np.float32)
    corners = rng.permutation(14 * 14)[:32]
    rows, columns = corners // 14, corners % 14
    stack = (rows * 20 + columns).astype(np.int32)[None]
    filters, _ = design_filters(pilot, stack, 7, np.array([40], np.float32), steep)
    patches = sliding_window_view(pilot, (7, 7))[rows, columns].reshape(32, -1)
    axes, singular, _ = np.linalg.svd(patches - patches.mean(0))
    gain = singular**2 / (singular**2 + 40)
    gain = 3 * gain**2 - 2 * gain**3 if steep else gain
    np.testing.assert_allclose(filters[0], axes * gain @ axes.T + 1 / 32, atol=1e-4)


def test_stored_and_streamed_filters_agree_on_any_number_of_threads(grey):
    planes, dictionary = grey[None].astype(np.float32), PatchStacks(6, 4)
    with limit_threads(1):
        streamed = dictionary.shrinkage(planes, Level(0.1), reused=False)(planes)
    with limit_threads(3):
        stored = dictionary.shrinkage(planes, Level(0.1), reused=True)(planes)
    np.testing.assert_array_equal(streamed, stored)


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize("blurred", [False, True])
def test_systems_are_monotone(prior, blurred, grey, rng):
    clean = grey[None, 20:52, 20:52].astype(np.float32)
    operator = Sampling(clean.shape, rng.random(clean.shape) < 0.6)
    if blurred:
        operator = Blur(np.ones((3, 4)) / 12, operator)
    x = operator.guess(clean)
    term = Gaussian(operator, operator.forward(x), Noise(0.02), lower=0.2)
    stages = stages_for(term, PRIORS[prior], USUAL)
    fitting = [stage for stage in stages if not isinstance(stage, DenoisingStage)]
    for stage in (fitting[0], fitting[-1]):
        system = stage.step(term, x, csrecover.get_method("cgd_xz")).system
        start = system.start()
        for size in (0.01, 0.3):
            # Differences that F has shrunk are the ones nearest to breaking monotonicity.
            step = rng.standard_normal(start.size).astype(np.float32)
            for _ in range(12):
                step *= size / step.std()
                change = system.evaluate(start + step) - system.evaluate(start)
                assert change @ step >= -1e-3 * (step @ step)
                step = step - change / 2
