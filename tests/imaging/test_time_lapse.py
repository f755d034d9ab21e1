import dask.array as da
import numpy as np
import pytest
import tifffile
from scipy import ndimage
from skimage import data

from csrecover import InputError, restore, restore_file
from csrecover.imaging.cuts import shots_of
from csrecover.recovery import runs

SCENE = data.camera()[100:292:2, 180:372:2] / 255


def drifting(count=8, side=40):
    return np.stack([SCENE[t : t + side, 20 : 20 + side] for t in range(count)])


def noisy(film, sigma=0.1):
    return film + np.random.default_rng(0).normal(0, sigma, film.shape)


def gain(found, other, film):
    """In decibels."""
    return 10 * np.log10(np.mean((other - film) ** 2) / np.mean((found - film) ** 2))


def alone(film, **options):
    return np.stack([restore(frame, **options).image for frame in film])


def test_frames_help_each_other_and_a_flash_stays_in_its_own():
    still = drifting()
    film = still.copy()
    film[4, 20:24, 8:12] += 0.8
    result = restore(noisy(film), time_axis=0)
    assert result.noise == pytest.approx(0.1, rel=0.15)
    assert gain(result.image, alone(noisy(film)), film) > 1.5
    flash = (result.image - still)[3:6, 20:24, 8:12].mean((1, 2))
    assert np.allclose(flash, [0, 0.8, 0], atol=0.1)


@pytest.mark.parametrize("kind", ["unrelated", "copies"])
def test_frames_that_cannot_help_come_out_as_they_do_alone(kind):
    others = [data.coins()[100:164, 100:164] / 255, SCENE[:64, :64], data.text()[:64, :64] / 255]
    film = noisy(np.stack(others), 0.03) if kind == "unrelated" else np.stack([noisy(SCENE)] * 2)
    assert np.allclose(restore(film, time_axis=0).image, alone(film), atol=1e-6)


def test_noise_that_grows_is_not_taken_for_one_level():
    film = drifting(6)
    grown = film + (noisy(film) - film) * np.geomspace(0.3, 1.2, 6)[:, None, None]
    assert gain(restore(grown, time_axis=0).image, alone(grown), film) > -0.1


def test_cuts_are_found_but_noise_and_gaps_are_none():
    film = noisy(np.concatenate([drifting(3, 64), drifting(3, 64).swapaxes(1, 2)[:, ::-1]]))
    film[1] = np.nan
    assert shots_of([film[None]]) == [slice(0, 3), slice(3, 6)]
    assert shots_of([noisy(np.zeros((1, 20, 32, 32)))]) == [slice(0, 20)]


def test_a_gap_is_filled_from_the_frames_around_it():
    film = np.stack([SCENE[:32, 30:62]] * 5)
    missing = np.zeros(film.shape, bool)
    missing[2, 10:18, 10:18] = True
    damaged = noisy(film, 0.01)
    found = restore(damaged, missing=missing, time_axis=0).image
    assert gain(found[2], restore(damaged[2], missing=missing[2]).image, film[2]) > 6


@pytest.mark.slow
def test_blur_and_enlarging_act_on_space_only():
    film = drifting(4, 32)
    blurred = noisy(ndimage.gaussian_filter(film, (0, 1, 1)), 0.05)
    found = restore(blurred, "gaussian:1", time_axis=0).image
    assert gain(found, alone(blurred, blur="gaussian:1"), film) > 0.5
    assert restore(film, upscale=2, prior="tv", time_axis=0).image.shape == (4, 64, 64)


def test_volumes_of_counts():
    film = np.stack([20 * drifting(6, 20)] * 5)
    counts = np.random.default_rng(0).poisson(film)
    result = restore(counts, time_axis=0)
    assert result.noise_kind == "photon" and gain(result.image, alone(counts), film) > 1.5


def test_any_order_of_axes_and_a_lazy_array_agree():
    film = noisy(np.stack([drifting(3, 24) * weight for weight in (1, 0.9, 0.7)], -1))
    found = restore(film, channel_axis=-1, time_axis=0).image
    lazy = restore(da.from_array(film.transpose(3, 1, 2, 0)), channel_axis=0, time_axis=-1)
    assert np.allclose(lazy.image.compute().transpose(3, 1, 2, 0), found, atol=1e-5)
    assert lazy.success.compute()


@pytest.mark.parametrize("tile", [None, 40])
def test_a_file_goes_in_runs_and_tiles_as_an_array_does(tmp_path, monkeypatch, tile):
    monkeypatch.setattr(runs, "_RUN_FRAMES", 3)
    monkeypatch.setattr(runs, "_RUN_MARGIN", 1)
    film = noisy(np.stack([SCENE[t : t + 20, :80] for t in range(6)])).astype("f4")
    tifffile.imwrite(tmp_path / "a.tif", film, imagej=True, metadata={"axes": "TYX"})
    found = tifffile.imread(restore_file(tmp_path / "a.tif", tile=tile).output)
    assert np.abs(found - restore(film, time_axis=0).image).mean() < (0.003 if tile else 1e-6)


def test_separate_frames_and_priors_without_time(tmp_path):
    film = noisy(drifting(2, 24))
    np.save(tmp_path / "a.npy", film)
    written = restore_file(tmp_path / "a.npy", axes="TYX", separate_frames=True)
    assert np.allclose(np.load(written.output), alone(film))
    assert np.allclose(
        restore(film, prior="wavelet", time_axis=0).image, alone(film, prior="wavelet")
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time_axis": 3}, "time_axis is 3"),
        ({"time_axis": 0, "channel_axis": -3}, "same axis"),
        ({"time_axis": 0, "missing": np.zeros((2, 2))}, "one frame or of all"),
    ],
)
def test_bad_axes_get_one_line(options, message):
    with pytest.raises(InputError, match=message):
        restore(drifting(2), **options)
