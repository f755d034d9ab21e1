"""Which runs a command asks for."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral

from csrecover.benchmark.baselines import Baseline
from csrecover.benchmark.equations import drawn
from csrecover.benchmark.job import Job
from csrecover.benchmark.l1_settings import L1Settings, L1Suite, SizedSuite
from csrecover.benchmark.runs import Key
from csrecover.benchmark.suite import Case, Entrant, Problem, Suite, Task
from csrecover.engine.method import Method
from csrecover.errors import InputError
from csrecover.methods.registry import built_in_names, get_method, registered, suggestion
from csrecover.methods.solve import check_stopping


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


@dataclass(frozen=True)
class Wishes:
    """All that a command says of its runs, but for the suites. A worker plans from it again.

    Attributes:
        added: names of methods to run beside each suite's own.
        repeats: how often each case is run, each time with a new draw of whatever is random in it.
    """

    added: Sequence[str] = ()
    baselines: Sequence[Baseline] = ()
    selection: Selection = field(default_factory=Selection)
    settings: L1Settings = field(default_factory=L1Settings)
    repeats: int = 1

    def __post_init__(self) -> None:
        if not (isinstance(self.repeats, Integral) and self.repeats > 0):
            raise InputError(f"--repeats is {self.repeats}; give a whole number, at least 1")

    @property
    def l1_settings(self) -> L1Settings:
        return replace(self.settings, has_baseline=any(one.is_for_l1 for one in self.baselines))


def own_methods(suite: Suite) -> dict[str, Method]:
    """The methods that a suite runs unasked."""
    methods: dict[str, Method] = {}
    for method in map(get_method, suite.methods or built_in_names()):
        if methods.setdefault(method.name, method) != method:
            raise InputError(
                f'two methods are named {method.name}; rename one with adjusted(name="...")'
            )
    return methods


def _with_rule(suite: Suite, tol: float | None, max_iter: int | None) -> Suite:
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


def _as_asked(suite: Suite, wishes: Wishes, held: set[int]) -> tuple[Suite, bool]:
    """The suite under the settings, and whether they replaced its rule for equations.

    One that can make any size also takes each size that is not `held` by some suite.
    """
    settings, has_models = wishes.settings, len(suite.cases) < len(suite.problems)
    is_l1_only = settings.poses_a_problem or settings.spikes is not None
    if is_l1_only and not (isinstance(suite, L1Suite) or has_models):
        raise InputError(
            f"suite {suite.name} is no ℓ1 experiment; drop --spikes, --weight, --stop, "
            "--continuation and --full-system"
        )
    if isinstance(suite, SizedSuite):
        own = {case.n for case in suite.cases}
        sizes = tuple(size for size in wishes.selection.sizes if size in own or size not in held)
        remade = suite.remade(replace(wishes.l1_settings, sizes=sizes))
        suite = replace(remade, methods=suite.methods)
    if isinstance(suite, L1Suite):
        return suite, False
    ruled = _with_rule(suite, settings.tol, settings.max_iter)
    if not has_models:
        return ruled, ruled is not suite
    from csrecover.benchmark.models import with_tasks

    return with_tasks(ruled, wishes.l1_settings), ruled is not suite


def _suits(entrant: Entrant, case: Case) -> bool:
    if isinstance(entrant, Method):
        return True
    return not entrant.is_for_l1 if isinstance(case, Problem) else entrant.is_for_l1 and case.is_l1


def jobs_of(
    suite: Suite, methods: Iterable[Method], wishes: Wishes, other_rule: bool = False
) -> list[Job]:
    """Each draw of each case with each method in turn, so that a part of the runs compares them."""
    entrants: list[Entrant] = [*methods, *wishes.baselines]
    names = [entrant.name for entrant in entrants]
    for name in (name for name in names if names.count(name) > 1):
        raise InputError(f"two methods or baselines are named {name}; give each once")
    jobs = []
    for given in suite.cases:
        for draw in range(1, wishes.repeats + 1):
            case = drawn(given, draw - 1) if isinstance(given, Problem) else given
            jobs += [
                Job(suite, case, one, other_rule, draw) for one in entrants if _suits(one, case)
            ]
    return jobs


def require_baselines(jobs: Sequence[Job], baselines: Iterable[Baseline]) -> None:
    for baseline in baselines:
        if not any(job.method is baseline for job in jobs):
            kind = "ℓ1 problems" if baseline.is_for_l1 else "equations"
            raise InputError(
                f"baseline {baseline.name} solves {kind}, and there is none here; fista and admm "
                "suit spikes, pictures and models, and df-sane and krylov suit equations"
            )


def plan(suites: Iterable[Suite], wishes: Wishes) -> list[Job]:
    suites, selection = list(suites), wishes.selection
    held = {case.n for suite in suites for case in suite.cases}
    baselines = [baseline.name for baseline in wishes.baselines]
    owned = {*baselines, *(name for suite in suites for name in own_methods(suite))}
    named = [name for name in selection.methods if name in registered() or name not in owned]
    found = {name: get_method(name) for name in [*wishes.added, *named]}
    extra = {method.name: method for method in found.values()}
    jobs = []
    for given in suites:
        suite, other_rule = _as_asked(given, wishes, held)
        own = own_methods(suite)
        methods = [*own.values(), *(method for name, method in extra.items() if name not in own)]
        jobs += jobs_of(suite, methods, wishes, other_rule)
    require_baselines(jobs, wishes.baselines)
    if selection.methods:
        unregistered = [name for name in selection.methods if name not in found]
        selection = replace(selection, methods=[*extra, *unregistered, *baselines])
    chosen = selection.choose([job.key for job in jobs])
    return [job for job in jobs if job.key in chosen]
