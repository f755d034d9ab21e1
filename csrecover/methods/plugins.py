"""Finds plugins and gathers what they offer. A faulty one costs a warning and nothing else."""

import pkgutil
import sys
import traceback
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import import_module, metadata
from types import ModuleType
from typing import Any, Generic, Protocol, TypeVar

import pluggy

from csrecover.errors import InputError, PluginWarning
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


class Plugin:
    """An entry point, loaded when it is first needed. `faults` are those that it has shown."""

    def __init__(self, entry: metadata.EntryPoint) -> None:
        self.entry = entry
        self.faults: list[str] = []

    @cached_property
    def package(self) -> str:
        return self.entry.dist.name if self.entry.dist else self.entry.name

    def report(self, fault: str) -> None:
        if fault not in self.faults:
            self.faults.append(fault)
            message = f"plugin {self.package}: {fault}; fix or uninstall it"
            warnings.warn(message, PluginWarning, stacklevel=2)

    def is_running(self) -> bool:
        """Whether this thread is inside one of the plugin's hooks, or is importing it."""
        root = self.entry.module.partition(".")[0]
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
                self.report(f"{hook} failed with {describe_error(error)}")
            return []
        finally:
            _asked.reset(token)

    @cached_property
    def _manager(self) -> pluggy.PluginManager | None:
        manager, fault = self._load()
        if fault:
            self.report(f"{self.entry.value} {fault}")
        return manager

    def _load(self) -> tuple[pluggy.PluginManager | None, str]:
        try:
            module = self.entry.load()
            manager = _manager(module)
        except (Exception, SystemExit) as error:
            return None, f"failed to load with {describe_error(error)}"
        if manager.get_hookcallers(module):
            return manager, ""
        return None, "has no function marked with @csrecover.hookimpl"


# The hooks that this thread is inside.
_asked: ContextVar[tuple[tuple[Plugin, str], ...]] = ContextVar("asked", default=())


def inside_plugin() -> bool:
    """Whether a plugin's own code is asking, so that what it offers cannot be known yet."""
    return any(plugin.is_running() for plugin in installed())


def gather(
    hook: str,
    kind: type[Item],
    built_in: Iterable[object],
    convert: Callable[[Any], Any] | None = None,
) -> dict[str, Offer[Item]]:
    """What the built-in modules and then the installed plugins return from a hook, by name.

    `convert` makes a `kind` of each thing returned, or raises `InputError` to say why it cannot.
    A dictionary's things are its pairs. A plugin may ask too. It sees the others, and faults are
    left for the outermost call to report.
    """
    final = not inside_plugin()
    offers: dict[str, Offer[Item]] = {}

    def add(package: str, items: list[Any]) -> str:
        faults = []
        for offered in items:
            try:
                item = convert(offered) if convert else offered
            except InputError as error:
                faults.append(str(error))
                continue
            if not isinstance(item, kind):
                faults.append(f"{hook} returned {type(item).__name__}, not {kind.__name__}")
            elif item.name in offers:
                faults.append(f"the name {item.name!r} is taken by {offers[item.name].package}")
            else:
                offers[item.name] = Offer(item, package)
        return "; ".join(dict.fromkeys(faults))

    for module in built_in:
        fault = add(BUILT_IN, _offered(getattr(_manager(module).hook, hook)))
        assert not fault, fault
    for plugin in installed():
        if (plugin, hook) not in _asked.get():
            fault = add(plugin.package, plugin.offered(hook, final))
            if fault and final:
                plugin.report(fault)
    return offers


def modules_with_hook(package: ModuleType, hook: str) -> list[ModuleType]:
    """Imports every module of one of our own packages, so that no list of them is kept."""
    names = [one.name for one in pkgutil.iter_modules(package.__path__, f"{package.__name__}.")]
    return [module for module in map(import_module, names) if hasattr(module, hook)]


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
def installed() -> list[Plugin]:
    """The plugins, none of which is loaded by this call."""
    entries = metadata.entry_points(group=hooks.GROUP)
    return [Plugin(entry) for entry in sorted(entries, key=lambda entry: entry.name)]


def describe_error(error: BaseException) -> str:
    """An exception on one line."""
    return " ".join(f"{type(error).__name__}: {error}".split())
