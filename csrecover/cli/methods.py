"""`csrecover methods`: list the methods, describe one, or check it."""

from dataclasses import asdict
from typing import Annotated, Any

import typer

from csrecover.cli import options, terminal

Name = Annotated[str | None, typer.Argument(metavar="NAME", help="Describe this method.")]
Check = Annotated[
    bool, typer.Option("--check", help="Test that it descends, converges and keeps no state.")
]


def methods(name: Name = None, check: Check = False, as_json: options.Json = False) -> None:
    """List the methods, built in and from plugins, or describe or check one."""
    from csrecover.methods.description import describe
    from csrecover.methods.registry import get_method, method_names

    names = method_names() if name is None else [get_method(name).name]
    if check:
        passed = [_check(name, as_json) for name in names]
        raise typer.Exit(0 if all(passed) else 1)
    descriptions = [describe(name) for name in names]
    if as_json:
        for description in descriptions:
            terminal.say_json(description)
    elif name is None:
        _list(descriptions)
    else:
        _describe(descriptions[0])


def _list(descriptions: list[dict[str, Any]]) -> None:
    rows = [
        [found["name"], found["package"], found["summary"] + " (default)" * found["default"]]
        for found in descriptions
    ]
    terminal.say_table(["method", "package", "summary"], rows, labels=3)


def _describe(description: dict[str, Any]) -> None:
    def text(value: Any) -> str:
        if isinstance(value, dict):
            value = ", ".join(f"{key} = {item}" for key, item in value.items())
        return ("no", "yes")[value] if isinstance(value, bool) else str(value or "none")

    fields = {key.replace("_", " "): text(value) for key, value in description.items()}
    constant = description["descent"]
    fields["descent"] = "no constant promised" if constant is None else f"−F·d ≥ {constant}‖F‖²"
    terminal.say_fields(fields)


def _check(name: str, as_json: bool) -> bool:
    from csrecover.testing import run_checks

    checks = run_checks(name)
    failed = [check.name for check in checks if not check.passed]
    if as_json:
        terminal.say_json({"name": name, "passed": not failed, "checks": [*map(asdict, checks)]})
    else:
        rows = [[c.name, "passed" if c.passed else "FAILED", c.detail] for c in checks]
        terminal.say_table(["check", "result", "detail"], rows, labels=3)
        terminal.say(f"{name} failed: {', '.join(failed)}" if failed else f"{name} passed them all")
    return not failed
