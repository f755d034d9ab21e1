"""What the user asked of a signal, and what comes back."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

from csrecover.arrays import Array
from csrecover.instrument import Findings
from csrecover.recovery.options import Options
from csrecover.signals.limits import Limits


@dataclass(frozen=True, eq=False, kw_only=True)
class SignalOptions(Options):
    """See `csrecover.restore` for the fields that it has too.

    Attributes:
        errors: the error bar of each value, in its units. Some may be 0 or NaN.
        noise_sample: of shape (channels, samples), or with one channel that serves for all.
        rate: samples a second, if that is known.
    """

    kernel: Array | None = None
    limits: Limits = field(default_factory=Limits)
    outliers: bool | None = None
    errors: Array | None = None
    noise_sample: Array | None = None
    rate: float | None = None

    def of_rows(self, rows: list[int]) -> "SignalOptions":
        """For some of the channels."""
        errors, sample = self.errors, self.noise_sample
        return replace(
            self,
            errors=None if errors is None else errors[rows],
            noise_sample=sample if sample is None or len(sample) == 1 else sample[rows],
        )


class RestoredSignal(NamedTuple):
    x: Array
    findings: Findings
