"""The interface of a prior."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from csrecover.recovery.domain import Domain
from csrecover.recovery.noise import Noise
from csrecover.recovery.schedule import Schedule
from csrecover.recovery.stages import Stage


class Prior(ABC):
    """It knows the domain and the level of the noise, and nothing else of the data."""

    # Whether `denoising` improves on `fitting`, once that has filled the gaps among noisy pixels.
    denoises_after_filling = False

    @abstractmethod
    def reach(self, domain: Domain) -> int:
        """How many pixels away the data still matter to a pixel."""

    @abstractmethod
    def denoising(self, domain: Domain, noise: Noise) -> Sequence[Stage]:
        """The stages that remove this noise from an image whose every pixel was measured."""

    @abstractmethod
    def fitting(self, domain: Domain, sigma: float, schedule: Schedule) -> Sequence[Stage]:
        """The stages for any other measurement, with noise of level `sigma`."""
