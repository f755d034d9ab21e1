"""Which runs a command asks for."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

from csrecover.benchmark.job import Job
from csrecover.benchmark.l1_settings import L1Settings, L1Suite
from csrecover.benchmark.runs import Key
from csrecover.benchmark.suite import Suite, Task
from csrecover.engine.method import Method
from csrecover.errors import InputError
from csrecover.methods.registry import built_in_names, get_method, registered, suggestion
from csrecover.methods.solve import check_stopping

_UNSET = L1Settings()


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
    methods: dict[str, Method] = {}
    for method in map(get_method, suite.methods or built_in_names()):
        if methods.setdefault(method.name, method) != method:
            raise InputError(
                f'two methods are named {method.name}; rename one with adjusted(name="...")'
            )
    return methods


def with_rule(suite: Suite, tol: float | None, max_iter: int | None) -> Suite:
    """The suite with another tolerance or limit, or the very same one if nothing changes."""
    if tol in (None, suite.tol) and max_iter is None:
        return suite
    if any(isinstance(case, Task) for case in suite.problems):
        raise InputError(f"suite {suite.name} stops by its own rules; drop --tol and --max-iter")
    changed = replace(suite, tol=suite.tol if tol is None else tol)
    if max_iter is not None:
        changed = replace(changed, max_iter=max_iter, max_evaluations=None)
    check_stopping(changed.tol, 0.0, changed.norm, changed.max_iter, changed.max_evaluations)
    return suite if vars(changed) == vars(suite) else changed


def _remade(suite: Suite, settings: L1Settings, sizes: Sequence[int], suites: list[Suite]) -> Suite:
    """An ℓ1 experiment under these settings. It also takes each size that no suite has."""
    if not isinstance(suite, L1Suite):
        return suite
    held = {case.n for one in suites for case in one.problems}
    own = {case.n for case in suite.problems}
    wanted = tuple(size for size in sizes if size in own or size not in held)
    return replace(suite.remade(replace(settings, sizes=wanted)), methods=suite.methods)


def plan(
    suites: Iterable[Suite],
    added: Sequence[str],
    selection: Selection,
    settings: L1Settings = _UNSET,
) -> list[Job]:
    """Each case with each method in turn, so that an interrupted run still compares them."""
    suites = list(suites)
    is_l1_only = settings.poses_a_problem or settings.spikes is not None
    if is_l1_only and (others := [one.name for one in suites if not isinstance(one, L1Suite)]):
        raise InputError(
            f"suite {others[0]} is no ℓ1 experiment; drop --spikes, --weight, --stop and "
            "--full-system"
        )
    suites = [_remade(suite, settings, selection.sizes, suites) for suite in suites]
    owned = {name for suite in suites for name in own_methods(suite)}
    named = [name for name in selection.methods if name in registered() or name not in owned]
    found = {name: get_method(name) for name in [*added, *named]}
    extra = {method.name: method for method in found.values()}
    jobs = []
    for given in suites:
        is_set = isinstance(given, L1Suite)
        suite = given if is_set else with_rule(given, settings.tol, settings.max_iter)
        own = own_methods(given)
        methods = [*own.values(), *(method for name, method in extra.items() if name not in own)]
        other_rule = suite is not given
        jobs += [Job(suite, case, m, other_rule) for case in suite.problems for m in methods]
    if selection.methods:
        unregistered = [name for name in selection.methods if name not in found]
        selection = replace(selection, methods=[*extra, *unregistered])
    chosen = selection.choose([job.key for job in jobs])
    return [job for job in jobs if job.key in chosen]
