"""A method's settings as text: "mls:rho=0.3,sigma=0.01"."""

import ast
import math
import re
from dataclasses import replace
from numbers import Real
from typing import Any

from csrecover.engine.method import Method
from csrecover.errors import InputError

_WORDS = {"true": True, "false": False, "none": None, "inf": math.inf}
# These describe a method, or hold other settings.
_NOT_SETTINGS = {
    f"method.{name}"
    for name in ("name", "direction", "line_search", "parameters", "descent", "summary", "citation")
}


def split_name(text: str) -> tuple[str, str | None]:
    """The registered name, and the settings after it if there is a colon."""
    name, colon, settings = text.rpartition(":")
    return (name.strip(), settings) if colon else (text, None)


def with_settings(method: Method, text: str) -> Method:
    """The method adjusted by comma-separated `name=value` pairs, and named after them."""
    changes: dict[str, Any] = {}
    pairs = ["".join(pair.split()) for pair in re.split(r",(?![^(]*\))", text)]
    for pair in pairs:
        setting, _, value = pair.partition("=")
        if not (setting and value):
            raise InputError(
                f"{pair!r} is not a setting of the form name=value; write them as in "
                f'"{method.name}:rho=0.3,sigma=0.01"'
            )
        full = _full_name(method, setting)
        if full in changes:
            raise InputError(f"{setting} is set twice for {method.name}; name the method twice")
        changes[full] = _parsed(value)
        _check_kind(method, full, changes[full])
    adjusted = replace(method.adjusted(**changes), name=f"{method.name}:{','.join(pairs)}")
    # A rule that checks its parameters should refuse them now, before any work is done.
    adjusted.new_rule()
    return adjusted


def _full_name(method: Method, setting: str) -> str:
    known = {full: full.partition(".")[2] for full in adjustable(method)}
    found = [full for full, short in known.items() if setting in (full, short)]
    if not found:
        choices = ", ".join(dict.fromkeys(known.values()))
        raise InputError(f"{method.name} has no setting {setting!r}; choose from {choices}")
    if len(found) > 1:
        raise InputError(f"{method.name} has two settings {setting}; write {' or '.join(found)}")
    return found[0]


def adjustable(method: Method) -> dict[str, Any]:
    """The settings that steer a run, by their full names."""
    return {full: value for full, value in method.settings().items() if full not in _NOT_SETTINGS}


def _parsed(text: str) -> Any:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError, TypeError):
        return text


def _check_kind(method: Method, full: str, value: Any) -> None:
    """A method checks its own fields, but nothing else would check a rule's numbers."""
    old = method.settings()[full]
    if isinstance(old, Real) and not isinstance(value, Real) and not full.startswith("method."):
        name = full.partition(".")[2]
        raise InputError(f"the {name} of {method.name} must be a number, not {value!r}")
