"""What a report calls each method, and which methods it draws thick."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from csrecover.benchmark.baselines import Baseline
from csrecover.benchmark.runs import BASELINE, OWN, OWN_BASELINE, RIVAL, Run
from csrecover.benchmark.suite import Entrant
from csrecover.errors import InputError
from csrecover.methods.registry import built_in_names, registered, suggestion
from csrecover.methods.settings import split_name


def role_of(entrant: Entrant) -> str:
    """A method is taken for the user's own unless it is built in, or a plugin's with a citation."""
    if isinstance(entrant, Baseline):
        return BASELINE
    name = split_name(entrant.name)[0]
    is_published = name in built_in_names() or (name in registered() and entrant.citation)
    return RIVAL if is_published else OWN


@dataclass(frozen=True)
class Labelling:
    """Changes to the rows that need no new run.

    Attributes:
        labels: by the name of a method; or as the command takes them, "NAME=LABEL".
        own: the methods to draw thick, in place of those that `role_of` chooses.
    """

    labels: Mapping[str, str] | Sequence[str] = field(default_factory=dict)
    own: Sequence[str] = ()

    def by_name(self, names: Sequence[str]) -> dict[str, str]:
        """The labels, checked against the names of the methods that there are."""
        if isinstance(self.labels, Mapping):
            labels = {name: str(label) for name, label in self.labels.items()}
        else:
            labels = dict(_split(text, names) for text in self.labels)
        for name in (name for name in [*labels, *self.own] if name not in names):
            raise InputError(
                f"no method here is named {name!r}; {suggestion(str(name), names)}"
                f"give --label and --own one of {', '.join(names)}"
            )
        shown = [labels.get(name) or name for name in names]
        for label in (label for label in shown if shown.count(label) > 1):
            raise InputError(f"two methods would be called {label!r}; give each its own label")
        return labels

    def applied(self, runs: Sequence[Run]) -> list[Run]:
        """A method keeps the label and the role of its earlier rows, unless told otherwise."""
        names = list(dict.fromkeys(run.method for run in runs))
        labels = {run.method: run.method_label for run in runs if run.method_label}
        labels = Labelling(labels | self.by_name(names)).by_name(names)
        roles = {run.method: run.method_role for run in reversed(runs) if run.method_role}
        if self.own:
            for run in runs:
                thin, thick = (BASELINE, OWN_BASELINE) if run.is_baseline else (RIVAL, OWN)
                roles[run.method] = thick if run.method in self.own else thin
        return [
            replace(
                run, method_label=labels.get(run.method, ""), method_role=roles.get(run.method, "")
            )
            for run in runs
        ]


def _split(text: str, names: Sequence[str]) -> tuple[str, str]:
    """Both a name and a label may hold "=", so the longest name that fits is taken."""
    if "=" not in text:
        raise InputError(f'--label is {text!r}; give a name and a label, as in "mls=Algorithm 1"')
    fitting = [name for name in names if text.startswith(f"{name}=")]
    name = max(fitting, key=len, default=text.partition("=")[0])
    return name, text[len(name) + 1 :].strip()


def is_own(run: Run) -> bool:
    """The rows of earlier releases have no role."""
    if run.method_role:
        return run.method_role in (OWN, OWN_BASELINE)
    return split_name(run.method)[0] not in built_in_names()
