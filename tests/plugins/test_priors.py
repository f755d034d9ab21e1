"""The hook `csrecover_priors`."""

import json

import numpy as np
import pytest
from scipy import ndimage

import csrecover
from csrecover.recovery.priors import registry

SOURCE = """
from scipy import ndimage

def median(image, sigma):
    return ndimage.median_filter(image, 3)

@csrecover.hookimpl
def csrecover_priors():
    return {offered}
"""
NOISY = np.random.default_rng(0).normal(50, 5, (20, 24))


@pytest.fixture
def offer(install):
    def offer(offered):
        install("filters", SOURCE.format(offered=offered))
        registry.registered.cache_clear()

    yield offer
    registry.registered.cache_clear()


@pytest.mark.parametrize("offered", ['{"median": median}', "[median]"])
def test_the_command_finds_a_prior_by_name(offer, command, tmp_path, offered):
    offer(offered)
    np.save(tmp_path / "in.npy", NOISY)
    options = "--prior", "median", "--noise", 5, "--json", "-o", tmp_path / "out.npy"
    status, out, _ = command("restore", tmp_path / "in.npy", *options)
    assert not status and json.loads(out)["prior"] == "median"
    expected = ndimage.median_filter(NOISY, 3)
    np.testing.assert_allclose(np.load(tmp_path / "out.npy"), expected, atol=1e-3)


def test_a_failure_names_the_plugin(offer):
    offer('{"mine": lambda image, sigma: image.nonsense}')
    with pytest.raises(csrecover.InputError, match="prior mine of plugin filters failed with Attr"):
        csrecover.restore(NOISY, prior="mine")


@pytest.mark.parametrize(
    ("offered", "fault"),
    [('"tv": median', "'tv' is taken by csrecover"), ('"three": 3', "returned int")],
)
def test_a_bad_entry_costs_only_itself(offer, offered, fault):
    offer(f'{{{offered}, "good": median}}')
    with pytest.warns(csrecover.PluginWarning, match=fault):
        assert registry.prior_names() == ["patches", "nonlocal", "tv", "wavelet", "good"]


def test_a_slip_in_the_name_is_met_with_the_nearest(offer):
    offer('{"median": median}')
    with pytest.raises(csrecover.InputError, match="did you mean 'median'"):
        csrecover.restore(NOISY, prior="medain")
