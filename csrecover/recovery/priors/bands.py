"""A prior for many spectral bands, or other channels that show one scene.

A scene holds few materials, so its spectra lie near a subspace of few dimensions. Each stage takes
that subspace from the principal components of its pilot, and shrinks the image of each component
with an ordinary dictionary (as in Zhuang and Bioucas-Dias, 2018).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from csrecover.arrays import Array
from csrecover.recovery.dictionaries.base import Dictionary, Shrink, shrinkage_of_image
from csrecover.recovery.domain import Domain
from csrecover.recovery.noise import Level, Noise
from csrecover.recovery.priors.base import Prior
from csrecover.recovery.schedule import Schedule
from csrecover.recovery.stages import DenoisingStage, FitStage, Stage

# A fit shrinks at most this many components, since it calls the shrink often. Chosen by hand.
_MOST_IN_A_FIT = 6
# A component counts if its variance is at least this share of the level's square. Chosen by hand.
_FAINTEST = 0.25
# Pixels. What lies outside the subspace is smoothed by a Gaussian of this width. It is not dropped,
# so that a later stage can find another component in it. Chosen by hand.
_REST_WIDTH = 3.0


@dataclass(frozen=True)
class AcrossBands(Prior):
    """`inner`, on the principal components of the planes."""

    inner: Prior

    @property
    def denoises_after_filling(self) -> bool:  # type: ignore[override]
        return self.inner.denoises_after_filling

    def reach(self, domain: Domain) -> int:
        return self.inner.reach(domain)

    def denoising(self, domain: Domain, noise: Noise) -> Sequence[Stage]:
        return _on_components(self.inner.denoising(domain, noise), domain)

    def fitting(self, domain: Domain, sigma: float, schedule: Schedule) -> Sequence[Stage]:
        return _on_components(self.inner.fitting(domain, sigma, schedule), domain)


def _on_components(stages: Sequence[Stage], domain: Domain) -> list[Stage]:
    return [
        replace(stage, dictionary=PrincipalComponents(stage.dictionary, domain))
        if isinstance(stage, DenoisingStage | FitStage)
        else stage
        for stage in stages
    ]


@dataclass(frozen=True)
class PrincipalComponents:
    """The strongest components go through `dictionary`. The rest are smoothed."""

    dictionary: Dictionary
    domain: Domain
    takes_complex = True

    @property
    def is_linear(self) -> bool:
        return getattr(self.dictionary, "is_linear", False)

    def shrinkage(self, pilot: Array, level: Level, reused: bool) -> Shrink:
        spectra = pilot.reshape(len(pilot), -1)
        spectra = spectra - spectra.mean(1, keepdims=True)
        variances, vectors = np.linalg.eigh(spectra @ spectra.conj().T / spectra.shape[1])
        count = int(np.sum(variances > _FAINTEST * np.mean(np.square(level.size))))
        basis = vectors[:, ::-1][:, : max(count, 1)][:, : _MOST_IN_A_FIT if reused else None]
        widths = [_REST_WIDTH * (axis in "ZYX") for axis in self.domain.axes]

        def components(planes: Array) -> Array:
            return np.einsum("ji,j...->i...", basis.conj(), planes)

        # A complex image is turned by its own phase, so each component goes alone.
        groups = len(basis.T) if np.iscomplexobj(pilot) else 1
        shrinks = [
            shrinkage_of_image(self.dictionary, part, level, reused, self.domain, None)
            for part in np.split(components(pilot), groups)
        ]

        def shrink(planes: Array) -> Array:
            parts = zip(shrinks, np.split(components(planes), groups), strict=True)
            shrunk = np.concatenate([one(part) for one, part in parts])
            is_whole = len(shrunk) == len(planes)
            smooth = (
                0 * planes if is_whole else ndimage.gaussian_filter(planes, widths, truncate=2.5)
            )
            return smooth + np.einsum("ij,j...->i...", basis, shrunk - components(smooth))

        return shrink
