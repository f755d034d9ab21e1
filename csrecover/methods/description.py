"""What a method is made of, for listings and for runs.csv."""

from dataclasses import asdict, is_dataclass
from typing import Any

from csrecover.engine.method import Method
from csrecover.methods.registry import DEFAULT, get_method, package_of
from csrecover.methods.settings import adjustable


def describe(name: str) -> dict[str, Any]:
    """A named method's fields, as numbers and text."""
    method = get_method(name)
    return {
        "name": method.name,
        "package": package_of(method.name),
        "default": method.name == DEFAULT,
        "summary": str(method.summary),
        "citation": method.citation,
        "parameters": method.parameters,
        "line_search": {key: _plain(value) for key, value in vars(method.line_search).items()},
        "first_step": _plain(method.first_step),
        "relaxation": method.relaxation,
        "inertia": _plain(method.inertia),
        "stop_at_trial": method.stop_at_trial,
        "half_space": method.half_space,
        "shortcut": asdict(method.shortcut) if method.shortcut else None,
        "descent": method.descent,
    }


def describe_settings(method: Method) -> str:
    """The settings that steer a run, on one line, without the options that are off."""
    settings = adjustable(method)
    shorts = [full.partition(".")[2] for full in settings]
    return ", ".join(
        f"{short if shorts.count(short) == 1 else full}={' '.join(str(_plain(value)).split())}"
        for short, (full, value) in zip(shorts, settings.items(), strict=True)
        if not full.startswith("method.") or (value and short != "shortcut")
    )


def _plain(value: Any) -> Any:
    """A function goes by its name."""
    if is_dataclass(value):
        return repr(value)
    return getattr(value, "__name__", type(value).__name__) if callable(value) else value
