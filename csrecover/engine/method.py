"""A method: a direction rule and the settings that go with it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from functools import partial
from typing import Any

from csrecover.engine.line_search import Line, LineSearch
from csrecover.engine.shortcut import Shortcut
from csrecover.engine.step import Step, Vector
from csrecover.errors import InputError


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
        if not isinstance(self.line_search, LineSearch):
            raise InputError(f"the line_search of {self.name} must be a csrecover.LineSearch")
        if not (callable(self.first_step) or 0 < self.first_step < math.inf):
            raise InputError(f"the first_step of {self.name} must be positive, or a function")
        if not 0 < self.relaxation < 2:
            raise InputError(f"the relaxation of {self.name} must lie between 0 and 2")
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
