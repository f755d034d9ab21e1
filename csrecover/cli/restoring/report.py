"""What the command prints about each file."""

import math
import statistics
from collections import Counter, deque
from collections.abc import Sequence
from typing import Any

from csrecover.cli import terminal
from csrecover.cli.restoring.outcome import Failure, Outcome, Skipped
from csrecover.cli.restoring.plan import Job

_MANY_SATURATED = 0.01


def report_one(job: Job, outcome: Outcome, as_json: bool, noise_given: bool) -> None:
    """The full summary of a single file."""
    _warn_of_saturation(job, outcome)
    fields = _fields(job, outcome)
    if as_json:
        terminal.say_json(fields)
        return
    summary = {
        "input": job.source,
        "method": f"{fields['method']}, with the {fields['prior']} prior",
        "noise level": f"{_noise_text(outcome)} ({'given' if noise_given else 'estimated'})",
        "missing": f"{fields['missing']:.1%}" if fields["missing"] else None,
        "iterations": fields["nit"],
        "evaluations": fields["nfev"],
        "time": f"{outcome.seconds:.2f} s",
        "converged": "yes" if outcome.success else "no",
        "PSNR": _psnr_text(outcome) if outcome.quality else None,
        "SSIM": f"{fields['ssim']:.4f}" if outcome.quality else None,
        "image": outcome.layout,
        "output": job.output,
    }
    terminal.say_fields({label: value for label, value in summary.items() if value is not None})


class BatchReport:
    """One line for each file, in the order of the inputs, and then the totals."""

    def __init__(self, jobs: Sequence[Job], as_json: bool) -> None:
        self._waiting = deque(jobs)
        self._ended: dict[Job, Outcome | Failure | Skipped] = {}
        self._as_json = as_json
        self._counts: Counter[str] = Counter()

    @property
    def success(self) -> bool:
        return not self._counts["failed"] and not self._counts["not converged"]

    def add(self, job: Job, outcome: Outcome | Failure | Skipped) -> None:
        self._ended[job] = outcome
        while self._waiting and self._waiting[0] in self._ended:
            first = self._waiting.popleft()
            self._print(first, self._ended.pop(first))

    def close(self) -> None:
        if not self._as_json:
            totals = ", ".join(f"{count} {label}" for label, count in self._counts.items() if count)
            terminal.say(
                totals + ("; --force restores them again" if self._counts["skipped"] else "")
            )

    def _print(self, job: Job, outcome: Outcome | Failure | Skipped) -> None:
        fields: dict[str, Any] = {"input": job.source, "output": str(job.output)}
        if isinstance(outcome, Failure):
            label, line = "failed", None
            fields |= {"output": None, "success": False, "error": outcome.message}
            terminal.complain(outcome.message)
        elif isinstance(outcome, Skipped):
            label, line = "skipped", f"{job.source}: skipped, {job.output} exists"
            fields["skipped"] = True
        else:
            label = "restored" if outcome.success else "not converged"
            line, fields = _line(job, outcome), _fields(job, outcome)
            _warn_of_saturation(job, outcome)
        self._counts[label] += 1
        if self._as_json:
            terminal.say_json(fields)
        elif line:
            terminal.say(line)


def _fields(job: Job, outcome: Outcome) -> dict[str, Any]:
    first = outcome.planes[0]
    return {
        "input": job.source,
        "output": str(job.output),
        "method": first.method,
        "prior": first.prior,
        "success": outcome.success,
        "noise": statistics.median(plane.noise for plane in outcome.planes),
        "missing": outcome.total("missing") / outcome.total("values"),
        "nit": outcome.total("nit"),
        "nfev": outcome.total("nfev"),
        "seconds": outcome.seconds,
        **outcome.quality,
    }


def _line(job: Job, outcome: Outcome) -> str:
    missing = outcome.total("missing") / outcome.total("values")
    facts = [
        f"noise {_noise_text(outcome)}",
        f"{missing:.1%} missing" if missing else "",
        f"{outcome.total('nfev')} evaluations",
        f"{outcome.seconds:.2f} s",
        f"PSNR {outcome.quality['psnr']:.2f} dB" if outcome.quality else "",
        f"SSIM {outcome.quality['ssim']:.4f}" if outcome.quality else "",
        "" if outcome.success else "not converged",
    ]
    return f"{job.source} -> {job.output}: {', '.join(filter(None, facts))}"


def _noise_text(outcome: Outcome) -> str:
    levels = [plane.noise for plane in outcome.planes]
    low, high = f"{min(levels):.4g}", f"{max(levels):.4g}"
    return low if low == high else f"{low} to {high}"


def _psnr_text(outcome: Outcome) -> str:
    before = outcome.quality.get("input_psnr", math.nan)
    return f"{outcome.quality['psnr']:.2f} dB" + (
        "" if math.isnan(before) else f" (input {before:.2f} dB)"
    )


def _warn_of_saturation(job: Job, outcome: Outcome) -> None:
    share = outcome.total("saturated") / outcome.size
    if share > _MANY_SATURATED:
        terminal.warn(
            f"{job.output}: {share:.1%} of the values lay outside the range of the file's type and "
            "were saturated; convert the input to floats to keep them"
        )
