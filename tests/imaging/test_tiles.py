import dask
import dask.array as da
import numpy as np
import pytest
from scipy import ndimage
from skimage import data, transform

import csrecover
from csrecover.imaging.damage import damage


@pytest.fixture(scope="module")
def clean():
    return data.camera()[90:240, 180:354] / 255


@pytest.mark.parametrize(
    "harm", [{"noise": 0.08}, {"blur": "motion:9,20", "noise": 0.01}, {"drop": 0.5}, {"upscale": 2}]
)
def test_tiles_match_one_piece_without_seams(harm, clean, psnr):
    if "upscale" in harm:
        observed, known, tile = transform.downscale_local_mean(clean, 2), harm, 45
    else:
        damaged = damage(clean, **harm)
        observed, known, tile = (
            damaged.observed,
            {"blur": damaged.kernel, "missing": damaged.missing},
            90,
        )
    whole, tiled = (csrecover.restore(observed, **known, tile=size) for size in (None, tile))
    assert tiled.success
    assert tiled.nfev > (1 if harm == {"noise": 0.08} else 3) * whole.nfev
    assert tiled.noise == whole.noise
    assert psnr(tiled.image, clean) == pytest.approx(psnr(whole.image, clean), abs=0.05)
    seams = np.zeros(clean.shape, bool)
    seams[73:77], seams[:, 85:89] = True, True
    assert psnr(tiled.image[seams], clean[seams]) > psnr(whole.image[seams], clean[seams]) - 0.2


def test_a_few_scratches_are_filled_as_well_in_one_piece_as_in_tiles(clean, psnr):
    missing = np.zeros(clean.shape, bool)
    missing[40:43], missing[:, 86:88] = True, True
    whole, tiled = (csrecover.restore(clean, missing=missing, tile=t).image for t in (None, 90))
    assert psnr(tiled, clean) == pytest.approx(psnr(whole, clean), abs=0.05)


# The details' sizes are solved to a tolerance, which is under a tenth of the noise.
@pytest.mark.parametrize(("keep_details", "error"), [(False, 1e-4), (True, 0.03)])
def test_tiles_of_a_volume(keep_details, error, rng):
    noisy = ndimage.gaussian_filter(rng.standard_normal((30, 41, 37)), 2) * 20
    noisy += 0.3 * rng.standard_normal(noisy.shape)
    whole, tiled = (csrecover.restore(noisy, tile=n, keep_details=keep_details) for n in (None, 20))
    assert tiled.details == whole.details
    np.testing.assert_allclose(tiled.image, whole.image, atol=error)


def test_a_dask_array_is_not_read_until_the_result_is_computed(colour, rng):
    noisy = (colour + 0.05 * rng.standard_normal(colour.shape)).astype(np.float32)
    reads = []
    source = da.from_array(noisy, (50, 7, 1)).map_blocks(
        lambda block: reads.append(1) or block, meta=noisy[:0, :0, :0]
    )
    result = csrecover.restore(source, channel_axis=-1, tile=48)
    assert not reads
    assert isinstance(result.image, da.Array)
    image, success, noise = dask.compute(result.image, result.success, result.noise)
    eager = csrecover.restore(noisy, channel_axis=-1, tile=48)
    assert image.dtype == np.float32
    np.testing.assert_array_equal(image, eager.image)
    assert (success, noise) == (True, eager.noise)


def test_lazy_kspace(rng):
    kspace = np.fft.fftshift(np.fft.fft2(np.eye(20))) * (rng.random((20, 20)) < 0.7)
    lazy = csrecover.restore(da.from_array(kspace, 7), kspace=True, noise=0)
    eager = csrecover.restore(kspace, kspace=True, noise=0)
    np.testing.assert_array_equal(lazy.image.compute(), eager.image)


def test_kspace_that_will_not_fit_is_refused():
    with pytest.raises(csrecover.InputError, match=r"cannot be tiled.*GiB"):
        csrecover.restore(da.zeros((4096,) * 3, dtype="c8", chunks=1024), kspace=True)
