"""`csrecover plugins`: what is installed, what each plugin adds, and what failed."""

from pkgutil import resolve_name
from typing import Any

from csrecover.cli import options, terminal
from csrecover.cli.group import keep_list
from csrecover.methods.plugins import installed

# For each hook, the function that gives all that was offered to it.
_REGISTRIES = {
    "instruments": "csrecover.cli.registry:registered",
    "formats": "csrecover.files.formats:registered",
    "priors": "csrecover.recovery.priors.registry:registered",
    "methods": "csrecover.methods.registry:registered",
    "suites": "csrecover.benchmark.suites.registry:registered",
}


def plugins(as_json: options.Json = False) -> None:
    """List the installed plugins, what each adds, and what failed to load."""
    descriptions = _descriptions() if installed() else []
    if not (descriptions or as_json):
        terminal.say(
            'no plugin is installed; the page "Extending csrecover" shows how to write one'
        )
    for description in descriptions:
        if as_json:
            terminal.say_json(description)
            continue
        terminal.say(f"{description['name']} {description['version']}")
        rows = {kind: ", ".join(description[kind]) for kind in _REGISTRIES}
        rows["failed"] = "; ".join(description["failed"])
        rows = {f"  {label}": text for label, text in rows.items() if text}
        terminal.say_fields(rows or {"  adds": "nothing"})


def _descriptions() -> list[dict[str, Any]]:
    keep_list()
    offers = {kind: resolve_name(name)() for kind, name in _REGISTRIES.items()}
    described: dict[str, dict[str, Any]] = {}
    # A package may have several entry points.
    for plugin in installed():
        package, distribution = plugin.package, plugin.entry.dist
        added = {
            kind: [name for name, offer in found.items() if offer.package == package]
            for kind, found in offers.items()
        }
        version = distribution.version if distribution else ""
        described.setdefault(package, {"name": package, "version": version, **added, "failed": []})
        described[package]["failed"] += plugin.faults
    return list(described.values())
