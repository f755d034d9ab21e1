"""Image priors by name."""

from typing import TypeAlias

from csrecover.errors import InputError
from csrecover.methods.registry import suggestion
from csrecover.recovery.priors.base import Prior
from csrecover.recovery.priors.patches import NONLOCAL, PATCHES
from csrecover.recovery.priors.tv import TotalVariation
from csrecover.recovery.priors.wavelet import Wavelet

PriorChoice: TypeAlias = str | None

DEFAULT_PRIOR = "patches"
PRIORS: dict[str, Prior] = {
    "patches": PATCHES,
    "nonlocal": NONLOCAL,
    "tv": TotalVariation(),
    "wavelet": Wavelet(),
}


def prior_name(prior: PriorChoice) -> str:
    return DEFAULT_PRIOR if prior is None else prior


def get_prior(prior: PriorChoice, dimensions: int) -> Prior:
    name = prior_name(prior)
    if not isinstance(name, str) or name not in PRIORS:
        raise InputError(
            f"no image prior is named {name!r}; {suggestion(str(name), PRIORS)}"
            f"choose from {', '.join(PRIORS)}"
        )
    if name == "nonlocal" and dimensions != 2:
        raise InputError(
            f"the nonlocal prior is for 2-D images, and this has {dimensions} spatial axes; "
            "use the patches prior, or say which axis holds the channels"
        )
    return PRIORS[name]
