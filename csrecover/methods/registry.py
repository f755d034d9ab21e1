"""Methods by name."""

from collections.abc import Iterable
from difflib import get_close_matches
from functools import cache

from csrecover.engine.method import Method
from csrecover.errors import InputError
from csrecover.methods import hager_zhang, modified_cg, quasi_newton, spectral, three_term
from csrecover.methods.plugins import BUILT_IN, Offer, gather, inside_plugin
from csrecover.methods.settings import split_name, with_settings

DEFAULT = "anderson"
DEFAULT_FOR_L1 = "lbfgs"
_BUILT_IN = (quasi_newton, hager_zhang, three_term, modified_cg, spectral)


@cache
def registered() -> dict[str, Offer[Method]]:
    """Every method, built-in ones first, with the package that it came from."""
    return gather("csrecover_methods", Method, _BUILT_IN)


def _available() -> dict[str, Offer[Method]]:
    """A plugin that asks while it is being loaded sees all the others, which is not kept."""
    return gather("csrecover_methods", Method, _BUILT_IN) if inside_plugin() else registered()


@cache
def _built_in() -> dict[str, Method]:
    return {method.name: method for module in _BUILT_IN for method in module.csrecover_methods()}


def method_names() -> list[str]:
    """The names of the built-in methods and of those from plugins.

    Examples:
        >>> "cgd_xz" in method_names()
        True
    """
    return list(_available())


def built_in_names() -> list[str]:
    """The names of the methods that no plugin added."""
    return list(_built_in())


def package_of(name: str) -> str:
    """The package behind a name, with or without settings; csrecover for one that none has."""
    offer = registered().get(name) or registered().get(split_name(name)[0])
    return offer.package if offer else BUILT_IN


def get_method(method: str | Method | None = None) -> Method:
    """The method registered under a name, to inspect or to build on with `adjusted`.

    Args:
        method: a name, which settings may follow, as in "mls:rho=0.3,sigma=0.01". They stay part
            of it. None gives the default, and a `Method` gives itself.

    Examples:
        >>> get_method("mls:rho=0.3").line_search.rho
        0.3
    """
    if isinstance(method, Method):
        return method
    text = DEFAULT if method is None else method
    if not isinstance(text, str):
        raise InputError("method must be a name or a Method; wrap a rule as Method('name', rule)")
    if found := _find(text):
        return found
    name, settings = split_name(text)
    if settings is None or not (found := _find(name)):
        raise InputError(
            f"no method is named {name!r}; {suggestion(name, _available())}"
            "`csrecover methods` lists them all"
        )
    return with_settings(found, settings)


def _find(name: str) -> Method | None:
    if name in _built_in():
        return _built_in()[name]
    offer = _available().get(name)
    return offer.item if offer else None


def suggestion(name: str, known: Iterable[str]) -> str:
    """A question that offers the nearest known name, or nothing if none is near."""
    nearest = get_close_matches(name.lower(), list(known), n=1, cutoff=0.5)
    return f"did you mean {nearest[0]!r}? " if nearest else ""
