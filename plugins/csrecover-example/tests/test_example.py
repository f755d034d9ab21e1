"""Run with `pytest` once the package is installed."""

import csrecover.testing


def test_the_method_passes_every_check():
    csrecover.testing.check_method("restarted_fr")
