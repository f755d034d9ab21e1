"""A method: a direction rule and the settings that go with it."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from functools import partial
from numbers import Real
from typing import Any

from csrecover.doubts import doubt
from csrecover.engine.inertia import Inertia, are_weights
from csrecover.engine.line_search import Line, LineSearch, is_between
from csrecover.engine.shortcut import Shortcut
from csrecover.engine.step import Step, Vector
from csrecover.errors import InputError

# A plugin's slip should be named where its Method is made, not deep inside a later run.
_SETTINGS: dict[str, tuple[Callable[[Any], bool], str]] = {
    "line_search": (lambda v: isinstance(v, LineSearch), "a csrecover.LineSearch"),
    "first_step": (lambda v: callable(v) or is_between(v, 0, math.inf), "positive, or a function"),
    "first_direction": (lambda v: v is None or callable(v), "a function or None"),
    "relaxation": (lambda v: is_between(v, 0, 2), "between 0 and 2"),
    "inertia": (lambda v: callable(v) or are_weights(v), "a number, a pair or a function"),
    "stop_at_trial": (lambda v: isinstance(v, bool), "True or False"),
    "half_space": (lambda v: isinstance(v, bool), "True or False"),
    "shortcut": (lambda v: isinstance(v, Shortcut | None), "a csrecover.Shortcut() or None"),
    "parameters": (lambda v: isinstance(v, Mapping), "a dict of the rule's keywords"),
    "descent": (lambda v: isinstance(v, Real | None), "a number or None"),
    "summary": (lambda v: isinstance(v, str), "text"),
    "citation": (lambda v: isinstance(v, str), "text"),
}


def _fields(part: Any) -> dict[str, Any]:
    return {item.name: getattr(part, item.name) for item in fields(part)} if part else {}


@dataclass(frozen=True)
class Method:
    """A named direction rule with its line search and defaults.

    Attributes:
        direction: `direction(step, **parameters)` returns d from the second iteration on. A rule
            that keeps history is a class: each run makes `direction(**parameters)` and calls
            that object with each step.
        first_step: the first α tried: a number, `SpectralStep`, `ProbedStep` or a function like
            them.
        first_direction: `first_direction(f, **parameters)` for the first iteration and after a
            reset; −f if None.
        relaxation: γ, between 0 and 2, which scales the step onto the separating hyperplane.
        inertia: θ, or (θ, φ), or `inertia(k, move)` that returns either. Each iteration then
            starts from x + θ(x − x₋₁) + φ(x₋₁ − x₋₂). `k` is the number of completed iterations,
            so a paper that numbers its first iteration 1 means k + 1. `move` is ‖x − x₋₁‖, and a
            function with a parameter `previous_move` also gets ‖x₋₁ − x₋₂‖.
        stop_at_trial: also stop at the accepted trial point, if it passes and lies in the set.
        half_space: project onto the part of the set that lies beyond the separating hyperplane.
        shortcut: when to take the trial point itself; never if None.
        descent: the c in −F·d ≥ c‖F‖² that the rule guarantees, if it does.
    """

    name: str
    direction: Callable[..., Any]
    _: KW_ONLY
    line_search: LineSearch = field(default_factory=LineSearch)
    first_step: float | Callable[[Line], float] = 1.0
    first_direction: Callable[..., Vector] | None = None
    relaxation: float = 1.0
    inertia: Inertia = 0.0
    stop_at_trial: bool = False
    half_space: bool = False
    shortcut: Shortcut | None = None
    parameters: Mapping[str, Any] = field(default_factory=dict, hash=False)
    descent: float | None = None
    summary: str = ""
    citation: str = ""

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f"a method's name must be text, not {self.name!r}")
        if not callable(self.direction):
            raise InputError(f"the direction of {self.name} must be a function or a class")
        for setting, (is_valid, wanted) in _SETTINGS.items():
            if not is_valid(getattr(self, setting)):
                raise InputError(f"the {setting} of {self.name} must be {wanted}")
        if self.shortcut and self.inertia:
            raise InputError(f"{self.name} has a shortcut, which leaves no room for inertia")
        object.__setattr__(self, "parameters", dict(self.parameters))

    def adjusted(self, **settings: Any) -> "Method":
        """A copy with other parameters, line search settings or fields.

        For example `get_method("cgd_xz").adjusted(rule="C", sigma=0.1, first_step=1.0)`. A name
        with two meanings is written in full, as "parameters.sigma" or "line_search.sigma".
        """
        changes: dict[str, dict[str, Any]] = defaultdict(dict)
        for setting, value in settings.items():
            first, *others = self.meanings(setting)
            if others:
                doubt(
                    f"{self.name} has both {first} and {others[0]}, and {setting} was taken for "
                    f'the first; say which, as in adjusted(**{{"{others[0]}": {value!r}}})'
                )
            part, _, name = first.partition(".")
            changes[part][name] = value
        # The descent constant was proved for the old parameters.
        unproved: dict[str, Any] = {"descent": None} if changes["parameters"] else {}
        method = replace(self, **unproved | changes["method"])
        return replace(
            method,
            parameters={**method.parameters, **changes["parameters"]},
            line_search=replace(method.line_search, **changes["line_search"]),
            shortcut=method.shortcut and replace(method.shortcut, **changes["shortcut"]),
        )

    def settings(self) -> dict[str, Any]:
        """Everything that `adjusted` can change, under its full name."""
        parts = {"parameters": self.parameters, "line_search": _fields(self.line_search)}
        parts |= {"method": _fields(self), "shortcut": _fields(self.shortcut)}
        return {f"{part}.{name}": parts[part][name] for part in parts for name in parts[part]}

    def meanings(self, setting: str) -> list[str]:
        """The full names of the settings that a name may stand for."""
        short = {full: full.partition(".")[2] for full in self.settings()}
        found = [full for full in short if setting in (full, short[full])]
        if not found:
            known = ", ".join(dict.fromkeys(short.values()))
            raise InputError(f"{self.name} has no setting {setting!r}; choose from {known}")
        return found

    def new_rule(self) -> Callable[[Step], Vector]:
        """The direction rule with its parameters bound, and with fresh state."""
        if isinstance(self.direction, type):
            return self.direction(**self.parameters)
        return partial(self.direction, **self.parameters)
