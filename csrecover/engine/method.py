"""A method: a direction rule and the settings that go with it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from functools import partial
from numbers import Real
from typing import Any

from csrecover.engine.line_search import Line, LineSearch
from csrecover.engine.shortcut import Shortcut
from csrecover.engine.step import Step, Vector
from csrecover.errors import InputError


def _is_between(value: Any, low: float, high: float) -> bool:
    return isinstance(value, Real) and low < float(value) < high


# A plugin's slip should be named where its Method is made, not deep inside a later run.
_SETTINGS: dict[str, tuple[Callable[[Any], bool], str]] = {
    "line_search": (lambda v: isinstance(v, LineSearch), "a csrecover.LineSearch"),
    "first_step": (lambda v: callable(v) or _is_between(v, 0, math.inf), "positive, or a function"),
    "first_direction": (lambda v: v is None or callable(v), "a function or None"),
    "relaxation": (lambda v: _is_between(v, 0, 2), "between 0 and 2"),
    "shortcut": (lambda v: isinstance(v, Shortcut | None), "a csrecover.Shortcut() or None"),
    "parameters": (lambda v: isinstance(v, Mapping), "a dict of the rule's keywords"),
    "descent": (lambda v: isinstance(v, Real | None), "a number or None"),
    "summary": (lambda v: isinstance(v, str), "text"),
    "citation": (lambda v: isinstance(v, str), "text"),
}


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
        object.__setattr__(self, "parameters", dict(self.parameters))

    def adjusted(self, **settings: Any) -> "Method":
        """A copy with other parameters, line search settings or fields.

        For example `get_method("cgd_xz").adjusted(rule="C", sigma=0.1, first_step=1.0)`.
        """
        remaining = dict(settings)

        def take(names: list[str]) -> dict[str, Any]:
            return {name: remaining.pop(name) for name in names if name in remaining}

        groups = [
            list(self.parameters),
            [item.name for item in fields(LineSearch)],
            [item.name for item in fields(self)],
        ]
        parameters, search, own = map(take, groups)
        if remaining:
            known = ", ".join(name for group in groups for name in group)
            raise InputError(f"{self.name} has no setting {min(remaining)!r}; choose from {known}")
        if parameters:
            # The descent constant was proved for the old parameters.
            own = {"descent": None, **own}
        method = replace(self, **own)
        return replace(
            method,
            parameters={**method.parameters, **parameters},
            line_search=replace(method.line_search, **search),
        )

    def new_rule(self) -> Callable[[Step], Vector]:
        """The direction rule with its parameters bound, and with fresh state."""
        if isinstance(self.direction, type):
            return self.direction(**self.parameters)
        return partial(self.direction, **self.parameters)
