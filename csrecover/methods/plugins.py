"""Finds plugins and gathers what they offer. A faulty one costs a warning and nothing else."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from typing import Any, Generic, Protocol, TypeVar

import pluggy

from csrecover.errors import PluginWarning
from csrecover.methods import hooks

BUILT_IN = "csrecover"


class Named(Protocol):
    @property
    def name(self) -> str: ...


Item = TypeVar("Item", bound=Named)


@dataclass(frozen=True)
class Offer(Generic[Item]):
    item: Item
    package: str


def gather(hook: str, kind: type[Item], built_in: Iterable[object]) -> dict[str, Offer[Item]]:
    """What the built-in modules and then the installed plugins return from a hook, by name."""
    plugins = [(BUILT_IN, _manager(module)) for module in built_in] + _installed()
    offers: dict[str, Offer[Item]] = {}
    for package, manager in plugins:
        try:
            items = _offered(getattr(manager.hook, hook))
        except (Exception, SystemExit) as error:
            _warn(package, f"{hook} failed with {describe_error(error)}")
            continue
        faults = []
        for item in items:
            if not isinstance(item, kind):
                faults.append(f"{hook} returned {type(item).__name__}, not {kind.__name__}")
            elif item.name in offers:
                faults.append(f"the name {item.name!r} is taken by {offers[item.name].package}")
            else:
                offers[item.name] = Offer(item, package)
        if faults:
            _warn(package, "; ".join(dict.fromkeys(faults)))
    return offers


def _offered(hook: pluggy.HookCaller) -> list[Any]:
    # pluggy drops a result of None, which is what a forgotten `return` gives.
    results = hook() or [None] * len(hook.get_hookimpls())
    return [item for got in results for item in (got if isinstance(got, Iterable) else [got])]


def _manager(plugin: object) -> pluggy.PluginManager:
    # A manager for each plugin, since one hook call ends at the first plugin that raises.
    manager = pluggy.PluginManager(hooks.GROUP)
    manager.add_hookspecs(hooks)
    manager.register(plugin)
    manager.check_pending()
    return manager


@cache
def _installed() -> list[tuple[str, pluggy.PluginManager]]:
    found = []
    for entry in sorted(metadata.entry_points(group=hooks.GROUP), key=lambda entry: entry.name):
        package = entry.dist.name if entry.dist else entry.name
        try:
            plugin = entry.load()
            manager = _manager(plugin)
        except (Exception, SystemExit) as error:
            _warn(package, f"{entry.value} failed to load with {describe_error(error)}")
            continue
        if manager.get_hookcallers(plugin):
            found.append((package, manager))
        else:
            _warn(package, f"{entry.value} has no function marked with @csrecover.hookimpl")
    return found


def describe_error(error: BaseException) -> str:
    """An exception on one line."""
    return " ".join(f"{type(error).__name__}: {error}".split())


def _warn(package: str, fault: str) -> None:
    warnings.warn(f"plugin {package}: {fault}; fix or uninstall it", PluginWarning, stacklevel=2)
