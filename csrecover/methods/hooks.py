"""The plugin contract. Hooks register things; none is called inside the iteration."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pluggy

if TYPE_CHECKING:  # `csrecover --help` imports this module, and must not wait for NumPy.
    from csrecover.engine.method import Method

GROUP = "csrecover"

hookspec = pluggy.HookspecMarker(GROUP)
hookimpl = pluggy.HookimplMarker(GROUP)


@hookspec
def csrecover_methods() -> Iterable["Method"]:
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


@hookspec
def csrecover_instruments() -> Mapping[str, Callable[..., Any]]:
    """Return a dictionary from command names not yet in use to typed functions.

    A function returns a `csrecover.Model`, or several. Its first argument is the input file, its
    other arrays are files too, its other arguments are flags, and its docstring is the help.
    """
    raise NotImplementedError


@hookspec
def csrecover_formats() -> Mapping[str, Callable[[Path], Any]]:
    """Return a dictionary from suffixes not yet in use to functions `read(path)`.

    A function returns an array, or an array and the letters of its axes, such as "TYX".
    """
    raise NotImplementedError
