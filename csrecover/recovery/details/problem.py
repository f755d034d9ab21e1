"""Minimises ½‖A(x̂ + Φc) − b‖² + Σ wᵢ|cᵢ|, where x̂ is the prior's image.

Φ has two atoms for each candidate: the one that matched, and one that corrects its shape, since
the part that a prior removes is narrower than the feature.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from csrecover.arrays import Array
from csrecover.engine.method import Method
from csrecover.engine.result import Result
from csrecover.recovery.data.base import Gaussian
from csrecover.recovery.details.atoms import REACH, Window
from csrecover.recovery.details.candidates import Candidates, find_candidates
from csrecover.recovery.linear import largest_eigenvalue, random_vector
from csrecover.recovery.sparse.systems import l1_system
from csrecover.recovery.stages import Equation, l1_name

# Deviations of the noise. A uniform weight would give back only half of each feature. So the weight
# holds back all of a candidate at the threshold, and falls over this ramp, as in the adaptive lasso
# (Zou, 2006). tuning/details.py varies it, and the next.
RAMP = 1.0
# Deviations: the weights at the end of the ramp, on an atom and on its partner.
LEAST_WEIGHTS = (0.1, 0.15)
# Deviations: the root-mean-square residual at which the ℓ1 problem is solved. Chosen by hand.
_TOLERANCE = 0.03
_MAX_ITER = 5000
# Under noise below this share of the range, a prior removes nothing that could be seen.
_FAINTEST = 1e-4
# Keeps Gram–Schmidt stable: at least this share of a partner's energy is taken to be its own.
_LEAST_NEW = 0.01


@dataclass(frozen=True, eq=False)
class DetailProblem:
    """The unknowns c are in deviations of the noise, and Aφ has a norm near 1 for each atom φ.

    Attributes:
        atoms: Φ, with a row for each value of x̂.
        products: ΦᵀAᵀ(b − Ax̂).
    """

    data: Gaussian
    x: Array
    centres: Array
    atoms: sparse.csc_array
    products: Array
    weights: Array

    @classmethod
    def of(cls, data: Gaussian, x: Array) -> "DetailProblem | None":
        """None if there is no candidate."""
        sigma = data.noise.sigma
        if sigma < _FAINTEST:
            return None
        backprojection = data.operator.adjoint(data.residual(x))
        if (found := find_candidates(data, x, backprojection)) is None:
            return None
        atoms = _atoms(found, x, data.domain.axes[1:])
        held_back = np.maximum(1 - found.excess / RAMP, 0) * found.left
        weights = np.maximum(held_back[:, None], LEAST_WEIGHTS) * found.deviation[:, None] / sigma
        products = (atoms.T @ backprojection.ravel().conj()).real / sigma
        return cls(data, x, found.centres, atoms, products, weights.ravel())

    def equation(self, method: Method) -> Equation:
        """Its answer is c."""
        size = len(self.weights)
        step = 1 / max(largest_eigenvalue(self.gram, random_vector(size, float), 0.25, 4), 1e-6)

        def gradient(c: Array) -> Array:
            return step * ((self.gram(c) if c.any() else 0) - self.products)

        form = l1_system(gradient, step * self.weights, method)

        def answer(result: Result) -> Array:
            return form.answer(result) if result.success else np.zeros(size)

        system = form.system(np.zeros(size))
        return Equation(l1_name(form), system, step * _TOLERANCE, answer, _MAX_ITER)

    def gram(self, c: Array) -> Array:
        """ΦᵀAᵀAΦc"""
        operator = self.data.operator
        return (self.atoms.T @ operator.adjoint(operator.forward(self._sum(c))).ravel().conj()).real

    def image(self, c: Array) -> Array:
        return self.data.confine(self.x + self.data.noise.sigma * self._sum(c))

    def marks(self, c: Array) -> Array:
        """One plane, true at the centre of each feature that c gives back."""
        marks = np.zeros((1, *self.x.shape[1:]), bool)
        marks[0, *self.centres[c.reshape(-1, 2).any(1)].T] = True
        return marks

    def _sum(self, c: Array) -> Array:
        return (self.atoms @ c.astype(np.float32)).reshape(self.x.shape)


def _atoms(found: Candidates, x: Array, axes: str) -> sparse.csc_array:
    """Each pair is made orthonormal as measured, or the methods would need many iterations."""
    (own, both), (_, other) = found.grams.transpose(1, 2, 0)[..., None]
    atom, partner = found.pairs.swapaxes(0, 1)
    new = np.maximum(other - both**2 / own, _LEAST_NEW * np.maximum(other, own))
    pairs = np.stack([atom / own**0.5, (partner - both / own * atom) / new**0.5], 1)
    flat, inside = Window.of(REACH, axes).around(found.centres, x.shape[1:])
    values = (pairs * inside[:, None])[:, :, None] * found.colours[:, None, :, None]
    rows = np.broadcast_to(
        flat[:, None, None] + np.arange(len(x))[:, None] * x[0].size, values.shape
    )
    starts = np.arange(2 * len(found) + 1) * values[0, 0].size
    entries = values.astype(x.dtype).ravel(), rows.ravel(), starts
    return sparse.csc_array(entries, (x.size, 2 * len(found)))
