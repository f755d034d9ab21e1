"""Names that have moved, for the modules that still import them from here."""

from dataclasses import dataclass

from csrecover.arrays import Array
from csrecover.recovery.options import Options
from csrecover.signals.limits import Limits
from csrecover.signals.options import RestoredSignal

__all__ = ["Limits", "Request", "RestoredSignal"]


@dataclass(frozen=True, eq=False)
class Request:
    options: Options
    kernel: Array | None
    limits: Limits
    outliers: bool | None
    insists_on_image: bool
