"""A user's `Model` as a case of a suite."""

import math
from collections.abc import Iterator
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np

from csrecover.benchmark.l1 import L1Problem, posed
from csrecover.benchmark.l1_settings import (
    ITERATION_LIMIT,
    SIGNAL_WEIGHT,
    L1Settings,
)
from csrecover.benchmark.scoring import GroundTruth, Tracer, outcome_of, scored
from csrecover.benchmark.suite import Entrant, Outcome, Suite, Task, TaskRun
from csrecover.doubts import collecting
from csrecover.engine.result import Iterate
from csrecover.errors import InputError
from csrecover.imaging.quality import peak_value
from csrecover.progress import Progress
from csrecover.recovery.algebra import on_real_vectors
from csrecover.recovery.arguments import FlatProblem
from csrecover.recovery.layout import ImageLayout
from csrecover.recovery.linear import Linear, Tally, random_vector
from csrecover.recovery.model import Model

# Options that leave the problem ½‖Ax − b‖² + weight·‖x‖₁, of pixels or of wavelet coefficients.
_OF_PLAIN_L1 = {"weight", "prior", "shape", "axes", "nonnegative", "real", "x0", "noise", "method"}
_OF_PLAIN_L1 |= {"tol", "max_iter", "full_system", "keep_details", "progress", "callback"}
# Data with so few columns are taken for a reading in each channel, and not for a picture.
_MOST_CHANNELS = 4
# Iterations of an untimed run before the first timed one. Chosen by hand.
_WARM_UP_ITERATIONS = 2
_SUITE_DEFAULTS = {item.name: item.default for item in fields(Suite)}


def with_tasks(suite: Suite, settings: L1Settings) -> Suite:
    """The suite with a task in place of each model."""
    cases = [
        _task(case, case.name or f"model {number}", suite, settings)
        if isinstance(case, Model)
        else case
        for number, case in enumerate(suite.problems, 1)
    ]
    return replace(suite, problems=cases)


def _task(model: Model, name: str, suite: Suite, settings: L1Settings) -> Task:
    shape, options = model.shape, {k: v for k, v in model.options.items() if v is not None}
    if model.truth is not None and model.truth.size != math.prod(shape):
        raise InputError(
            f"the truth of {name} has shape {model.truth.shape} but its x has shape {shape}; "
            "make them equal"
        )
    if settings.spikes is not None:
        raise InputError(f"{name} has its own signal; drop --spikes")
    limits = {key: getattr(suite, key) for key in ("tol", "max_iter")}
    limits = {key: value for key, value in limits.items() if value != _SUITE_DEFAULTS[key]}
    settings = settings.with_defaults(
        **{k: options.get(k, limits.get(k)) for k in ("tol", "max_iter")}
    )
    obstacle = _obstacle(options)
    if obstacle and settings.poses_a_problem:
        raise InputError(
            f"{name} has {obstacle}, so it is no plain ℓ1 problem; drop --baseline, --weight, "
            "--stop, --continuation and --full-system"
        )
    task = partial(Task, name, n=math.prod(shape), data=lambda: list(_probes(model)))
    measure = "" if model.truth is None else "PSNR (dB)" if model.axes else "MSE"
    words = suite.summary.rstrip(".") + ". " * bool(suite.summary)
    if obstacle or not ("weight" in options or settings.poses_a_problem):
        changes = {k: v for k in ("tol", "max_iter") if (v := getattr(settings, k)) is not None}
        words += "Recovered as csrecover.recover does"
        words += "".join(f", with {key} = {value:g}" for key, value in changes.items())
        return task(partial(_as_recover, model, changes), measure=measure, protocol=words)
    # As for `recover`, a weight of the model's own is on x itself unless the prior says otherwise.
    usual = "wavelet" if model.axes and "weight" not in options else "l1"
    is_wavelet = options.get("prior", usual) == "wavelet"
    settings = replace(settings, full_system=settings.is_full or bool(options.get("full_system")))
    settings = settings.with_defaults(weight=options.get("weight"), max_iter=ITERATION_LIMIT)
    if is_wavelet:
        settings = settings.for_wavelets()
    settings = settings.with_defaults(weight=SIGNAL_WEIGHT)
    words += f"By ℓ1{' on wavelets' * is_wavelet}, within {settings.max_iter} iterations "
    return task(
        partial(_as_l1, model, settings, is_wavelet),
        measure=measure,
        protocol=words + settings.rule,
        is_l1=settings.is_full,
        data=lambda: [*_probes(model), settings.weight],
    )


def _obstacle(options: dict[str, Any]) -> str:
    """What keeps a model from being a plain ℓ1 problem, in words; empty if nothing does."""
    others = [key for key in options if key not in _OF_PLAIN_L1 and options[key] is not False]
    others += [key for key in ("weight", "noise") if not np.isscalar(options.get(key, 0))]
    others += ["noise"] * isinstance(options.get("noise"), str)
    others += ["prior"] * (options.get("prior", "l1") not in ("l1", "wavelet"))
    return f"its own `{others[0]}`" if others else ""


def _probes(model: Model) -> Iterator[object]:
    probe = random_vector(math.prod(model.shape), float).reshape(model.shape)
    yield from (model.b, model.truth, model.operator @ probe)
    for item in sorted(model.options.items()):
        yield from item


def _truth_of(model: Model) -> GroundTruth | None:
    if model.truth is None:
        return None
    truth, axes, b = model.truth.reshape(model.shape), model.axes, model.b
    if axes is None:
        return GroundTruth(truth, data=b)
    channels = [axis for axis, letter in enumerate(axes) if letter in "CS"]
    # A mere list of readings shows nothing, and its back-projection does.
    is_picture = b.ndim > 1 and min(b.shape[:2]) > _MOST_CHANNELS
    # Blurred or noisy data can be scored themselves. Data of the same shape in other units cannot.
    is_like = b.shape == truth.shape and np.linalg.norm(b - 1.0 * truth) < np.linalg.norm(truth)
    return GroundTruth(
        truth,
        peak_value(truth, truth.dtype),
        channels[-1] if channels else None,
        b if is_picture or is_like else model.operator.H @ b,
        bool(is_like),
    )


def _as_recover(model: Model, changes: dict[str, Any]) -> TaskRun:
    def recovering(method: Entrant, progress: Progress, tracer: Tracer) -> Outcome:
        def trace(iterate: Iterate) -> None:
            with tracer.stopwatch.paused() as seconds:
                tracer.note(iterate.nit, seconds, None, lambda: iterate.x)

        # Several signals are solved in turn, so no iterate stands for them all.
        is_whole = model.b.size == problem.linear.shape[0] or model.options.get("joint")
        callback = trace if model.truth is not None and is_whole else None
        found = model.recover(**changes, method=method, progress=progress, callback=callback)
        outcome = outcome_of(found, found.image, products=found.products, gap=found.gap)
        # The message says so where something other than the method found the support.
        return replace(outcome, setup=found.message if found.success else "")

    problem = FlatProblem.of(model.A, model.b, Tally())
    # Loads the libraries and compiled code, which would count towards the first method's time.
    with collecting():
        model.recover(max_iter=_WARM_UP_ITERATIONS, progress=None, callback=None)
    return scored(recovering, _truth_of(model))


def _as_l1(model: Model, settings: L1Settings, is_wavelet: bool) -> TaskRun:
    flat, x0 = FlatProblem.of(model.A, model.b, Tally()), model.options.get("x0")
    A = flat.linear if flat.b.ndim == 1 else on_columns(flat.linear, flat.b.shape[1])
    if model.options.get("real") and np.result_type(A.dtype, flat.b).kind == "c":
        A = on_real_vectors(A)
    is_bounded = bool(model.options.get("nonnegative"))
    start = None if x0 is None else np.ravel(x0)
    problem = L1Problem.of(A, flat.b.ravel(), is_bounded and not is_wavelet, start)
    if is_wavelet:
        signals = "XC"[: len(model.shape)]
        problem = problem.in_wavelets(ImageLayout.of(model.shape, model.axes or signals))
    dropped = "The bound x ≥ 0 is left out, as wavelets cannot take it" * (
        is_bounded and is_wavelet
    )
    return scored(posed(problem, settings), _truth_of(model), dropped)


def on_columns(A: Linear, count: int) -> Linear:
    """A applied to each column of a matrix of so many columns, which is flat in C order."""

    def each(product: Any) -> Any:
        return lambda flat: np.stack([product(one) for one in flat.reshape(-1, count).T], 1).ravel()

    shape = A.shape[0] * count, A.shape[1] * count
    return Linear(
        shape, A.dtype, each(A.matvec), each(A.rmatvec), real_domain=A.real_domain, rounds=A.rounds
    )
