"""The plugin contract. Hooks register things; none is called inside the iteration."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import pluggy

from csrecover.engine.method import Method

GROUP = "csrecover"

hookspec = pluggy.HookspecMarker(GROUP)
hookimpl = pluggy.HookimplMarker(GROUP)


@hookspec
def csrecover_methods() -> Iterable[Method]:
    """Return a list of `csrecover.Method`, each with a name that is not yet in use."""
    raise NotImplementedError


@hookspec
def csrecover_suites() -> Iterable[Any]:
    """Return a list of `csrecover.Suite`, each with a name that is not yet in use."""
    raise NotImplementedError


@hookspec
def csrecover_priors() -> Mapping[str, Callable[[Any, float], Any]]:
    """Return a dictionary from names not yet in use to functions `denoiser(image, sigma)`."""
    raise NotImplementedError
