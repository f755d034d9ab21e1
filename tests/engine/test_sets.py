import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from csrecover import Ball, Box, CappedSum, InputError

quick = settings(max_examples=60, deadline=None, derandomize=True, database=None)


@st.composite
def cases(draw):
    """A set, a membership test written without it, and two points."""
    shape = draw(st.sampled_from([(1,), (2,), (7,), (2, 3)]))
    vectors = arrays(float, shape, elements=st.floats(-100, 100))
    anchor, size = draw(vectors), draw(st.floats(0, 50))
    project, holds = draw(
        st.sampled_from(
            [
                (
                    Box(anchor, anchor + size),
                    lambda x: np.all((anchor <= x) & (x <= anchor + size)),
                ),
                (Box(None, anchor), lambda x: np.all(x <= anchor)),
                (Ball(anchor, size), lambda x: np.linalg.norm(x - anchor) <= size + 1e-9),
                (
                    CappedSum(anchor, anchor.sum() + size),
                    lambda x: np.all(x >= anchor) and (x - anchor).sum() <= size + 1e-9,
                ),
            ]
        )
    )
    return project, holds, draw(vectors), draw(vectors)


@settings(quick, max_examples=200)
@given(cases())
def test_a_projection_is_the_nearest_member(case):
    project, holds, x, other = case
    original, nearest, member = x.copy(), project(x), project(other)
    assert holds(nearest) and nearest.shape == x.shape
    assert np.vdot(x - nearest, member - nearest) <= 1e-8
    np.testing.assert_allclose(project(nearest), nearest, atol=1e-9)
    np.testing.assert_array_equal(x, original)


@quick
@given(arrays(float, st.integers(1, 30), elements=st.floats(-10, 10)), st.floats(0, 20))
def test_capped_sum_agrees_with_bisection(x, room):
    total, low, high = room - x.size, 0.0, 11.0
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if np.maximum(x - middle, -1).sum() > total else (low, middle)
    np.testing.assert_allclose(CappedSum(-1, total)(x), np.maximum(x - high, -1), atol=1e-10)


@pytest.mark.parametrize(
    ("project", "x", "expected"),
    [
        (Box(0, None), [-1, 2], [0, 2]),
        (Box([0, 1], 1.5), [2, 0], [1.5, 1]),
        (CappedSum(0, 3), [3, 2, -1, 0.5], [2, 1, 0, 0]),
        (CappedSum(1, 3), [9, 9, 9], [1, 1, 1]),
        (Ball([1, 1], 5), [7, 9], [4, 5]),
        (Ball(0, 1), [3 + 4j], [0.6 + 0.8j]),
        (Ball(2, 0), [5, 2], [2, 2]),
    ],
)
def test_projections_worked_by_hand(project, x, expected):
    np.testing.assert_allclose(project(x), expected)


@pytest.mark.parametrize("project", [Box(0, 1), CappedSum(0, 1), Ball(0, 1)])
def test_single_precision_stays_single(project):
    assert project(np.full(3, 2, np.float32)).dtype == np.float32


@pytest.mark.parametrize(
    ("use", "words"),
    [
        (lambda: Box(1, 0), "empty"),
        (lambda: Box([0, 2], [1, 1]), "empty"),
        (lambda: Box(np.inf), "empty"),
        (lambda: Ball(0, -1), "empty"),
        (lambda: CappedSum(1, 2)(np.ones(3)), "empty"),
        (lambda: Box(np.nan), "real numbers"),
        (lambda: Box([0, 0], [1, 1, 1]), "shapes"),
        (lambda: Box([0, 0])(np.ones(3)), "shape"),
        (lambda: Ball([0, 0], 1)(np.ones(3)), "shape"),
        (lambda: CappedSum(None, 1), "finite"),
        (lambda: Box(0)(np.ones(3, complex)), "complex"),
    ],
)
def test_a_bad_set_is_refused(use, words):
    with pytest.raises(InputError, match=words):
        use()


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("lower", [0, [0, 0, 0]])
def test_capped_sum_keeps_its_precision_far_from_the_set(dtype, lower):
    x = np.array([2.3, 1, 4], dtype) / np.finfo(dtype).eps * 100
    np.testing.assert_array_equal(CappedSum(lower, 1)(x), [0, 0, 1])


def test_a_ball_is_reached_from_a_point_whose_square_overflows():
    np.testing.assert_allclose(Ball(0, 5)(np.array([3e200, 4e200])), [3, 4])
