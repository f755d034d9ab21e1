import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from csrecover.recovery.compiled.tracking import track_patches
from csrecover.recovery.compiled.widths import WIDTH
from csrecover.recovery.dictionaries.low_rank import LowRankBlocks
from csrecover.recovery.dictionaries.tracked import TrackedStacks
from csrecover.recovery.noise import Level
from csrecover.recovery.runs import split_into_runs

SHAPES = [(1, 5, 19, 22), (2, 3, 16, 24), (3, 23, 17, 16), (2, 4, 6, 9, 7)]
seeded = settings(max_examples=4, derandomize=True, deadline=None)


def random(rng, shape):
    return rng.normal(size=shape).astype(np.float32)


@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize("grids", [1, 4])
@seeded
@given(seed=st.integers(0, 2**32), turn=st.integers(0, 20))
def test_blocks_return_their_input_when_there_is_no_noise(shape, grids, seed, turn):
    pilot, planes = random(np.random.default_rng(seed), (2, *shape))
    shrink = LowRankBlocks(grids, 0.3, turn).shrinkage(
        pilot, Level(1e-5, is_complex=shape[0] == 2), False
    )
    assert np.allclose(shrink(planes), planes, atol=1e-3)


@pytest.mark.parametrize("planes", [1, 2])
@seeded
@given(seed=st.integers(0, 2**32))
def test_one_grid_of_whole_blocks_is_a_proximal_map(planes, seed):
    pilot, x, y = random(np.random.default_rng(seed), (3, planes, 6, 16, 24))
    shrink = LowRankBlocks().shrinkage(pilot, Level(1.0, is_complex=planes == 2), True)
    assert np.vdot(shrink(x), y) == pytest.approx(np.vdot(x, shrink(y)), abs=0.01)
    assert 0 < np.vdot(shrink(x), shrink(x)) <= np.vdot(shrink(x), x)


def test_blocks_keep_one_component_of_frames_that_differ_by_a_phase():
    rng = np.random.default_rng(0)
    frames = np.multiply.outer(np.exp(1j * rng.uniform(0, 6, 16)), 9 * random(rng, (16, 16)))
    clean = np.stack([frames.real, frames.imag]).astype(np.float32)
    noise = random(rng, clean.shape)
    left = (
        LowRankBlocks().shrinkage(clean, Level(1.0, is_complex=True), False)(clean + noise) - clean
    )
    assert left.var() == pytest.approx(1 / 16, rel=0.25)


def test_the_search_follows_a_patch_beyond_its_window():
    scene = ndimage.gaussian_filter(random(np.random.default_rng(0), (60, 60)), 1)
    frames = np.stack([np.roll(scene, (2 * t, -3 * t), (0, 1)) for t in range(-4, 5)])
    guide = np.pad(
        frames + 0.01 * random(np.random.default_rng(1), frames.shape), [(0, 0), (0, 0), (0, WIDTH)]
    )
    (stack,) = track_patches(guide, 4, np.array([25]), np.array([27]), 7, 8, 0.0)
    found = set(zip(*np.unravel_index(stack, guide.shape), strict=True))
    assert {(4 + t, 25 + 2 * t, 27 - 3 * t) for t in range(-4, 5)} <= found


@pytest.mark.parametrize("shape", SHAPES[:3], ids=str)
def test_stacks_keep_a_constant_even_where_they_leave_gaps(shape):
    pilot = random(np.random.default_rng(0), shape)
    shrink = TrackedStacks(5, 11).shrinkage(pilot, Level(0.5), True)
    for value in 2, 3:
        assert np.allclose(shrink(np.full(shape, value, np.float32)), value, atol=1e-3)


@settings(max_examples=50, derandomize=True)
@given(length=st.integers(1, 300), longest=st.integers(1, 40), margin=st.integers(0, 6))
def test_runs_keep_each_frame_once_and_stay_short(length, longest, margin):
    frames, runs = np.arange(length), split_into_runs(length, longest, margin)
    assert np.array_equal(np.concatenate([frames[r.whole][r.inside] for r in runs]), frames)
    assert max(len(frames[run.whole]) for run in runs) <= longest + 2 * margin
