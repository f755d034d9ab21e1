"""`csrecover simulate`: its options. The work is in `simulate_images` and `simulate_spikes`."""

from pathlib import Path
from typing import Annotated

import typer

from csrecover.cli import options
from csrecover.errors import InputError


def simulate(
    images: Annotated[
        list[str] | None,
        typer.Argument(metavar="IMAGE", help="Clean images.", show_default=False),
    ] = None,
    noise: Annotated[
        float | None,
        typer.Option(
            metavar="SIGMA",
            help="Add white noise of this standard deviation, in the image's units "
            "(with no other damage named: a tenth of the range).",
        ),
    ] = None,
    blur: Annotated[
        str | None,
        typer.Option(metavar="PSF", help="Blur by a kernel file, or a name such as gaussian:1.5."),
    ] = None,
    drop: Annotated[
        float | None, typer.Option(metavar="SHARE", help="Remove this share of the pixels.")
    ] = None,
    sample: Annotated[
        float | None,
        typer.Option(metavar="SHARE", help="Take this many random measurements per unknown."),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Seed of the random damage.")] = 0,
    save: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep the damaged inputs in this folder.")
    ] = None,
    method: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A method to compare; repeat for several."),
    ] = None,
    prior: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="For images: patches (default), nonlocal, tv or wavelet."
        ),
    ] = None,
    plot: options.Plot = None,
    force: options.Force = False,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
) -> None:
    """Damage clean images, restore them with each method, and compare.

    With no image, measure and recover a signal of random spikes, as Xiao and Zhu did. The methods
    are told the blur and the mask, but not the noise level.
    """
    methods = list(dict.fromkeys(method or []))
    if images:
        from csrecover.cli.simulate_images import Experiment
        from csrecover.files.arrays import split_spec
        from csrecover.files.atomic import check_output

        if plot:
            inputs = [split_spec(spec)[0] for spec in [*images, blur] if spec]
            check_output(plot, force=force, inputs=inputs)
        experiment = Experiment(noise, blur, drop, sample, seed, methods, prior)
        converged = experiment.run(images, save, plot, force, as_json, quiet)
    elif blur is not None or drop is not None or prior is not None:
        raise InputError("--blur, --drop and --prior apply to images; name at least one image")
    else:
        from csrecover.cli.simulate_spikes import simulate_spikes

        converged = simulate_spikes(
            methods=methods,
            noise=noise,
            sample=sample,
            seed=seed,
            save=save,
            plot=plot,
            force=force,
            as_json=as_json,
            quiet=quiet,
        )
    if not converged:
        raise typer.Exit(1)
