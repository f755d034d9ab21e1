"""The parts of the check, against SciPy's tests and against pure noise."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal, stats

from csrecover.recovery.check import ambiguity, comparison, figures, folds, residual
from csrecover.recovery.check.figures import Agreement

SEEDED = settings(max_examples=30, derandomize=True, deadline=None)


@SEEDED
@given(st.integers(0, 1000), st.integers(2, 60))
def test_the_comparison_is_a_paired_t_test(seed, count):
    rng = np.random.default_rng(seed)
    first, second = rng.random(count), rng.random(count) + 0.1
    chance = stats.ttest_rel(first, second, alternative="less").pvalue
    assert comparison.is_better(first, second) == (chance < comparison.SIGNIFICANCE)


def test_the_preferred_candidate_stands_unless_it_is_beaten(rng):
    errors = rng.random(100)
    assert comparison.choose({"usual": errors, "lucky": 0.99 * errors[::-1]}) == "usual"
    assert comparison.choose({"usual": errors, "plain": errors / 2}) == "plain"


@SEEDED
@given(st.integers(0, 1000), st.integers(1, 300))
def test_scattered_folds_part_the_data(seed, count):
    eligible = np.random.default_rng(seed).random(count) < 0.7
    assert np.array_equal(sum(folds.scattered(eligible, turn) for turn in range(10)), eligible)


def test_held_gaps_are_as_long_as_the_real_ones():
    known = (np.arange(4000) % 500 >= 20)[None]
    held = folds.like_gaps(known)
    assert not (held & ~known).any()
    assert np.median(folds.errors_by_gap(np.ones(held.shape), held)) == 20


@pytest.mark.parametrize("unit", [[1, 0], [0.5**0.5, 0.5**0.5 * 1j]])
def test_noise_passes_and_signal_does_not(unit, rng):
    draws = rng.standard_normal((300, 500, 2)) @ unit
    draws[:, ::7] = np.nan
    for test in residual.is_too_large, residual.is_correlated, residual.isolated_events:
        assert sum(np.any(test(one)) for one in draws) <= 2
    assert residual.is_too_large(1.2 * draws[0])
    assert not residual.is_too_large(1.2 * draws[0], tolerance=1.2)
    assert residual.is_correlated(signal.lfilter([1, 0.5], 1, np.nan_to_num(draws[0])))
    assert np.flatnonzero(residual.isolated_events(draws[0] + 8 * np.eye(500)[9])).tolist() == [9]


def test_only_regular_masks_alias(rng):
    t = np.arange(1000)
    assert ambiguity.aliasing(t % 2 == 0) == pytest.approx(1)
    assert ambiguity.aliasing(t % 3 == 0) > 0.9
    assert ambiguity.aliasing(np.indices((40, 40))[0] % 2 == 0) == pytest.approx(1)
    assert ambiguity.aliasing(rng.random(1000) < 0.5) < 0.15
    assert ambiguity.aliasing(abs(t - 400) > 150) < 0.05


def test_the_figures_have_their_stated_meaning(rng):
    held = 5 + rng.standard_normal(1000)
    assert figures.predicted(held, held - held.mean()) == pytest.approx(0)
    assert figures.predicted(held, 0.1 * (held - held.mean())) == pytest.approx(20)
    assert figures.misfit(np.full(4, 3.0), 2.0) == 1.5
    assert math.isnan(figures.misfit(np.ones(4), 0.0))
    joined = Agreement.joined([Agreement(1, 10), Agreement(7, 10), Agreement()])
    assert (joined.misfit, joined.predicted) == pytest.approx((5, 10))
