"""Finds plugins and gathers what they offer. A faulty one costs a warning and nothing else."""

import sys
import traceback
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache, cached_property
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


class _Plugin:
    """An entry point, loaded when it is first needed."""

    def __init__(self, entry: metadata.EntryPoint) -> None:
        self._entry = entry
        self.package = entry.dist.name if entry.dist else entry.name

    def is_running(self) -> bool:
        """Whether this thread is inside one of the plugin's hooks, or is importing it."""
        root = self._entry.module.partition(".")[0]
        return any(plugin is self for plugin, _ in _asked.get()) or any(
            frame.f_code.co_name == "<module>"
            and frame.f_globals.get("__name__", "").partition(".")[0] == root
            for frame, _ in traceback.walk_stack(sys._getframe())
        )

    def offered(self, hook: str, final: bool) -> list[Any]:
        """What its hook returns. Unless the answer is `final`, no fault is reported or kept."""
        token = _asked.set((*_asked.get(), (self, hook)))
        try:
            manager = self._manager if final else self._load()[0]
            return _offered(getattr(manager.hook, hook)) if manager else []
        except (Exception, SystemExit) as error:
            if final:
                _warn(self.package, f"{hook} failed with {describe_error(error)}")
            return []
        finally:
            _asked.reset(token)

    @cached_property
    def _manager(self) -> pluggy.PluginManager | None:
        manager, fault = self._load()
        if fault:
            _warn(self.package, f"{self._entry.value} {fault}")
        return manager

    def _load(self) -> tuple[pluggy.PluginManager | None, str]:
        try:
            module = self._entry.load()
            manager = _manager(module)
        except (Exception, SystemExit) as error:
            return None, f"failed to load with {describe_error(error)}"
        if manager.get_hookcallers(module):
            return manager, ""
        return None, "has no function marked with @csrecover.hookimpl"


# The hooks that this thread is inside.
_asked: ContextVar[tuple[tuple[_Plugin, str], ...]] = ContextVar("asked", default=())


def inside_plugin() -> bool:
    """Whether a plugin's own code is asking, so that what it offers cannot be known yet."""
    return any(plugin.is_running() for plugin in _installed())


def gather(
    hook: str,
    kind: type[Item],
    built_in: Iterable[object],
    convert: Callable[[Any], Any] | None = None,
) -> dict[str, Offer[Item]]:
    """What the built-in modules and then the installed plugins return from a hook, by name.

    `convert` makes a `kind` of each thing returned, if it can. A dictionary's things are its pairs.
    A plugin may ask too. It sees the others, and faults are left for the outermost call to report.
    """
    final = not inside_plugin()
    others = [plugin for plugin in _installed() if (plugin, hook) not in _asked.get()]
    returned = [(BUILT_IN, _offered(getattr(_manager(module).hook, hook))) for module in built_in]
    returned += [(plugin.package, plugin.offered(hook, final)) for plugin in others]
    offers: dict[str, Offer[Item]] = {}
    for package, items in returned:
        faults = []
        for item in map(convert, items) if convert else items:
            if not isinstance(item, kind):
                faults.append(f"{hook} returned {type(item).__name__}, not {kind.__name__}")
            elif item.name in offers:
                faults.append(f"the name {item.name!r} is taken by {offers[item.name].package}")
            else:
                offers[item.name] = Offer(item, package)
        if faults and final:
            _warn(package, "; ".join(dict.fromkeys(faults)))
    return offers


def _offered(hook: pluggy.HookCaller) -> list[Any]:
    # pluggy drops a result of None, which is what a forgotten `return` gives.
    results = hook() or [None] * len(hook.get_hookimpls())
    results = [got.items() if isinstance(got, Mapping) else got for got in results]
    return [item for got in results for item in (got if isinstance(got, Iterable) else [got])]


def _manager(plugin: object) -> pluggy.PluginManager:
    # A manager for each plugin, since one hook call ends at the first plugin that raises.
    manager = pluggy.PluginManager(hooks.GROUP)
    manager.add_hookspecs(hooks)
    manager.register(plugin)
    manager.check_pending()
    return manager


@cache
def _installed() -> list[_Plugin]:
    entries = metadata.entry_points(group=hooks.GROUP)
    return [_Plugin(entry) for entry in sorted(entries, key=lambda entry: entry.name)]


def describe_error(error: BaseException) -> str:
    """An exception on one line."""
    return " ".join(f"{type(error).__name__}: {error}".split())


def _warn(package: str, fault: str) -> None:
    warnings.warn(f"plugin {package}: {fault}; fix or uninstall it", PluginWarning, stacklevel=2)
