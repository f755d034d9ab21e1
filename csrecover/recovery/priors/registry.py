"""Image priors by name, from the hook `csrecover_priors`, or made from a function."""

import sys
from functools import cache, partial
from typing import Any, NamedTuple, TypeAlias

from csrecover.errors import InputError
from csrecover.methods.hooks import hookimpl
from csrecover.methods.plugins import Offer, gather, inside_plugin
from csrecover.methods.registry import suggestion
from csrecover.recovery.priors.base import Prior
from csrecover.recovery.priors.denoiser import DenoiserPrior
from csrecover.recovery.priors.foreign import Denoise
from csrecover.recovery.priors.patches import NONLOCAL, PATCHES
from csrecover.recovery.priors.tv import TotalVariation
from csrecover.recovery.priors.wavelet import Wavelet

PriorChoice: TypeAlias = str | Denoise | None

DEFAULT_PRIOR = "patches"


class Denoiser(NamedTuple):
    """A plugin's function, or a built-in prior."""

    name: str
    source: Denoise | Prior


@hookimpl
def csrecover_priors() -> dict[str, Prior]:
    return {"patches": PATCHES, "nonlocal": NONLOCAL, "tv": TotalVariation(), "wavelet": Wavelet()}


@cache
def registered() -> dict[str, Offer[Denoiser]]:
    """Every image prior, built-in ones first, with the package that it came from."""
    return gather("csrecover_priors", Denoiser, [sys.modules[__name__]], _named)


def prior_names() -> list[str]:
    """The names of the built-in image priors and of those from plugins.

    Examples:
        >>> "wavelet" in prior_names()
        True
    """
    return list(_available())


def prior_name(prior: PriorChoice) -> str:
    """What a result calls the prior."""
    if prior is None or isinstance(prior, str):
        return DEFAULT_PRIOR if prior is None else prior
    if isinstance(prior, partial):
        return prior_name(prior.func)
    return getattr(prior, "__name__", type(prior).__name__)


def get_prior(prior: PriorChoice, dimensions: int) -> Prior:
    name = prior_name(prior)
    if callable(prior):
        return DenoiserPrior(prior, f"the denoiser {name}")
    if not (prior is None or isinstance(prior, str)):
        raise InputError(f"prior must be a name or a function(image, sigma), not {name}")
    if name == "nonlocal" and dimensions != 2:
        raise InputError(
            f"the nonlocal prior is for 2-D images, and this has {dimensions} spatial axes; "
            "use the patches prior, or say which axis holds the channels"
        )
    # Built-in names come first, so that no plugin has to be imported for them.
    return csrecover_priors().get(name) or _from_plugin(name)


def _from_plugin(name: str) -> Prior:
    offers = _available()
    if name not in offers:
        raise InputError(
            f"no image prior is named {name!r}; {suggestion(name, offers)}"
            f"choose from {', '.join(offers)}"
        )
    source, title = offers[name].item.source, f"the prior {name} of plugin {offers[name].package}"
    return DenoiserPrior(source, title) if callable(source) else source


def _available() -> dict[str, Offer[Denoiser]]:
    """While a plugin is being loaded the list lacks its priors, so it is not cached."""
    return registered.__wrapped__() if inside_plugin() else registered()


def _named(offered: Any) -> Any:
    """A pair from a dictionary, or a function from a list, if it is usable; else as it came."""
    match offered:
        case (str(name), source) if callable(source) or isinstance(source, Prior):
            return Denoiser(name, source)
        case (str(), source):
            return source
    return Denoiser(prior_name(offered), offered) if callable(offered) else offered
