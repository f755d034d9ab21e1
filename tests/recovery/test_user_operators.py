"""`recover` takes a measurement in the form that its builder has it."""

import pickle

import numpy as np
import pytest
from scipy import fft

from csrecover import InputError, recover
from csrecover.recovery.model import Model
from csrecover.recovery.operators.user import Operator

RNG = np.random.default_rng(0)
MATRIX = RNG.standard_normal((40, 60))
SPIKES = np.where(np.arange(60) % 15 == 3, 2.0, 0.0)


def shaped(matrix, shape=(6, 10), data_shape=(8, 5)):
    return Operator(
        lambda x: (matrix @ x.ravel()).reshape(data_shape),
        lambda y: (matrix.conj().T @ y.ravel()).reshape(shape),
        shape,
    )


class LikeSigpy:
    """The attributes of a `sigpy.linop.Linop` that `recover` relies on."""

    def __init__(self, matrix):
        self.matrix, self.oshape, self.ishape = matrix, [len(matrix), 1], [matrix.shape[1], 1]

    def __call__(self, x):
        assert list(x.shape) == self.ishape
        return self.matrix @ x

    H = property(lambda self: LikeSigpy(self.matrix.T))


def test_operators_multiply_as_their_matrices_do():
    A, after, x = shaped(MATRIX), RNG.standard_normal((7, 40)), RNG.standard_normal((6, 10))
    for both in shaped(after, (8, 5), (7,)) @ A, after @ A:
        np.testing.assert_allclose(both @ x, after @ MATRIX @ x.ravel())
        np.testing.assert_allclose((both.H @ np.ones(7)).ravel(), (after @ MATRIX).sum(0))
    assert A.H.shape == (8, 5) and A.H.H is A


@pytest.mark.parametrize(
    ("A", "data_shape", "shape"),
    [
        (shaped(MATRIX), (8, 5), (6, 10)),
        (shaped(MATRIX), (40,), (6, 10)),
        (MATRIX.reshape(40, 6, 10), (40,), (6, 10)),
        (list(MATRIX.reshape(40, 6, 10)), (4, 10), (6, 10)),
        (LikeSigpy(MATRIX), (40, 1), (60, 1)),
    ],
)
def test_every_form_gives_the_answer_of_the_matrix(A, data_shape, shape):
    b = MATRIX @ SPIKES
    model = Model(A, b.reshape(data_shape), weight=1)
    result = model.recover()
    np.testing.assert_allclose(result.x, recover(MATRIX, b, weight=1).x, atol=1e-4)
    assert result.image.shape == model.shape == shape
    np.testing.assert_allclose(model.operator @ SPIKES.reshape(shape), model.b)


@pytest.mark.parametrize("options", [{"weight": 1}, {"prior": "tv", "noise": 0.1}])
def test_products_are_the_calls_of_the_two_functions(options):
    calls, inner = [], shaped(MATRIX)
    A = Operator(
        lambda x: calls.append(1) or inner.forward(x),
        lambda y: calls.append(1) or inner.adjoint(y),
        inner.shape,
    )
    assert recover(A, MATRIX @ np.ones(60), **options).products == len(calls)


def test_error_bars_give_weighted_least_squares(rng):
    A, bars = rng.standard_normal((80, 5)), np.geomspace(0.01, 3, 80)
    b = A @ np.arange(1, 6) + 7 + bars * rng.standard_normal(80)
    expected = np.linalg.lstsq(np.c_[A, np.ones(80)] / bars[:, None], b / bars)[0]
    result = recover(A, b, noise=bars, intercept=True)
    np.testing.assert_allclose(np.r_[result.x, result.intercept], expected, atol=1e-3)


def test_counts_are_weighted_by_their_means(rng):
    A = rng.random((200, 4)) * np.geomspace(1, 1e4, 200)[:, None]
    counts = rng.poisson(A @ np.arange(1.0, 5))
    x = np.ones(4)
    for _ in range(30):  # Fisher scoring, which ends at the Poisson maximum likelihood.
        x = np.linalg.lstsq(A / np.sqrt(A @ x)[:, None], counts / np.sqrt(A @ x))[0]
    np.testing.assert_allclose(recover(A, counts, noise="photons").x, x, atol=2e-3)


@pytest.mark.parametrize("option", ["real", "nonnegative"])
def test_a_real_x_comes_from_complex_data(option):
    A = fft.fft(np.eye(60))[RNG.permutation(30)[:14]]
    result = recover(A, A @ SPIKES, **{option: True})
    assert result.x.dtype == float
    np.testing.assert_allclose(result.x, SPIKES, atol=1e-3)


def test_a_model_survives_pickling_after_use():
    model = Model(MATRIX, MATRIX @ SPIKES, "spikes", SPIKES, weight=1)
    assert (model.shape, model.axes, model.dtype) == ((60,), None, float)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(model)).recover().x, model.recover().x)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"b": np.ones((5, 8))}, r"shape \(8, 5\) but b has shape \(5, 8\)"),
        ({"axes": "TYX"}, "names 3 axes"),
        ({"axes": "YQ"}, "letters T"),
        ({"axes": "YY"}, "each once"),
        ({"axes": np.ones(99)}, "not ndarray"),
        ({"shape": np.ones((30, 30))}, "not an array"),
        ({"shape": (1, 2, 3, 10)}, "name them"),
        ({"noise": np.ones(7)}, r"noise has shape \(7,\)"),
        ({"noise": np.arange(40)}, r"noise\[0\] is 0"),
        ({"noise": "photon"}, '"photons"'),
        ({"noise": "photons", "b": -np.ones(40)}, "needs counts"),
        ({"callback": 3}, "callable"),
        ({"A": (np.sum, np.sum)}, "csrecover.Operator"),
        ({"A": Operator(MATRIX.dot, MATRIX.T.dot, (6, 10))}, "forward failed"),
        (
            {"A": Operator(shaped(MATRIX).forward, shaped(MATRIX, (10, 6)).adjoint, (6, 10))},
            "10, 6",
        ),
        ({"A": Operator(shaped(MATRIX).forward, shaped(2 * MATRIX).adjoint, (6, 10))}, "adjoint"),
    ],
)
def test_a_wrong_shape_letter_or_length_gets_one_short_line(change, message):
    with pytest.raises(InputError, match=message) as caught:
        recover(**{"A": shaped(MATRIX), "b": np.ones(40), **change})
    assert "\n" not in str(caught.value) and len(str(caught.value)) < 170


def test_a_model_refuses_a_misspelt_option_at_once():
    with pytest.raises(InputError, match="did you mean 'nonnegative'"):
        Model(MATRIX, np.ones(40), nonegative=True)


@pytest.mark.parametrize(
    "options", [{"weight": 1}, {"outliers": True}, {"weight": 1, "prior": "wavelet"}]
)
def test_a_callback_sees_the_whole_signal_and_can_stop_the_run(options):
    seen = []
    result = recover(
        MATRIX, MATRIX @ SPIKES, callback=lambda at: seen.append(at.x) or len(seen) == 2, **options
    )
    assert [x.shape for x in seen] == [(60,)] * 2
    assert not result.success and "callback" in result.message
