"""The interface of a prior."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from csrecover.arrays import Array
from csrecover.engine.method import Method
from csrecover.recovery.data.base import Gaussian
from csrecover.recovery.domain import Domain
from csrecover.recovery.noise import UNLIMITED, Noise
from csrecover.recovery.schedule import Schedule
from csrecover.recovery.stages import Stage


class Prior(ABC):
    """It knows the domain and the level of the noise, and nothing else of the data."""

    # Whether `denoising` improves on `fitting`, once that has filled the gaps among noisy pixels.
    denoises_after_filling = False

    def over_time(self) -> "Prior | None":
        """Its like for a domain with frames, or None if it must see them one by one."""
        return None

    @abstractmethod
    def reach(self, domain: Domain) -> int:
        """How many pixels away the data still matter to a pixel."""

    @abstractmethod
    def denoising(self, domain: Domain, noise: Noise) -> Sequence[Stage]:
        """The stages that remove this noise from an image whose every pixel was measured."""

    @abstractmethod
    def fitting(self, domain: Domain, sigma: float, schedule: Schedule) -> Sequence[Stage]:
        """The stages for any other measurement, with noise of level `sigma`."""


class _Limiting(Stage):
    def step(self, data: Gaussian, x: Array, method: Method) -> Array:
        return data.confine(x.clip(*data.noise.limits))


def limiting(noise: Noise) -> list[Stage]:
    """Clips the overshoot that patches leave beside areas that the camera clipped."""
    return [] if noise.limits == UNLIMITED else [_Limiting()]
