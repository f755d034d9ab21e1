"""The ℓ1 stage gives back small features, and makes none of noise."""

import io

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from skimage import data, transform
from sklearn.linear_model import Lasso

import csrecover
from csrecover.recovery.data.base import Gaussian
from csrecover.recovery.details import candidates
from csrecover.recovery.details.atoms import families
from csrecover.recovery.details.problem import DetailProblem
from csrecover.recovery.details.response import Response
from csrecover.recovery.domain import Domain
from csrecover.recovery.effort import Effort
from csrecover.recovery.noise import Noise
from csrecover.recovery.operators.blur import Blur
from csrecover.recovery.operators.sampling import Sampling
from csrecover.recovery.reconstruct import Solution, solve, with_details


def spots(shape, width, spacing=24):
    """Of norm 1 each."""
    points = np.zeros(shape)
    points[(slice(spacing // 2, -4, spacing),) * len(shape)] = 1
    features = ndimage.gaussian_filter(points, width)
    return features * np.linalg.norm(points) / np.linalg.norm(features)


def share(image, features):
    return np.vdot(features, image).real / np.vdot(features, features)


def shares(restore, plain, marked, features):
    """Without the stage and with it."""
    return [
        share(restore(marked, keep).image - restore(plain, keep).image, features)
        for keep in (False, True)
    ]


@pytest.mark.parametrize("shape", [(96, 96), (36, 36, 36)])
@pytest.mark.parametrize("width", [0, 0.7])
def test_spots_eight_deviations_high_come_back(shape, width, rng):
    noise, features = rng.normal(size=shape), 8 * spots(shape, width, 14 if shape[2:] else 24)
    without, kept = shares(
        lambda y, keep: csrecover.restore(y, noise=1, keep_details=keep),
        noise,
        noise + features,
        features,
    )
    assert without < 0.6 and 0.85 < kept < 1.15


@pytest.mark.parametrize("method", ["anderson", "cgd_xz"])
@pytest.mark.parametrize("prior", ["patches", "tv", lambda x, _: ndimage.median_filter(x, 5)])
def test_any_prior_and_method_count_the_spots(prior, method, rng):
    image = rng.normal(size=(72, 72)) + 12 * spots((72, 72), 0.7)
    result = csrecover.restore(image, noise=1, prior=prior, method=method)
    assert result.success and result.details == 9 and result.nit > 0
    system = "Xiao and Zhu's system" if method == "cgd_xz" else "natural residual"
    assert f"{system}, 18 unknowns" in result.message


@pytest.mark.parametrize("kind", ["colour", "complex", "missing", "photons", "correlated"])
def test_other_data_keep_their_spots(kind, rng):
    features, options = 9 * spots((96, 96), 0.7), {}
    noise = rng.normal(size=(96, 96))
    if kind == "colour":
        features = features[..., None] * np.array([0.8, 0.6, 0])
        noise, options = rng.normal(size=features.shape), {"channel_axis": -1, "noise": 1}
    elif kind == "complex":
        features, noise = features * 0.7j, (noise + 1j * rng.normal(size=noise.shape)) * 0.7
    elif kind == "missing":
        options = {"missing": (rng.random(noise.shape) < 0.3) & (features < 3), "noise": 1}
    elif kind == "photons":
        features = 10 * features
        noise = rng.poisson(50 + features) - features
    else:
        noise = ndimage.gaussian_filter(noise, 0.45) * 1.3
    result = csrecover.restore(noise + features, **options)
    assert result.details >= 13
    assert share(result.image - np.median(noise.real), features).real > 0.8


def test_a_blurred_spot_comes_back(rng):
    kernel, features = np.full((1, 7), 1 / 7), 25 * spots((96, 96), 0.7)
    noise, seen = rng.normal(size=(96, 96)), ndimage.convolve(features, kernel)
    without, kept = shares(
        lambda y, keep: csrecover.restore(y, blur=kernel, noise=1, keep_details=keep),
        noise,
        noise + seen,
        features,
    )
    assert without + 0.1 < kept < 1.1


def test_a_speck_in_a_tomogram_comes_back(rng):
    disc = 1.0 * (np.hypot(*np.indices((96, 96)) - 48) < 40)
    features, angles = 0.8 * spots(disc.shape, 0.8) * disc, np.arange(40) * 4.5
    plain = transform.radon(disc, angles) + rng.normal(0, 0.4, (96, 40))
    without, kept = shares(
        lambda y, keep: csrecover.reconstruct_ct(y, angles, 48, keep_details=keep),
        plain,
        plain + transform.radon(features, angles),
        features,
    )
    assert without + 0.05 < kept < 1.1


def test_a_short_crack_comes_back_as_a_line(rng):
    features = np.zeros((96, 96))
    for step in range(-3, 4):
        features[12 + step :: 24, 12 + step :: 24] = -3.4
    noise = rng.normal(size=features.shape)
    without, kept = shares(
        lambda y, keep: csrecover.restore(y, noise=1, keep_details=keep),
        noise,
        noise + features,
        features,
    )
    assert without + 0.15 < kept < 1.1


@pytest.mark.parametrize("counts", [None, 0.5, 5])
def test_noise_alone_passes_no_more_often_than_stated(counts, rng, monkeypatch):
    monkeypatch.setattr(candidates, "FALSE_RATE", 1e-3)
    shape, mean = (1, 300, 300), counts or 0
    values = rng.poisson(counts, shape) if counts else rng.normal(size=shape)
    noise, x = Noise(mean**0.5 or 1), np.full(shape, mean, np.float32)
    term = Gaussian(Sampling(shape), values.astype(np.float32), noise, photon=float(bool(counts)))
    assert 5 <= len(DetailProblem.of(term, x).centres) <= 90


@pytest.mark.parametrize("method", ["anderson", "cgd_xz"])
def test_the_answer_is_the_lasso_s(method, rng):
    operator = Blur(np.full((1, 3), 1 / 3), Sampling((1, 40, 40)))
    truth = 14 * spots(operator.shape[1:], 0.7, 10)[None]
    seen = (operator.forward(truth) + rng.normal(size=(1, 40, 40))).astype(np.float32)
    problem = DetailProblem.of(Gaussian(operator, seen, Noise(1)), np.zeros_like(truth, "f4"))
    method = csrecover.get_method(method)
    found, _ = solve(problem.equation(method), len(problem.weights), method)
    columns = [operator.forward(a.reshape(truth.shape)).ravel() for a in problem.atoms.T.toarray()]
    peer = Lasso(1 / seen.size, fit_intercept=False, tol=1e-8, max_iter=10**5)
    peer.fit(np.transpose(columns) / problem.weights, seen.ravel())
    assert np.abs(found).max() > 5
    np.testing.assert_allclose(found, peer.coef_ / problem.weights, atol=0.2)


def test_the_probed_response_is_that_of_the_operator():
    operator = Blur(np.outer([1, 2, 1], [1, 3, 1]) / 20, Sampling((1, 64, 64)))
    response = Response.of(operator, "YX", np.dtype("f4"))
    for family in families("YX"):
        image = np.zeros(operator.shape, np.float32)
        image[0, *(family.window.offsets + 32)] = family.atoms[-1]
        energy = (operator.forward(image) ** 2).sum()
        assert response.grams(family)[-1, 0, 0] == pytest.approx(energy, rel=0.05)


def test_a_feature_spans_no_time(rng):
    seen = rng.normal(size=(1, 3, 32, 32)).astype(np.float32)
    seen[0, 1] += 12 * spots((32, 32), 1.3)
    term = Gaussian(Sampling(seen.shape), seen, Noise(1), domain=Domain("CTYX", seen.shape))
    found = with_details(Solution(0 * seen, Effort()), term, csrecover.get_method())
    assert found.spots.tolist() == [[1, 12, 12]] and not found.x[0, ::2].any()


def test_tiles_agree_with_one_piece(rng):
    image = data.camera()[:150, :150] + 10 * (
        rng.normal(size=(150, 150)) + 9 * spots((150,) * 2, 0)
    )
    whole, tiled = (csrecover.restore(image, tile=tile) for tile in (None, 80))
    assert whole.details >= 30 and abs(tiled.details - whole.details) <= 1
    assert np.std(tiled.image - whole.image) < 0.5


def test_what_was_removed_on_purpose_stays_out(rng):
    hot = 12 * spots((72, 72), 0)
    result = csrecover.restore(rng.normal(size=hot.shape) + hot, outliers=True)
    assert result.outliers >= 9 and abs(share(result.image, hot)) < 0.1
    Image.fromarray(data.camera()[100:228, 200:328]).save(file := io.BytesIO(), "JPEG", quality=15)
    assert csrecover.restore(np.asarray(Image.open(file))).details == 0


def test_the_figure_rings_what_was_given_back(tmp_path, rng, monkeypatch):
    from csrecover.pipeline.plots import comparison

    drawn = []
    monkeypatch.setattr(comparison, "draw_comparison", lambda *given: drawn.append(given[-1]))
    np.save(tmp_path / "in.npy", rng.normal(size=(60, 130)) + 13 * spots((60, 130), 0.7, 50))
    result = csrecover.restore_file(tmp_path / "in.npy", plot=tmp_path / "a.png", tile=70)
    assert result.details == 3
    assert sorted(drawn[0].tolist()) == [[25, 25], [25, 75], [25, 125]]


def test_methods_agree_on_the_suite():
    from csrecover.benchmark.suites.registry import get_suite

    run = get_suite("details").problems[1].prepare()
    ours, published = (run(csrecover.get_method(m), lambda _: None) for m in (None, "cgd_xz"))
    assert ours.status == published.status == "converged" and published.nfev > ours.nfev
    assert published.quality == pytest.approx(ours.quality, abs=0.05)
