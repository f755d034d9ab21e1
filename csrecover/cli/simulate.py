"""`csrecover simulate`: methods compared on data whose truth is known."""

import inspect
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from csrecover.cli import experiments, options, simulators, terminal
from csrecover.cli.loading import loading_libraries
from csrecover.cli.options import option
from csrecover.errors import InputError

if TYPE_CHECKING:
    from csrecover.benchmark.runs import Run


def simulate(
    images: Annotated[list[str] | None, options.argument("IMAGE", "Clean images.")] = None,
    noise: Annotated[
        float | None,
        option(
            "--noise",
            "SIGMA",
            "Add white noise of this standard deviation, in the image's units (with no other "
            "damage named: a tenth of the range).",
        ),
    ] = None,
    blur: Annotated[
        str | None,
        option("--blur", "PSF", "Blur by a kernel file, or a name such as gaussian:1.5."),
    ] = None,
    drop: Annotated[float | None, option("--drop", "SHARE", "Remove this share of pixels.")] = None,
    sample: Annotated[
        float | None, option("--sample", "SHARE", "Take this many measurements per unknown.")
    ] = None,
    size: Annotated[
        int | None,
        option(
            "--size", "N", "Unknowns: a signal's length, or pixels of an image's middle square."
        ),
    ] = None,
    spikes: experiments.Spikes = None,
    weight: experiments.Weight = None,
    tol: Annotated[float | None, option("--tol", "TOL", "The tolerance of --stop.")] = None,
    max_iter: Annotated[int | None, option("--max-iter", "N", "Most iterations.")] = None,
    stop: experiments.Stop = None,
    full_system: experiments.FullSystem = False,
    continuation: experiments.Continuation = False,
    seed: Annotated[int, option("--seed", "N", "Seed of the random damage (default: 0).")] = 0,
    repeats: experiments.Repeats = 1,
    method: Annotated[
        list[str] | None, option("--method", "NAME", "A method to compare; repeat for several.")
    ] = None,
    baselines: experiments.Baselines = None,
    labels: experiments.Labels = None,
    own: experiments.Own = None,
    prior: options.Prior = None,
    out: experiments.Out = None,
    save: Annotated[
        Path | None, option("--save", "DIR", "Keep the damaged inputs and the results here.")
    ] = None,
    plot: options.Plot = None,
    force: options.Force = False,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
    **of_instruments: Any,
) -> None:
    """Damage clean images, restore them with each method, and compare.

    With no image, a scan is of a phantom; with no scan either, a signal of random spikes is
    measured and recovered, as Xiao and Zhu did. The methods are never told the noise level.
    With a weight, a rule for stopping or a baseline, images are restored by l1 on wavelets, as in
    papers.
    """
    with loading_libraries():
        from csrecover.benchmark.baselines import get_baseline
        from csrecover.benchmark.l1_settings import L1Settings
        from csrecover.benchmark.labels import Labelling
        from csrecover.benchmark.plan import Wishes
        from csrecover.benchmark.runs import FAR
        from csrecover.benchmark.simulation import Experiment

    sizes = () if size is None else (size,)
    settings = L1Settings(sizes, spikes, weight, tol, max_iter, stop, full_system, continuation)
    solvers = [get_baseline(name) for name in dict.fromkeys(baselines or [])]
    wishes = Wishes(method or [], solvers, settings=settings, repeats=repeats)
    experiment = Experiment(
        wishes,
        Labelling(labels or (), own or ()),
        seed,
        [*(images or []), *([blur] if blur else [])],
        save=save,
        plot=plot,
        out=out,
        force=force,
        command=experiments.command_line(),
    )
    flags: dict[str, Any] = {
        "blur": blur,
        "drop": drop,
        "sample": sample,
        **of_instruments,
        "noise": noise,
    }
    given = {name: value for name, value in flags.items() if value is not None}
    is_spikes = not (images or prior or given.keys() - {"sample", "noise"})
    with terminal.progress_bar("simulating", quiet) as progress:
        if is_spikes:
            session = experiment.on_spikes(noise, sample, progress)
        else:
            from csrecover.imaging.simulation import damage_picture

            is_scan = bool(given.keys() & of_instruments.keys())
            if wishes.l1_settings != L1Settings() and (is_scan or not images):
                raise InputError(
                    "--size, --baseline and the ℓ1 settings need spikes or an image; drop them"
                )
            make: Any = simulators.simulator_for(given) if is_scan else damage_picture
            simulator = partial(make, **{"noise": None, **given})
            session = experiment.on_pictures(simulator, given, images or [], prior, progress)
    runs = session.rows()
    # A run that its rule ended has done as it was asked, however far from the minimiser.
    passed = [run.converged or run.status == FAR for run in runs]
    if as_json:
        is_full = wishes.l1_settings.is_full
        for run, success in zip(runs, passed, strict=True):
            row = _of_spikes(run, noise, seed, is_full) if is_spikes else _of_picture(run)
            terminal.say_json({**row, "success": success})
    else:
        _show(runs, out)
    if not all(passed):
        raise typer.Exit(1)


def _with_flags_of_instruments(signature: inspect.Signature) -> inspect.Signature:
    """Typer reads a command's flags from its signature."""
    keyword = inspect.Parameter.KEYWORD_ONLY
    named = [one.replace(kind=keyword) for one in list(signature.parameters.values())[:-1]]
    added = [
        inspect.Parameter(name, keyword, default=None, annotation=flag)
        for name, flag in simulators.flags().items()
    ]
    place = list(signature.parameters).index("size")
    return signature.replace(parameters=[*named[:place], *added, *named[place:]])


simulate.__signature__ = _with_flags_of_instruments(inspect.signature(simulate))  # type: ignore[attr-defined]


def _shared_keys(run: "Run") -> dict[str, Any]:
    names = ["nfev", "products", "weight", "objective", "gap", "mse", "snr", "seconds"]
    figures = {name: getattr(run, name) for name in [*names, "cpu_seconds", "status"]}
    return {"method": run.method, "nit": run.iterations, **figures, "draw": run.draw or 1}


def _of_spikes(run: "Run", noise: float | None, seed: int, full_system: bool) -> dict[str, Any]:
    from csrecover.benchmark.suites.sparse import CUSTOMARY_NOISE

    noise, seed = CUSTOMARY_NOISE if noise is None else noise, seed + (run.draw or 1) - 1
    return {**_shared_keys(run), "noise": noise, "seed": seed, "full_system": full_system}


def _of_picture(run: "Run") -> dict[str, Any]:
    scores = {name: getattr(run, name) for name in ("noise", "input_psnr", "psnr", "ssim")}
    return {"input": run.problem, "prior": run.table, **_shared_keys(run), **scores}


def _show(runs: "list[Run]", out: Path | None) -> None:
    from csrecover.benchmark.report.tables import by_method

    experiments.say_table(by_method(runs[0].suite, runs))
    if out:
        terminal.say(f"Report: {out / 'report.html'}")
