"""Which runs a command asks for."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

from csrecover.benchmark.job import Job
from csrecover.benchmark.runs import Key
from csrecover.benchmark.suite import Suite
from csrecover.engine.method import Method
from csrecover.errors import InputError
from csrecover.methods.registry import built_in_names, get_method, registered, suggestion


@dataclass(frozen=True)
class Selection:
    """Narrows a set of runs. An empty field lets everything through."""

    methods: Sequence[str] = ()
    problems: Sequence[str] = ()
    sizes: Sequence[int] = ()
    max_size: int | None = None

    def choose(self, keys: Collection[Key]) -> set[Key]:
        """The keys that pass. A value that matches nothing is taken for a typing mistake."""
        _require("--only", self.methods, (key.method for key in keys))
        _require("--problem", self.problems, (key.problem for key in keys))
        _require("--size", self.sizes, sorted(key.n for key in keys))
        chosen = {
            key
            for key in keys
            if (not self.methods or key.method in self.methods)
            and (not self.problems or key.problem in self.problems)
            and (not self.sizes or key.n in self.sizes)
            and (self.max_size is None or key.n <= self.max_size)
        }
        if not chosen:
            raise InputError("no run is left; loosen --only, --problem, --size or --max-size")
        return chosen


def _require(option: str, wanted: Iterable[object], present: Iterable[object]) -> None:
    known = list(dict.fromkeys(map(str, present)))
    for value in map(str, wanted):
        if value not in known:
            hint = "" if value.isdigit() else suggestion(value, known)
            raise InputError(f"{option} {value} matches no run; {hint}choose {', '.join(known)}")


def own_methods(suite: Suite) -> dict[str, Method]:
    """The methods that a suite runs unasked."""
    return {method.name: method for method in map(get_method, suite.methods or built_in_names())}


def plan(suites: Iterable[Suite], added: Sequence[str], selection: Selection) -> list[Job]:
    """Each case with each method in turn, so that an interrupted run still compares them."""
    suites = list(suites)
    owned = {name for suite in suites for name in own_methods(suite)}
    named = [name for name in selection.methods if name in registered() or name not in owned]
    extra = {name: get_method(name) for name in [*added, *named]}
    jobs = []
    for suite in suites:
        own = own_methods(suite)
        methods = [*own.values(), *(method for name, method in extra.items() if name not in own)]
        jobs += [Job(suite, case, method) for case in suite.problems for method in methods]
    if selection.methods:
        selection = replace(selection, methods=[*added, *selection.methods])
    chosen = selection.choose([job.key for job in jobs])
    return [job for job in jobs if job.key in chosen]
