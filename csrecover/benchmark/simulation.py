"""`csrecover simulate`: a benchmark on the user's own pictures, or on a signal of spikes."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from csrecover.arrays import Array
from csrecover.benchmark.job import forget_cases, run_unlimited
from csrecover.benchmark.l1_settings import SIGNAL_WEIGHT
from csrecover.benchmark.labels import Labelling
from csrecover.benchmark.plan import Wishes, jobs_of, require_baselines
from csrecover.benchmark.runs import FAR, Key, Run, grouped
from csrecover.benchmark.scoring import GroundTruth, repairing, scored
from csrecover.benchmark.session import Session
from csrecover.benchmark.suite import Outcome, Suite, Task, TaskRun
from csrecover.benchmark.suites import sparse
from csrecover.doubts import doubt
from csrecover.errors import ConvergenceWarning, InputError
from csrecover.files.arrays import write_array
from csrecover.files.atomic import check_output, replacing, writing
from csrecover.files.images import read_image
from csrecover.files.naming import split_spec
from csrecover.instrument import Simulation, Simulator
from csrecover.methods.registry import DEFAULT, DEFAULT_FOR_L1, get_method
from csrecover.pipeline.assembly import naming
from csrecover.pipeline.plots.figures import check_figure, save_figure
from csrecover.progress import Progress, portion
from csrecover.recovery.options import Options
from csrecover.recovery.sparse.solver import MOST_ITERATIONS

# Measurements for each sample of the signal, in Xiao and Zhu's experiment.
_CUSTOMARY_SHARE = 0.25
# Pictures that --plot draws. More would pass the height that Matplotlib can save.
_MOST_PLOTTED = 40

Writer = Callable[[Path], None]
_AS_ARRAY = ("npy", write_array)


@dataclass(frozen=True)
class Subject:
    """One picture or signal of an experiment.

    Attributes:
        files: what --save keeps of its data, by the file's name.
        result_file: given a method's name, the name of the file for its result, and what writes it.
    """

    task: Task
    files: Mapping[str, Writer]
    result_file: Callable[[str], tuple[str, Callable[[Path, Array], None]]]


@dataclass(frozen=True)
class Experiment:
    """What `csrecover simulate` was asked, but for the kind of data.

    Attributes:
        inputs: the files that it reads, which it must never replace.
    """

    wishes: Wishes
    labelling: Labelling
    seed: int
    inputs: Sequence[str]
    save: Path | None
    plot: Path | None
    out: Path | None
    force: bool
    command: str

    def __post_init__(self) -> None:
        if self.seed < 0:
            raise InputError(f"--seed is {self.seed}; give a whole number, zero or more")

    def on_spikes(self, noise: float | None, sample: float | None, progress: Progress) -> Session:
        """Xiao and Zhu's experiment."""
        noise = sparse.CUSTOMARY_NOISE if noise is None else noise
        sample = _CUSTOMARY_SHARE if sample is None else sample
        if not 0 <= noise < math.inf:
            raise InputError(f"--noise is {noise:g}; give a standard deviation, zero or more")
        if not 0 < sample <= 1:
            raise InputError(f"--sample is {sample:g}; give a share above 0 and at most 1")
        settings = self.wishes.l1_settings.with_defaults(
            weight=SIGNAL_WEIGHT, max_iter=MOST_ITERATIONS
        )
        (n,) = settings.sizes or [sparse.CUSTOMARY_LENGTH]
        m, k = max(1, round(sample * n)), settings.spikes or max(n // sparse.LENGTH_PER_SPIKE, 1)
        draw = lru_cache(1)(lambda seed: sparse.make_spikes(m, n, k, noise, seed=self.seed + seed))

        def prepare(seed: int) -> TaskRun:
            return sparse.spikes_run(draw(seed), settings, sparse.describe(m, n, k, noise))

        first = draw(0)
        task = Task(
            "spikes",
            prepare,
            n=n,
            measure="MSE",
            start=self._start({"m": m, "k": k, "noise": noise}),
            protocol=f"{k} spikes in {n} samples, from {m} measurements with noise {noise:g}, "
            f"at weight {settings.weight}, {settings.rule}",
            is_l1=settings.is_full,
            data=lambda: [settings],
        )
        arrays = {"matrix": first.A, "measurements": first.b, "original": first.x}
        files = {f"{name}.npy": partial(write_array, array=one) for name, one in arrays.items()}
        subject = Subject(task, files, lambda method: (f"recovered.{method}.npy", write_array))
        return self._run("spikes", [subject], DEFAULT_FOR_L1, progress)

    def on_pictures(
        self,
        simulator: Simulator,
        flags: Mapping[str, Any],
        sources: Sequence[str],
        prior: str | None,
        progress: Progress,
    ) -> Session:
        """With no source, the simulator has a phantom. `flags` are those that it was given."""
        # The spikes need none of the libraries that these load.
        from csrecover.benchmark.wavelet_model import in_wavelets, is_posed
        from csrecover.imaging.simulation import DamagedPicture

        settings, prior_name = self.wishes.l1_settings, Options(prior=prior).prior_name
        if is_l1 := is_posed(settings):
            if prior not in (None, "wavelet"):
                raise InputError(
                    "--weight, --tol, --stop, --baseline and the like mean wavelets; drop --prior"
                )
            settings = settings.for_wavelets(max_iter=MOST_ITERATIONS)
            protocol = f"By ℓ1 on wavelets at weight {settings.weight}, {settings.rule}"
            prior_name = "wavelet"
        else:
            protocol = f"Restored with the {prior_name} prior, and never told the noise level"
        given: list[str | None] = [*sources] or [None]

        def subject(index: int, source: str | None) -> Subject:
            first = self._simulated(simulator, source, self.seed + index)

            def prepare(seed: int) -> TaskRun:
                number = self.seed + index + seed * len(given)
                made = self._simulated(simulator, source, number) if seed else first
                words = made.description if isinstance(made, DamagedPicture) else ""
                if is_l1:
                    assert isinstance(made, DamagedPicture)
                    return scored(in_wavelets(made, settings), GroundTruth.of(made), words)
                return scored(repairing(made, prior), GroundTruth.of(made), words)

            again = given[:index].count(source)
            task = Task(
                (source or "phantom") + f" ({again + 1})" * bool(again),
                prepare,
                n=first.truth.size,
                measure="PSNR (dB)",
                start=self._start(flags),
                table=prior_name,
                protocol=protocol,
                is_l1=settings.is_full,
                data=lambda: [first.truth, first.before()[1], settings],
            )
            stem = split_spec(source or "phantom")[0].stem
            suffix, write = first.result_format if isinstance(first, DamagedPicture) else _AS_ARRAY
            files = {f"{stem}.{ending}": write for ending, write in first.files().items()}
            return Subject(task, files, lambda name: (f"{stem}.{name}.restored.{suffix}", write))

        subjects = [subject(index, source) for index, source in enumerate(given)]
        return self._run("simulation", subjects, DEFAULT, progress)

    def _start(self, flags: Mapping[str, Any]) -> str:
        """The label that keeps this damage apart from others in one folder."""
        named = {**flags, "seed": self.seed or None}
        shown = {k: f"{v:g}" if isinstance(v, float) else v for k, v in named.items()}
        return " ".join(f"{key}={value}" for key, value in shown.items() if value is not None)

    def _simulated(self, simulator: Simulator, source: str | None, seed: int) -> Simulation:
        from csrecover.benchmark.wavelet_model import middle_square

        if source is None:
            return simulator(None, seed)
        picture, sizes = read_image(source).upright().without_alpha(), self.wishes.settings.sizes
        try:
            return simulator(middle_square(picture, sizes[0]) if sizes else picture, seed)
        except InputError as error:
            raise InputError(naming(source, str(error))) from error

    def _run(self, name: str, subjects: list[Subject], default: str, progress: Progress) -> Session:
        suite, wishes = Suite(name, [one.task for one in subjects]), self.wishes
        methods = {one.name: one for one in map(get_method, wishes.added or [default])}
        jobs = jobs_of(suite, methods.values(), wishes)
        require_baselines(jobs, wishes.baselines)
        results = {
            job.key: one.result_file(re.sub(r"[^\w-]", "_", job.method.name))
            for one in subjects
            for job in jobs
            if job.case is one.task and job.draw == 1
        }
        files = [pair for one in subjects for pair in one.files.items()]
        self._check_outputs([file for file, _ in [*files, *results.values()]])
        # A row holds no whole result, so one that is to be saved or drawn is made again.
        again = bool(self.save or self.plot)
        session = Session(jobs, self.out, math.inf, self.force, self.labelling, self.command, again)
        for file, write in files:
            self._keep(file, write)
        plotted: dict[Key, Outcome] = {}
        for done, job in enumerate(pending := session.pending):
            run, outcome = run_unlimited(job, portion(progress, done, len(pending)))
            session.record(run, outcome)
            if job.key in results:
                self._keep(*results[job.key], outcome.estimate)
            if job.key in results and self.plot:
                plotted[job.key] = replace(outcome, estimate=None)
        forget_cases()
        session.report(lambda share: None)
        if self.plot:
            with replacing(self.force):
                _draw(self.plot, [(session.done[key], one) for key, one in plotted.items()])
        _doubt_failures(session.rows())
        return session

    def _keep(self, file: str, write: Callable[..., None], *values: object) -> None:
        if self.save:
            with replacing(self.force):
                write(self.save / file, *values)

    def _check_outputs(self, names: Sequence[str]) -> None:
        sources = [split_spec(spec)[0] for spec in self.inputs]
        paths = [self.save / name for name in names] if self.save else []
        if len(set(paths)) < len(paths):
            raise InputError(
                "two images or methods have the same name, and --save would mix them up; rename one"
            )
        holds_plot = self.plot is not None and self.plot.parent == self.out
        for folder in filter(None, [self.save, self.out if holds_plot else None]):
            with writing(folder):
                folder.mkdir(parents=True, exist_ok=True)
        for path in [*paths, *([self.plot] if self.plot else [])]:
            check_output(path, force=self.force, inputs=sources)
        if self.plot:
            check_figure(self.plot, self.force)


def _draw(path: Path, finished: list[tuple[Run, Outcome]]) -> None:
    from csrecover.benchmark.report import figures, recoveries

    cases: dict[Any, tuple[list[Any], Any]] = {}
    for run, outcome in finished:
        cases.setdefault(run.case, ([], outcome.references))[0].append((run, outcome.picture))
    if len(cases) > _MOST_PLOTTED:
        doubt(f"{path} shows the first {_MOST_PLOTTED} pictures only; --out draws every one")
    with figures.drawing():
        save_figure(recoveries.sheet(list(cases.values())[:_MOST_PLOTTED]), path)


def _doubt_failures(runs: list[Run]) -> None:
    failed = grouped((run for run in runs if not run.converged), lambda run: (run.name, run.status))
    for name, status in failed:
        if status == FAR:
            doubt(
                f"{name} was stopped far from the minimiser, so its counts say little; "
                "add --continuation, lower --tol or use --stop gap"
            )
        elif any(run.gap is not None for run in failed[name, status]):
            words = status.replace("_", " ")
            doubt(ConvergenceWarning(f"{name} fell short ({words}); raise --max-iter or --tol"))
