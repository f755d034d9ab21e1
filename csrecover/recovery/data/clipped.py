"""Data that are only lower bounds, as where a sensor has saturated."""

from dataclasses import dataclass, replace

from csrecover.arrays import Array
from csrecover.recovery.data.base import DataTerm, Gaussian

# The bounds are left out for this share of the stages. The first guess meets none of them, and
# forcing it to would cause ringing around bright spots that later stages keep. Chosen by hand.
_WAIT = 0.2


@dataclass(frozen=True, eq=False)
class Clipped(DataTerm):
    """An active-set method: a bound that x already exceeds is left out, and the rest are data."""

    gaussian: Gaussian
    is_bound: Array

    def at(self, x: Array, done: float) -> Gaussian:
        whole = self.gaussian
        kept = ~(self.is_bound & (done < _WAIT or whole.operator.forward(x) > whole.data))
        if kept.all():
            return whole
        return replace(whole, operator=whole.operator.subset(kept), data=whole.data * kept)
