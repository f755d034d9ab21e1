"""BLAS is held to one thread while an image is restored, and no longer."""

from concurrent.futures import ThreadPoolExecutor
from threading import Event

import numpy as np
from scipy import ndimage
from threadpoolctl import threadpool_info

import csrecover


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def threads_seen(inside, go_on):
    seen = []

    def denoiser(image, sigma):
        seen.append(blas_threads())
        inside.set()
        assert go_on.wait(60)
        return ndimage.gaussian_filter(image, 1)

    csrecover.restore(np.random.default_rng(0).standard_normal((16, 16)), noise=1, prior=denoiser)
    return seen[0]


def test_overlapping_restorations_give_blas_its_threads_back():
    before, (first_inside, second_inside, first_done) = blas_threads(), (Event() for _ in range(3))
    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(threads_seen, first_inside, second_inside)
        assert first_inside.wait(60)
        second = pool.submit(threads_seen, second_inside, first_done)
        assert first.result() == {1}
        first_done.set()
        second.result()
    assert blas_threads() == before
