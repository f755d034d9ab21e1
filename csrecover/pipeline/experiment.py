"""The options of a simulation that hold for every kind of data."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from csrecover.errors import InputError
from csrecover.files.atomic import check_output, writing
from csrecover.files.naming import split_spec
from csrecover.pipeline.plots.figures import check_figure


@dataclass(frozen=True)
class Experiment:
    """What `csrecover simulate` was asked, but for the kind of data."""

    methods: Sequence[str]
    prior: str | None
    seed: int
    save: Path | None
    plot: Path | None
    force: bool

    def __post_init__(self) -> None:
        if self.seed < 0:
            raise InputError(f"--seed is {self.seed}; give a whole number, zero or more")

    def check_outputs(self, names: Sequence[str], inputs: Sequence[str] = ()) -> list[Path]:
        """Where the files of these names are to be saved, if anywhere."""
        sources = [split_spec(spec)[0] for spec in inputs]
        paths = [self.save / name for name in names] if self.save else []
        if len(set(paths)) < len(paths):
            raise InputError(
                "two images have the same name, and --save would mix them up; rename one"
            )
        if self.save:
            with writing(self.save):
                self.save.mkdir(parents=True, exist_ok=True)
        for path in [*paths, *([self.plot] if self.plot else [])]:
            check_output(path, force=self.force, inputs=sources)
        if self.plot:
            check_figure(self.plot, self.force)
        return paths
