"""An image is no worse than zero filling and not ruined, or else there is a warning."""

import os
from typing import NamedTuple

import numpy as np
import pytest
from scipy import fft, ndimage

from csrecover import QualityWarning, reconstruct_mri
from csrecover.doubts import collecting
from csrecover.mri.calibration.frequency import phase_advance
from csrecover.mri.folds import held_samples
from csrecover.mri.reconstruct import zero_filled
from csrecover.mri.scan import Scan, checked

SIDE = 48
DRAWS = int(os.environ.get("CSRECOVER_DRAWS", 1))
SOUND = "lines", "regular", "points", "one coil", "noisy", "texture", "spokes", "frames"
MISHAPS = "wrong maps", "motion", "spike", "wrong spokes", "comb", "echoes"
Y, X = np.mgrid[-1 : 1 : SIDE * 1j, -1 : 1 : SIDE * 1j]


class Draw(NamedTuple):
    kspace: np.ndarray
    truth: np.ndarray
    options: dict
    # The zero filling of the samples, and of those that a faultless scan would have given.
    plain: np.ndarray
    faultless: np.ndarray

    def loss(self, image, against):
        """In dB, of the magnitudes."""
        errors = (np.linalg.norm(np.abs(one) - self.truth) for one in (image, against))
        return 20 * np.log10(next(errors) / next(errors))


def body(rng, texture):
    image = 1.0 * (np.hypot(Y / rng.uniform(0.6, 0.9), X / rng.uniform(0.6, 0.9)) < 1)
    for y, x, radius, value in rng.uniform([-0.4, -0.4, 0.05, -0.3], [0.4, 0.4, 0.3, 0.6], (8, 4)):
        image += value * (np.hypot(Y - y, X - x) < radius)
    image *= 1 + texture * rng.standard_normal(image.shape)
    return np.abs(ndimage.gaussian_filter(image, 0.6))


def coil_maps(rng, count):
    places = 1.2 * np.exp(2j * np.pi * (np.arange(count) / count + rng.random()))[:, None, None]
    away = X + 1j * Y - places
    maps = np.exp(-0.5 * np.abs(away) ** 2 + 0.8j * (away * places.conj()).imag) * places
    return maps / np.linalg.norm(maps, axis=0)


def drawn(kind, seed):
    rng = np.random.default_rng([seed, (SOUND + MISHAPS).index(kind)])
    truth = body(rng, rng.choice([1, 10]) if kind == "texture" else 0.05)
    maps = coil_maps(rng, 1 if kind in ("one coil", "comb") else rng.integers(3, 7))
    level = truth.max() * (
        rng.uniform(0.05, 0.2) if kind == "noisy" else 10 ** rng.uniform(-3, -1.7)
    )
    is_series, options = kind in ("frames", "echoes"), {}
    times = np.arange(6 if is_series else 1)[:, None, None]
    turn = rng.uniform(-np.pi, np.pi) if kind == "echoes" else 0
    frames = (
        truth * (1 + 0.1 * times * (np.hypot(Y, X) < 0.2)) * np.exp(1j * (turn * times + X * Y))
    )
    images, columns = frames[:, None] * maps, np.arange(SIDE) - SIDE // 2

    def measured(images, points=None):
        if points is None:
            exact = fft.fftshift(fft.fft2(fft.ifftshift(images, (2, 3)), norm="ortho"), (2, 3))
        else:
            rows, across = np.exp(-2j * np.pi * points.T[..., None] * columns / SIDE)
            exact = np.einsum("nsy,tcyx,nsx->tcsn", rows, images, across, optimize=True) / SIDE
        return exact + level * rng.normal(0, 0.5**0.5, (*exact.shape, 2)) @ [1, 1j]

    step, in_centre = rng.integers(2, 4), np.abs(columns + 0.5) < rng.integers(4, 8)
    mask = in_centre | (rng.random((len(times), 1, 1, SIDE)) < rng.uniform(0.15, 0.4))
    match kind:
        case "regular" | "comb":
            mask = (in_centre & (kind == "regular")) | (columns % step == 0)
        case "points":
            mask = np.outer(in_centre, in_centre) | (rng.random(Y.shape) < rng.uniform(0.1, 0.3))
        case "echoes":
            mask = (columns + times[..., None]) % step == 0
    points = None
    if "spokes" in kind:
        angles, mask = 1.9416 * np.arange(rng.integers(12, 40)), 1
        radii = np.arange(-SIDE, SIDE)[:, None] / 2
        points = radii * np.stack([np.cos(angles), np.sin(angles)], -1)[:, None]
        options = {"trajectory": points, "shape": Y.shape}
    faultless = kspace = measured(images, points)
    match kind:
        case "wrong maps":
            options["maps"] = [maps[::-1], maps.conj(), maps.swapaxes(1, 2)][seed % 3]
        case "motion":
            moved = measured(np.roll(images, rng.integers(2, 5), rng.integers(2, 4)))
            kspace = np.where(rng.random(SIDE) < 0.5, moved, faultless)
        case "spike":
            kspace = faultless.copy()
            kspace[..., rng.integers(8), SIDE // 2 + 2] += np.abs(faultless).max() * maps[:, 0, 0]
        case "wrong spokes":
            wrong = [
                rng.permutation(points),
                np.roll(points, 3, 1),
                points * np.linspace(0.8, 1.2, len(points))[:, None, None],
            ]
            kspace = measured(images, wrong[seed % 3])

    def plain(kspace):
        scans = (Scan(frame, points, options.get("shape")) for frame in kspace * mask)
        return np.squeeze([zero_filled(checked(scan)) for scan in scans])

    given = (kspace * mask)[slice(None) if is_series else 0]
    options |= {"time_axis": 0} if is_series else {}
    return Draw(given, np.abs(frames).squeeze(), options, plain(kspace), plain(faultless))


def reconstructed(draw, **options):
    with collecting() as doubts:
        return reconstruct_mri(draw.kspace, **draw.options, **options), doubts


@pytest.mark.parametrize("seed", range(DRAWS))
@pytest.mark.parametrize("kind", SOUND)
def test_a_sound_scan_beats_zero_filling_in_silence(kind, seed):
    draw = drawn(kind, seed)
    result, doubts = reconstructed(draw)
    assert draw.loss(result.image, draw.plain) < 0.5 and not doubts
    assert 0.2 < result.misfit < 3 and np.isfinite(result.predicted)


@pytest.mark.parametrize("seed", range(DRAWS))
@pytest.mark.parametrize("kind", MISHAPS)
def test_a_mishap_that_ruins_the_image_gets_one_warning(kind, seed):
    draw = drawn(kind, seed)
    result, doubts = reconstructed(draw)
    is_fair = (
        draw.loss(result.image, draw.plain) < 0.5 and draw.loss(result.image, draw.faultless) < 3
    )
    assert len(doubts) == 1 or (is_fair and not doubts and kind != "comb")


def test_zero_filling_takes_the_place_of_an_image_from_wrong_maps():
    draw = drawn("wrong maps", 0)
    with pytest.warns(QualityWarning, match="zero filling was used instead"):
        result = reconstruct_mri(draw.kspace, **draw.options)
    np.testing.assert_allclose(np.abs(result.image), draw.plain, atol=1e-4)
    assert abs(result.predicted) < 0.5 and result.misfit == 0


def test_held_out_lines_are_not_seen_by_the_prediction():
    draw = drawn("lines", 0)
    scan = checked(Scan(draw.kspace))
    held, noisy = held_samples([scan]), draw.kspace.copy()
    columns = np.unique(scan.points[held, 1]) + SIDE // 2
    assert held.sum() == SIDE * len(columns) and np.abs(columns - SIDE // 2).min() > 3
    noisy[..., columns] *= -1
    with collecting():
        spoilt = reconstruct_mri(noisy, prior="tv")
    assert spoilt.predicted < 0 < 1 < reconstruct_mri(draw.kspace, prior="tv").predicted


def test_a_full_scan_holds_nothing_out_and_fits_to_its_noise(head):
    result = reconstruct_mri(head.kspace(1, noise=0.05), noise=0.05)
    assert np.isnan(result.predicted) and result.misfit == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("turn", [1.0, 2.5, -2.0])
def test_interleaved_echoes_keep_a_turning_phase(make_head, turn):
    head, echoes = make_head((32, 32), 3), np.arange(6)[:, None, None, None]
    lines = np.arange(32) % 2 == echoes % 2
    kspace = head.kspace(1, noise=0) * np.exp(1j * turn * echoes)
    with collecting() as doubts:
        images = reconstruct_mri(
            (kspace + 0.005 * head.noise(kspace.shape)) * lines, time_axis=0
        ).image
    assert head.error(images[3]) < 0.05 and not doubts
    assert np.angle(np.vdot(images[2], images[3])) == pytest.approx(turn, abs=0.02)


def test_two_frames_that_share_no_line_are_not_turned(make_head):
    head = make_head((32, 32), 3)
    frames = [checked(Scan(head.kspace(1) * (np.arange(32) % 2 == t))) for t in (0, 1)]
    assert phase_advance(frames) == 0
