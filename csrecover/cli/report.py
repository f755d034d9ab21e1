"""What the commands of instruments print about each file."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from csrecover.cli import terminal
from csrecover.pipeline.result import Ending, Failure, Skipped, Written

if TYPE_CHECKING:
    from csrecover.pipeline.routes import Route


def report_one(written: Written, as_json: bool, noise_given: bool) -> None:
    """The full summary of a single file."""
    for warning in written.findings.doubts:
        terminal.warn(str(warning))
    figures = written.figures
    if as_json:
        terminal.say_json(figures)
        return
    before = f" (input {figures['input_psnr']:.2f} dB)" if "input_psnr" in figures else ""
    # A signal names its dictionary instead.
    has_prior = "prior" in figures and "dictionary" not in figures
    prior = f", with the {figures['prior']} prior" if has_prior else ""
    summary = {
        "input": figures["input"],
        "method": figures["method"] + prior,
        "noise level": f"{_noise_text(written)} ({'given' if noise_given else 'estimated'})",
        **_particulars(written),
        **written.rows,
        **check_rows(figures),
        "solved": written.findings.effort.equations,
        "iterations": figures["nit"],
        "evaluations": figures["nfev"],
        "time": f"{figures['seconds']:.2f} s",
        "converged": "yes" if figures["success"] else "no",
        "PSNR": f"{figures['psnr']:.2f} dB{before}" if "psnr" in figures else None,
        "SSIM": f"{figures['ssim']:.4f}" if "ssim" in figures else None,
        "image": written.layout,
        "output": figures["output"],
        "note": "; ".join(written.findings.notes) or None,
    }
    summary |= written.rows  # Again, since they may replace rows that come after them.
    terminal.say_fields({label: value for label, value in summary.items() if value is not None})


def check_rows(figures: Mapping[str, Any]) -> dict[str, str]:
    """The summary's lines for `misfit` and `predicted`, where they could be taken."""
    forms = {"misfit": "{:.2f} times the noise", "predicted": "{:.1f} dB, of data held out"}
    return {
        key: form.format(figures[key])
        for key, form in forms.items()
        if not math.isnan(figures[key])
    }


class BatchReport:
    """One line for each file, and then the totals."""

    def __init__(self, as_json: bool) -> None:
        self._as_json = as_json
        self._counts: Counter[str] = Counter()

    def add(self, route: "Route", ending: Ending) -> None:
        fields: dict[str, Any] = {"input": route.source, "output": str(route.output)}
        if isinstance(ending, Failure):
            label, line = "failed", None
            fields |= {"output": None, "success": False, "error": ending.message}
            terminal.complain(ending.message)
        elif isinstance(ending, Skipped):
            label, line = "skipped", f"{route.source}: skipped, {route.output} exists"
            fields["skipped"] = True
        else:
            label = "restored" if ending.findings.effort.success else "not converged"
            line, fields = _line(ending), dict(ending.figures)
            for warning in ending.findings.doubts:
                terminal.warn(f"{route.source}: {warning}")
        self._counts[label] += 1
        if self._as_json:
            terminal.say_json(fields)
        elif line:
            terminal.say(line)

    def close(self) -> bool:
        """Whether every file converged or was already done."""
        counts = self._counts
        if not self._as_json:
            totals = ", ".join(f"{count} {label}" for label, count in counts.items())
            terminal.say(totals + ("; --force restores them again" if counts["skipped"] else ""))
        return not counts["failed"] and not counts["not converged"]


def _particulars(written: Written) -> dict[str, str]:
    """What the instrument has to tell, leaving out counts of nothing."""
    findings, missing = written.findings, written.figures["missing"]
    told = {
        **{
            name: f"{v:.5g}" if isinstance(v, float) else str(v)
            for name, v in findings.facts.items()
        },
        **({"missing": f"{missing:.1%}"} if missing else {}),
        **{name: f"{count:,}" for name, count in findings.counts.items() if count},
    }
    rows = {name.replace("_", " "): text for name, text in told.items()}
    return {name: text for name, text in rows.items() if written.rows.get(name, text) is not None}


def _line(written: Written) -> str:
    figures = written.figures
    facts = [
        f"noise {_noise_text(written)}",
        *(f"{name} {text}" for name, text in _particulars(written).items()),
        terminal.counted(figures["nfev"], "evaluation"),
        f"{figures['seconds']:.2f} s",
        f"PSNR {figures['psnr']:.2f} dB, SSIM {figures['ssim']:.4f}" if "psnr" in figures else "",
        "" if figures["success"] else "not converged",
    ]
    line = f"{figures['input']} -> {figures['output']}: {', '.join(filter(None, facts))}"
    return "; ".join([line, *written.findings.notes])


def _noise_text(written: Written) -> str:
    low, high = (f"{level:.4g}" for level in written.noise_range)
    return low if low == high else f"{low} to {high}"
