"""Methods by name."""

from collections.abc import Iterable
from difflib import get_close_matches
from functools import cache

from csrecover.engine.method import Method
from csrecover.errors import InputError
from csrecover.methods import hager_zhang, modified_cg, quasi_newton, spectral, three_term
from csrecover.methods.plugins import BUILT_IN, Offer, gather

DEFAULT = "anderson"
DEFAULT_FOR_L1 = "lbfgs"
_BUILT_IN = (quasi_newton, hager_zhang, three_term, modified_cg, spectral)


@cache
def registered() -> dict[str, Offer[Method]]:
    """Every method, built-in ones first, with the package that it came from."""
    return gather("csrecover_methods", Method, _BUILT_IN)


def method_names() -> list[str]:
    """The names of the built-in methods and of those from plugins."""
    return list(registered())


def built_in_names() -> list[str]:
    """The names of the methods that no plugin added."""
    return [name for name, offer in registered().items() if offer.package == BUILT_IN]


def get_method(method: str | Method | None = None) -> Method:
    """The method registered under a name. None gives the default, and a Method gives itself."""
    if isinstance(method, Method):
        return method
    name = DEFAULT if method is None else method
    if not isinstance(name, str):
        raise InputError("method must be a name or a Method; wrap a rule as Method('name', rule)")
    if name not in registered():
        raise InputError(
            f"no method is named {name!r}; {suggestion(name, registered())}"
            "`csrecover methods` lists them all"
        )
    return registered()[name].item


def suggestion(name: str, known: Iterable[str]) -> str:
    """A question that offers the nearest known name, or nothing if none is near."""
    nearest = get_close_matches(name.lower(), list(known), n=1, cutoff=0.5)
    return f"did you mean {nearest[0]!r}? " if nearest else ""
