"""Suites by name."""

from functools import cache
from importlib import import_module

from csrecover.benchmark.suite import Suite
from csrecover.errors import InputError
from csrecover.methods.plugins import Offer, gather
from csrecover.methods.registry import suggestion

# Modules of this package with a `csrecover_suites` hook.
_BUILT_IN = [
    "standard",
    "hard",
    "inequalities",
    "papers",
    "sparse",
    "transition",
    "images",
    "details",
]


@cache
def registered() -> dict[str, Offer[Suite]]:
    """Every suite, built-in ones first, with the package that it came from."""
    modules = [import_module(f"{__package__}.{name}") for name in _BUILT_IN]
    return gather("csrecover_suites", Suite, modules)


def get_suite(name: str) -> Suite:
    """The suite registered under a name."""
    if name not in registered():
        raise InputError(
            f"no suite is named {name!r}; {suggestion(name, registered())}"
            f"the suites are {', '.join(registered())}"
        )
    return registered()[name].item
